"""Red Eléctrica's ESIOS: CSV exports, indicator JSON and archive 70 (the daily PVPC)."""

import re

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.table import Table
from peerwatt.files.wording import fold, listing

_ARCHIVE_REGIONS = {
    "Península": "pcb", "Canarias": "pcb", "Baleares": "pcb", "Ceuta": "cym", "Melilla": "cym",
}  # fmt: skip
_PRICE_INDICATORS = ("600", "1001", "1739")  # day-ahead, PVPC and surplus
_ARCHIVE_PRICES = ("pcb", "cym", "gen", "noc", "vhc")


def recognise(table: Table) -> Layout | None:
    return _indicator(table) or _archive(table)


def _indicator(table: Table) -> Layout | None:
    value, date, region = table.find("value"), table.find("datetime"), table.find("geo ?name")
    if value is None or date is None or (region is None and "indicator" not in table.facts):
        return None
    name, number = table.find("name"), table.find("id")
    title = table.facts.get("indicator", "") if name is None else table.first(name)
    code = table.facts.get("id", "") if number is None else table.first(number)
    group, unit = region, "EUR/MWh" if code in _PRICE_INDICATORS else _unit(fold(title))
    if name is not None and number is not None and len(table.columns[number].unique()) > 1:
        # An export of several indicators, which are then chosen by name.
        units = {_unit(fold(other)) for other in table.columns[name].unique().to_pylist()}
        group, unit = name, units.pop() if len(units) == 1 else None
    return Layout(
        name="ESIOS indicator",
        date=date,
        choices=(value,),
        default=(value,),
        units={} if unit is None else {value: unit},
        group=group,
        group_kind="region",
        usual_groups=("peninsula", "espana", "spain"),
        stamps="start",
        date_order="dmy",
        decimal="any",
        step_minutes=60,
        usual_zone=MADRID,
        notes=(f"The indicator is {title!r:.160}.",) if title and group == region else (),
    )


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
