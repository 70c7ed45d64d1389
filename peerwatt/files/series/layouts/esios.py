"""Red Eléctrica's ESIOS: CSV exports, indicator JSON and archive 70 (the daily PVPC)."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.table import Table
from peerwatt.files.wording import fold, listing, setting

_ARCHIVE_REGIONS = {
    "Península": "pcb", "Canarias": "pcb", "Baleares": "pcb", "Ceuta": "cym", "Melilla": "cym",
}  # fmt: skip
_KNOWN_UNITS = {
    **dict.fromkeys(("600", "1001", "1739"), "EUR/MWh"),  # day-ahead, PVPC and surplus
    **dict.fromkeys(("682", "683"), "EUR/MWh"),  # aFRR energy
    **dict.fromkeys(("634", "2130"), "EUR/MW"),
    **dict.fromkeys(("632", "633"), "MW-band"),
}
INDICATOR_LAYOUT = "ESIOS indicator"
_MOST_INDICATORS = 200
_ARCHIVE_PRICES = ("pcb", "cym", "gen", "noc", "vhc")


@dataclass(frozen=True)
class Indicator:
    code: str
    name: str
    rows: Minutes


def recognise(table: Table) -> Layout | None:
    return _indicator(table) or _archive(table)


def _indicator(table: Table) -> Layout | None:
    value, date, region = table.find("value"), table.find("datetime"), table.find("geo ?name")
    if value is None or date is None or (region is None and "indicator" not in table.facts):
        return None
    code, title = _first_indicator(table)
    unit = _KNOWN_UNITS.get(code) or _unit(fold(title))
    return Layout(
        name=INDICATOR_LAYOUT,
        date=date,
        choices=(value,),
        default=(value,),
        units={} if unit is None else {value: unit},
        group=region,
        group_kind="region",
        usual_groups=("peninsula", "espana", "spain"),
        stamps="start",
        date_order="dmy",
        decimal="any",
        step_minutes=60,
        usual_zone=MADRID,
        notes=(f"The indicator is {title!r:.160}.",) if title else (),
    )


def _first_indicator(table: Table) -> tuple[str, str]:
    """Its number and name."""
    name, number = table.find("name"), table.find("id")
    return (
        table.facts.get("id", "") if number is None else _code(table.first(number)),
        table.facts.get("indicator", "") if name is None else table.first(name),
    )


def _code(text: str) -> str:
    """A spreadsheet may save 634 as 634.0."""
    return re.sub(r"[.,]0+$", "", text)


def indicators(table: Table) -> list[Indicator]:
    """Those that an export holds, in the file's order."""

    def split() -> list[Indicator]:
        name, number = table.find("name"), table.find("id")
        whole = [Indicator(*_first_indicator(table), np.arange(len(table.lines)))]
        if number is None:
            return whole
        encoded = pc.dictionary_encode(pc.utf8_trim_whitespace(table.texts(number)))
        codes = [_code(text) for text in encoded.dictionary[: _MOST_INDICATORS + 1].to_pylist()]
        one_name = name is None or len(table.columns[name].unique()) == 1
        # A table's `id` may only count its rows.
        if one_name and not set(codes) <= set(_KNOWN_UNITS):
            return whole
        if len(codes) > _MOST_INDICATORS:
            raise InputError(
                f"holds more than {_MOST_INDICATORS} indicators. Export only those that are needed"
            )
        found, positions = [], encoded.indices.to_numpy()
        for position, code in enumerate(codes):
            rows = np.flatnonzero(positions == position)
            title = "" if name is None else table.texts(name, rows[:1])[0].as_py().strip()
            found.append(Indicator(code, title, rows))
        return found

    return table.once("indicators", split)


def named_indicators(table: Table, settings: Settings) -> tuple[list[Indicator], Settings]:
    """The one that `column` or `region` names, or else all; and the settings still to apply."""
    held = indicators(table)
    for key in ("column", "region"):
        if wanted := fold(getattr(settings, key) or ""):
            named = [one for one in held if wanted in (fold(one.code), fold(one.name))]
            if named:
                return named, settings.model_copy(update={key: None})
    return held, settings


def one_indicator(table: Table, settings: Settings) -> tuple[Table, Settings]:
    """The rows of the indicator asked for. Each has its own unit, step and regions."""
    named, settings = named_indicators(table, settings)
    if len(named) > 1:
        held = listing([f"{one.code}: {one.name}" for one in named])
        raise InputError(
            f"holds {len(named)} indicators: {held}. Say which: add "
            + setting("column", named[0].code)
        )
    rows = named[0].rows
    if len(rows) == len(table.lines):
        return table, settings

    def cut() -> Table:
        columns = [table.texts(column, rows) for column in range(len(table.names))]
        return replace(table, columns=columns, lines=table.lines[rows], _memo={})

    return table.once(("indicator", named[0].code), cut), settings


def _unit(title: str) -> str | None:
    """ESIOS states no units, so only an indicator whose name settles it is read unasked."""
    band = re.search(r"\b(banda|band|reserva|reserve)\b", title)
    if re.search(r"\b(precio|price|termino de facturacion|invoicing|billing)\b", title):
        return "EUR/MW" if band else "EUR/MWh"
    if re.search(r"\b(pvpc|spot)\b", title) and not re.search(r"perfil|coeficiente|profile", title):
        return "EUR/MWh"
    return "MW-band" if band else None


def _archive(table: Table) -> Layout | None:
    date, hour, usual = table.find("dia"), table.find("hora"), table.find("pcb|gen")
    if date is None or hour is None or usual is None or table.line_word != "entry":
        return None
    parts = [i for i, name in enumerate(table.folded) if i not in (date, hour)]
    return Layout(
        name="ESIOS archive 70",
        date=date,
        hour=hour,
        choices=tuple(i for i in parts if table.folded[i] in _ARCHIVE_PRICES),
        default=(usual,),
        units={i: "none" if table.folded[i].startswith("cof") else "EUR/MWh" for i in parts},
        stamps="start",
        date_order="dmy",
        decimal="any",
        step_minutes=60,
        fixed_zone=MADRID,
    )


def region_as_column(table: Table, settings: Settings) -> Settings:
    """Archive 70 has a column for each group of regions."""
    columns = {fold(region): column for region, column in _ARCHIVE_REGIONS.items()}
    region = fold(settings.region or settings.column or "")
    if settings.region is not None and region not in columns:
        raise InputError(
            f"has no region {settings.region!r:.60}. Set region (--region) to one of "
            + listing(list(_ARCHIVE_REGIONS))
        )
    if region not in columns:
        return settings
    # Before June 2021 every region had the same prices.
    column = columns[region] if columns[region] in table.folded else None
    if settings.region is not None and settings.column is not None:
        column = settings.column
    return settings.model_copy(update={"column": column, "region": None})
