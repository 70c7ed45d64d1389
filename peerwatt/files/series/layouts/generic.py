"""Any table with a time column, or date and hour columns, in Spanish or English."""

import re
from datetime import UTC, timedelta, timezone, tzinfo

import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.numbers import MISSING, looks_like_number
from peerwatt.files.series.layout import Columns, Layout
from peerwatt.files.series.roles import IMPORT, find_roles
from peerwatt.files.series.stamps import looks_like_stamp, looks_like_time_of_day
from peerwatt.files.series.table import Table
from peerwatt.files.series.units import UNIT_COLUMN, unit_in_header
from peerwatt.files.wording import fold, listing, setting

HOUR = r"he?|(hora|hour|hr|time|tiempo|cuarto( de hora| horario)?|quarter( hour)?)( .*)?"
SUMMER = r"inv ver|verano( invierno)?|invierno verano|estacion|bandera.*|dst|summer( time)?"
_PERIOD = r"(settlement )?period|periodo|interval|intervalo"
_HOLDERS = ("meter", "home", "household", "customer", "contador")
GROUP = rf"cups|supply point|punto de suministro|({'|'.join(_HOLDERS)})( id)?"
_NOT_VALUES = (
    r"index|indice|id|n|no|row|fila|unnamed \d+|year|ano|month|mes|day|dia|week|semana|weekday|"
    r"hora|hour|minutes?|minutos?|period|periodo( tarifario)?|quality|calidad|status|estado|flag|"
    r"(.* )?(serial|serie)( number| no| nr)?|(meter|account|contract|customer) ?(number|no|nr)|"
    r"ean( code)?|mprn|mpan|nmi|post ?code|zip( code)?"
)
_CODE = re.compile(r"\d{7,}(?<!000)")
_END = re.compile(
    r"\b(end|ending|fin|final|hasta|to|until)\b|^he$|^(date|time|datetime)(to|end)$|"
    r"^(to|end)(date|time|datetime)$|^tot (datum|tijdstip)"
)
_ZONE = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?![a-z])"
    r"(?: ?(?P<sign>[+-]) ?(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>[0-5]\d))?)?(?![ _+-]*\d)"
)
_PLAIN_IMPORT = re.compile(r"(imports?|consumo|consumption)( [km]?wh?)?")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s*([km]?(wh?|varh?)|€.*|eur.*)", re.IGNORECASE)


def recognise(table: Table, time_column: str | None = None) -> Layout:
    stamped = [i for i in range(len(table.names)) if _holds_stamps(table, i)]
    date = _date_column(table, stamped, time_column)
    hour = _hour_column(table, date, stamped)
    summer = table.find(SUMMER)
    group = table.find(GROUP)
    # A column called "home" or "meter" may hold that home's values, and not names.
    if group is not None and table.folded[group] in _HOLDERS and _holds_numbers(table, group):
        group = None
    taken = {date, hour, summer, group, *stamped}
    numeric = [i for i in range(len(table.names)) if i not in taken and _holds_numbers(table, i)]
    choices = [i for i in numeric if not _is_label(table, i)] or numeric
    # Imports that hold text are refused by their cell. Left out, they would yield to the exports.
    is_import = _PLAIN_IMPORT.fullmatch if find_roles(table, choices).rest else IMPORT.search
    choices += [
        i for i, name in enumerate(table.folded) if is_import(name) and i not in {*taken, *choices}
    ]
    choices.sort()
    roles = find_roles(table, choices)
    default: Columns = (choices[0],) if len(choices) == 1 else ()
    if roles.rest == [roles.imports]:
        default = roles.imports
    zone = _zone_in(table.names[date] + ("" if hour is None else " " + table.names[hour]))
    ends = any(_END.search(table.folded[i]) for i in (date, hour) if i is not None)
    return Layout(
        name="table",
        date=date,
        hour=hour,
        summer=summer,
        choices=tuple(choices),
        default=default,
        extras=roles.extras if roles.imports else {},
        imports=roles.imports,
        group=group,
        stamps="end" if ends else None,
        fixed_zone=zone,
        units=_units_in_column(table, choices),
        notes=() if zone in (None, UTC) else (f"The header puts the stamps in {zone} all year.",),
    )


def meter_extras(table: Table) -> dict[str, Columns]:
    numeric = [i for i in range(len(table.names)) if _holds_numbers(table, i)]
    return find_roles(table, numeric).extras


