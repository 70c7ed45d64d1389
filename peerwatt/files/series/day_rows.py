"""Tables with a row a day and a column for each time of day, made into ones with a row for each."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import flags, matching
from peerwatt.files.series.clock import DAY, Minutes
from peerwatt.files.series.layouts.generic import GROUP, HOUR
from peerwatt.files.series.registers import (
    REGISTER,
    Registers,
    align,
    combined_codes,
    is_text,
    telling_column,
)
from peerwatt.files.series.table import Table
from peerwatt.files.series.units import UNIT_COLUMN

_HOUR_HEADING = re.compile(r"(?:h|hora|hour|he)? ?(\d\d?)(?: 00)?(?: ?h)?")
_PERIOD_HEADING = re.compile(r"(?:qh?|hh|period|periodo|interval|cuarto)? ?(\d{1,3})")
_TIME = r"(\d\d?)[:.](\d\d)(?::00)?"
_CLOCK_HEADING = re.compile(rf"{_TIME}(?: ?(?:-|–|a|to| ) ?{_TIME})?")
_SUPPLY_POINT = rf"{GROUP}|nmi|pod|mpan|mprn|ean( code)?"


@dataclass(frozen=True)
class _Headings:
    """`hours` are the columns' times as an hour column would give them."""

    columns: list[int]
    hours: list[str]


def with_a_row_an_interval(table: Table) -> Table | None:
    if len(table.names) < 25:
        return None
    # The whole hours among 00:00, 00:30, 01:00 and so on are only a part of the day.
    clocks = filter(None, map(_CLOCK_HEADING.fullmatch, table.names))
    within_hours = any(int(match[2]) for match in clocks)
    headings = (
        (None if within_hours else _numbered(table, _HOUR_HEADING, (24, 25)))
        or _numbered(table, _PERIOD_HEADING, (48, 50, 96, 100))
        or _clock_times(table)
    )
    if headings is None:
        return None
    date = table.date_column
    others = sorted({*range(len(table.names))} - {date, *headings.columns})
    timed = matching(table.texts(date), r":.*[1-9]|[1-9]\d?:|\d{10}").any()
    holder = next((i for i in others if re.fullmatch(_SUPPLY_POINT, table.folded[i])), None)
    days = combined_codes(table, [date] if holder is None else [holder, date])
    repeated = days.max() + 1 < len(days)
    if timed or (repeated and any(re.fullmatch(HOUR, table.folded[i]) for i in others)):
        return None
    texts = [i for i in others if i != holder and is_text(table, i)]
    label = table.find(REGISTER)
    label = telling_column(table, days, texts) if label is None else label
    unit = table.find(UNIT_COLUMN)
    if label is not None:
        registers = align(table, days, label, unit)
    elif repeated and ":" not in headings.hours[0]:
        return None  # numbered columns may just as well be homes
    else:
        every = np.arange(len(days))
        registers = Registers(["value"], every[np.newaxis], every)
    if registers is None:
        return None

    height, width = len(days), len(headings.columns)
    cells = pa.concat_arrays([table.texts(i) for i in headings.columns])
    known = np.append(flags(pc.not_equal(pc.utf8_trim_whitespace(cells), "")), False)
    positions = [_positions(rows, height, width) for rows in registers.rows]
    # Blanks are gaps, or hours that the day does not have.
    filled = np.flatnonzero(np.logical_or.reduce([known[position] for position in positions]))
    if not len(filled):
        return None
    rows, hours = registers.first_rows[filled // width], filled % width
    carried = {"date": date, "supply point": holder, "unit": unit if label is None else None}
    columns = {
        name: _repeated(table.texts(i), rows) for name, i in carried.items() if i is not None
    }
    columns["hour"] = _repeated(pa.array(headings.hours), hours)
    values = [cells.take(pa.array(p[filled], mask=p[filled] < 0)).fill_null("") for p in positions]
    first, last = table.names[headings.columns[0]], table.names[headings.columns[-1]]
    parts = "hours" if width <= 25 else "intervals"
    facts = {"days": table.names[date]} | (
        {} if label is None else {"registers": table.names[label]}
    )
    return replace(
        table,
        names=[*columns, *registers.names],
        columns=[*columns.values(), *values],
        lines=table.lines[rows],
        date_column=0,
        notes=[
            *table.notes,
            f"Columns {first!r} to {last!r} were read as the {parts} of each day.",
        ],
        facts={**table.facts, **facts},
        _memo={},
    )


def _numbered(table: Table, heading: re.Pattern[str], sizes: tuple[int, ...]) -> _Headings | None:
    """Headings that count the day's periods, from 0 or from 1."""
    found = {i: int(m[1]) for i, name in enumerate(table.folded) if (m := heading.fullmatch(name))}
    numbers = list(found.values())
    from_zero = numbers == [*range(len(numbers))] and len(numbers) % 24 == 0
    if len(numbers) not in sizes or not (from_zero or numbers == [*range(1, len(numbers) + 1)]):
        return None
    return _Headings(list(found), list(map(str, numbers)))


def _clock_times(table: Table) -> _Headings | None:
    """Headings such as 00:00-00:15, or 0:30 to 0:00, which are then the intervals' ends."""
    found = {i: m for i, name in enumerate(table.names) if (m := _CLOCK_HEADING.fullmatch(name))}
    if len(found) < 24 or DAY % len(found):
        return None
    step = DAY // len(found)
    minutes = np.array([int(match[1]) * 60 + int(match[2]) for match in found.values()])
    starts = np.arange(0, DAY, step)
    if not ((minutes == starts).all() or ((minutes - step) % DAY == starts).all()):
        return None
    return _Headings(list(found), [f"{start // 60}:{start % 60:02}" for start in starts.tolist()])


def _positions(rows: Minutes, height: int, width: int) -> Minutes:
    """Where these rows' cells lie, row after row, among the columns laid end to end."""
    rows = rows[:, np.newaxis]
    return np.where(rows < 0, -1, rows + np.arange(width) * height).ravel()


def _repeated(texts: pa.Array, rows: Minutes) -> pa.Array:
    """`texts` at `rows`, each distinct one kept once."""
    encoded = pc.dictionary_encode(texts)
    used = pc.dictionary_encode(encoded.indices.take(rows))
    return pa.DictionaryArray.from_arrays(used.indices, encoded.dictionary.take(used.dictionary))
