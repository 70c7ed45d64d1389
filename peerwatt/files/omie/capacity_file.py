"""OMIE's capacidad_inter_pbc: each border's capacity, and its use in the day-ahead market."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from peerwatt.errors import InputError
from peerwatt.files.numbers import parse_number
from peerwatt.files.omie.periods import number_periods, period_count
from peerwatt.files.omie.text import (
    cells_of,
    columns_named,
    delimiter_of,
    is_blank,
    parse_date,
    usual_decimal,
)
from peerwatt.files.text import decode
from peerwatt.files.wording import fold_letters

PORTUGAL, FRANCE = 2, 3
BORDERS = {PORTUGAL: "Portugal", FRANCE: "France", 4: "Andorra", 5: "Morocco"}
FIRST_QUARTER_HOUR_DAY = date(2025, 10, 1)
_MAX_MW = 1e6
_MAX_LINES = 5000
_POWERS = {
    "import capacity": ("capacidad imp", "capacidad de imp"),
    "import use": ("ocupacion imp", "ocupacion de imp"),
    "export capacity": ("capacidad exp", "capacidad de exp"),
    "export use": ("ocupacion exp", "ocupacion de exp"),
}
_COLUMNS = {"period": ("hora", "periodo"), "date": ("fecha",), "border": ("frontera",), **_POWERS}


class Exchange(NamedTuple):
    """Flows out of Spain, so that an import is negative."""

    low_mw: float
    high_mw: float
    used_mw: float


@dataclass(frozen=True)
class Capacities:
    """`borders` has each border's exchanges by period. Portugal is always there."""

    day: date
    step_minutes: int
    borders: dict[int, dict[int, Exchange]]


def is_capacity_header(line: str) -> bool:
    return all(word in fold_letters(line) for word in ("fecha", "frontera", "capacidad"))


def _rows(name: str, lines: list[str]) -> dict[int, dict[str, str]]:
    """The cells below the header, by line number."""
    start = next((i for i, line in enumerate(lines[:30]) if is_capacity_header(line)), None)
    if start is None or len(lines) > _MAX_LINES:
        raise InputError(f"{name}: not a day's capacidad_inter_pbc file. Download it again")
    delimiter = delimiter_of(lines[start])
    header = cells_of(lines[start], delimiter)
    columns = columns_named(header, _COLUMNS)
    for key in _COLUMNS:
        if key not in columns:
            raise InputError(
                f"{name}, line {start + 1}: the header has no {key} column. "
                "Use the file as OMIE publishes it"
            )
    width = max(position for position, text in enumerate(header) if text) + 1
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        if not is_blank(line):
            cells = cells_of(line, delimiter)
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"{name}, line {number}: {line[:60]!r} is not a whole row. "
                    "The file is damaged or cut short: download it again"
                )
            rows[number] = {key: cells[position] for key, position in columns.items()}
    if not rows:
        raise InputError(f"{name}: there are no rows below the header. Download it again")
    return rows


def _exchange(where: str, row: dict[str, str], decimal: str) -> Exchange:
    powers = []
    for key in _POWERS:
        power_mw = parse_number(row[key], decimal)
        if power_mw is None or abs(power_mw) > _MAX_MW or (power_mw < 0 and "export" in key):
            raise InputError(f"{where}: {row[key][:40]!r} is not an {key} in MW. Mend it")
        powers.append(abs(power_mw))
    import_mw, imported_mw, export_mw, exported_mw = powers
    return Exchange(-import_mw, export_mw, exported_mw - imported_mw)


def parse_capacities(name: str, data: bytes) -> Capacities:
    rows = _rows(name, decode(data, name).split("\n"))
    first = next(iter(rows))
    day = parse_date(rows[first]["date"])
    if day is None:
        raise InputError(f"{name}, line {first}: {rows[first]['date'][:40]!r} is not a date")
    periods, step_minutes = number_periods(day, [row["period"] for row in rows.values()])
    if day >= FIRST_QUARTER_HOUR_DAY and len(set(periods)) < period_count(day, 60):
        # Too few periods to tell their length by their number.
        step_minutes = 15
    decimal = usual_decimal([row[key] for row in rows.values() for key in _POWERS])
    borders: dict[int, dict[int, Exchange]] = {PORTUGAL: {}}
    for (number, row), period in zip(rows.items(), periods, strict=True):
        where = f"{name}, line {number}"
        if parse_date(row["date"]) != day:
            raise InputError(f"{where}: {row['date'][:40]!r} is not {day}. A file holds one day")
        if not period:
            count = period_count(day, step_minutes)
            raise InputError(f"{where}: {day} has {count} periods, and no {row['period'][:40]!r}")
        code = parse_number(row["border"], decimal)
        if code is None or code not in BORDERS:
            raise InputError(f"{where}: border {row['border'][:40]!r} is not modelled, only 2 to 5")
        exchange = _exchange(where, row, decimal)
        if borders.setdefault(int(code), {}).setdefault(period, exchange) != exchange:
            raise InputError(f"{where}: period {row['period']} of this border has two rows")
    for border in (PORTUGAL, FRANCE):
        if missing := set(periods) - set(borders.get(border, ())):
            raise InputError(
                f"{name}: period {min(missing)} has no row for {BORDERS[border]} (border "
                f"{border}). The file is cut short: download it again"
            )
    return Capacities(day, step_minutes, borders)