def _zone_in(header: str) -> tzinfo | None:
    """The clock that a header names, as in "time (UTC)" or "Hora GMT-05:00"."""
    found = _ZONE.search(header.lower().replace("−", "-"))
    if found is None:
        return None
    minutes = int(found["hours"] or 0) * 60 + int(found["minutes"] or 0)
    return timezone(timedelta(minutes=-minutes if found["sign"] == "-" else minutes))


def _units_in_column(table: Table, choices: list[int]) -> dict[int, str]:
    """The unit of a lone value column, from a column of units."""
    column = table.find(UNIT_COLUMN)
    if column is None or len(choices) != 1:
        return {}
    texts = [text for text in table.columns[column].unique()[:50].to_pylist() if text.strip()]
    units = {unit_in_header(text) for text in texts}
    if len(units - {None}) > 1:
        raise InputError(f"mixes the units {listing(texts)}. Keep the rows of one")
    unit = units.pop() if len(units) == 1 else None
    return {} if unit is None else {choices[0]: unit.name}


def _holds_stamps(table: Table, column: int) -> bool:
    text = table.first(column)
    return column == table.date_column or (looks_like_stamp(text) and not looks_like_number(text))


def _date_column(table: Table, stamped: list[int], wanted: str | None) -> int:
    if wanted is not None:
        if fold(wanted) not in table.folded:
            raise InputError(
                f"has no column {wanted!r:.60}. Set time_column (--time-column) to one of "
                + listing([table.names[i] for i in stamped])
            )
        return table.folded.index(fold(wanted))
    if len(stamped) == 1:
        return stamped[0]
    starts = [i for i in stamped if not _END.search(table.folded[i])] or stamped
    variety = {i: len(table.columns[i].unique()) for i in starts}
    # A date beside a full stamp, or the day of the download, varies far less.
    starts = [i for i in starts if variety[i] > max(variety.values()) / 2]
    exact = [
        i
        for i in starts
        if "utc" in table.folded[i].split() or re.search(r":\d\d(Z|[+-][\d:]+)$", table.first(i))
    ]
    if exact or len(starts) == 1:
        return (exact or starts)[0]
    names = [table.names[i] for i in starts]
    raise InputError(
        f"has {len(names)} time columns: {listing(names)}. Say which: add "
        + setting("time_column", names[0])
    )


def _hour_column(table: Table, date: int, stamped: list[int]) -> int | None:
    others = [i for i in range(len(table.names)) if i != date and i not in stamped]
    clocks = [i for i in others if looks_like_time_of_day(table.first(i))]
    clocks.sort(key=lambda i: _END.search(table.folded[i]) is not None)
    named = [
        i
        for pattern in (HOUR, _PERIOD)
        for i in others
        if re.fullmatch(pattern, table.folded[i])
        and re.match(r"[hH]?\d", table.first(i))
        and unit_in_header(table.names[i]) is None
    ]
    found = next(iter(clocks + named), None)
    if found is None and date + 1 in others and _numbers_the_day(table, date):
        return date + 1
    return found


def _numbers_the_day(table: Table, date: int) -> bool:
    """Whether the column after the date counts up while the date stays, whatever its name."""
    dates, numbers = (table.columns[i][:8].to_pylist() for i in (date, date + 1))
    counting = [str(n) for n in range(9)]
    return len(set(dates)) == 1 and numbers in (counting[:8], counting[1:])


def _holds_numbers(table: Table, column: int) -> bool:
    first = table.first(column)
    if looks_like_number(first) or (first and unit_in_header(table.names[column]) is not None):
        return True
    texts = [text.strip() for text in pc.unique(table.columns[column])[:50].to_pylist()]
    texts = [text for text in texts if text.lower() not in MISSING]
    numbers = sum(looks_like_number(text) or bool(_WITH_UNIT.fullmatch(text)) for text in texts)
    return numbers > 0 and numbers >= len(texts) / 2


def _is_label(table: Table, column: int) -> bool:
    unnamed_index = table.has_header and column == 0 and table.names[0] == "column 1"
    if unnamed_index or re.fullmatch(_NOT_VALUES, table.folded[column]):
        return True
    # A meter's serial number, under any name: the same long number in every row.
    is_code = _CODE.fullmatch(table.first(column)) and unit_in_header(table.names[column]) is None
    return bool(is_code) and len(table.lines) > 2 and len(table.columns[column].unique()) == 1
