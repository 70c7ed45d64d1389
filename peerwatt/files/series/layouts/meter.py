"""Spanish distributors' exports. Stamps mark the interval's end, on the local clock."""

import re
from dataclasses import replace

from peerwatt.files.calendars import MADRID
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table
from peerwatt.files.series.units import unit_in_header

_CUPS = re.compile(r"ES\w{16,20}", re.IGNORECASE)
_IMPORT = r"(consumo|consumption|ae|ehcr) ?(k? ?wh)?"
_EXPORT = r"(as|ehex|generacion|(energia ?)?vertida|surplus ?energy|excedentes?) ?(k? ?wh)?"
_METHOD = r"metodo ?(de )?obtencion|real estimado|obtain ?method"
_EXCHANGE_NAMES = ("AE", "AS", "R1", "R2", "R3", "R4")


def recognise(table: Table) -> Layout | None:
    return _with_header(table) if table.has_header else _exchange(table)


def _with_header(table: Table) -> Layout | None:
    cups, energy = table.find("cups"), table.find(_IMPORT)
    date, hour = table.find("fecha|date"), table.find("hora|time")
    stamp, method = table.find("fecha hora"), table.find(_METHOD)
    if cups is None or energy is None:
        return None
    if stamp is not None and table.find("inv ver") is not None:
        name, date, hour = "i-DE", stamp, None
    elif date is None or hour is None or (table.folded[date] == "date" and method is None):
        return None
    elif table.line_word == "entry":
        name = "Datadis JSON"
    elif table.folded[energy].startswith("ehcr"):
        name = "UFD"
    elif table.folded[energy].startswith("ae"):
        name = "e-distribución"
    else:
        name = "Datadis CSV" if ":" in table.first(hour) else "CNMC"
    base = generic.recognise(table, table.names[date])
    extras = generic.meter_extras(table)
    if (export := table.find(_EXPORT)) is not None:
        extras["export_kwh"] = (export,)
    stated = unit_in_header(table.names[energy])
    # The CNMC layout is in kWh, and some distributors leave that out of the header.
    unit = stated.name if stated else "Wh" if name == "i-DE" else "kWh"
    choices = tuple(sorted({energy, *base.choices} - {method or cups}))
    return replace(
        base,
        name=name,
        hour=hour,
        choices=choices,
        default=(energy,),
        extras=extras,
        imports=(),
        units={energy: unit},
        group=cups,
        readings="interval",
        stamps="end",
        unsure_midnight=name != "i-DE",
        date_order="dmy",
        decimal="none" if unit == "Wh" else "any",
        step_minutes=60,
        usual_zone=MADRID,
        doubtful=None if method is None else (method, r"(?i)^\s*e", "estimated"),
    )


def _exchange(table: Table) -> Layout | None:
    """Red Eléctrica's exchange files, which have no header.

    F5D:      CUPS; stamp; summer; AE; AS; R1; R2; R3; R4; method; firmness; invoice    in Wh
    F1:       CUPS; type; stamp; summer; those six; two spares; method; firmness         in kWh
    P1D, P2D: CUPS; type; stamp; summer; then each of those six with its quality        in kWh
    """
    width, date = len(table.names), table.date_column
    if not _CUPS.fullmatch(table.first(0)) or width < date + 3:
        return None
    if table.first(date + 1) not in ("0", "1", "0.0", "1.0"):
        return None
    if date == 1 and width >= 5:
        name, step, prefix = "F5D", 60, ""
        columns = range(3, min(width, 9))
    elif date == 2 and width >= 16 and any(map(table.first, range(14, width))):
        # P1D ends in a firmness flag that P2D lacks.
        hourly = width > 21 and table.first(21) != ""
        name, step, prefix = ("P1D", 60, "k") if hourly else ("P2D", 15, "k")
        columns = range(4, 16, 2)
    elif date == 2 and width >= 12:
        name, step, prefix = "F1", 60, "k"
        columns = range(4, 10)
    else:
        return None
    position = dict(zip(_EXCHANGE_NAMES, columns, strict=False))
    table.rename({column: label for label, column in position.items()})
    roles = {"export_kwh": "AS", "reactive_kvarh": "R1", "capacitive_kvarh": "R4"}
    doubtful = None
    if name in ("P1D", "P2D"):
        doubtful = (5, r"^\s*(12[89]|1[3-9]\d|2\d\d)\s*$", "invalid")
    elif name == "F5D" and width > 9:
        doubtful = (9, r"^\s*0?[2-6]\s*$", "estimated")
    return Layout(
        name=name,
        date=date,
        summer=date + 1,
        choices=tuple(columns),
        default=(position["AE"],),
        extras={key: (position[label],) for key, label in roles.items() if label in position},
        units={i: prefix + ("Wh" if label[0] == "A" else "VArh") for label, i in position.items()},
        group=0,
        readings="interval",
        stamps="end",
        date_order="dmy",
        decimal="any" if prefix else "none",
        step_minutes=step,
        usual_zone=MADRID,
        doubtful=doubtful,
    )
