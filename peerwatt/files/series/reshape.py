"""Tables that spread the time of day over several columns, made into ones with a column of it."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import flags, matching
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.table import Table

_HOUR_HEADING = re.compile(r"(?:h|hora|hour|he)? ?(\d\d?)(?: 00)?(?: ?h)?")


def with_one_hour_column(table: Table) -> Table:
    return _from_hour_and_part(table) or _from_a_column_an_hour(table) or table


def _whole_numbers(table: Table, column: int | None) -> Minutes | None:
    if column is None:
        return None
    texts = pc.utf8_trim_whitespace(table.texts(column))
    if not matching(texts, r"^\d\d?$").all():
        return None
    return np.asarray(texts.cast(pa.int64()), dtype=np.int64)


def _from_hour_and_part(table: Table) -> Table | None:
    """Hours beside their minutes, or beside their quarters from 1 to 4."""
    hour, minute = table.find("hora|hour"), table.find("minutos?|minutes?")
    part = table.find("cuarto( de hora| horario)?|quarter( hour)?|qh") if minute is None else minute
    if hour is None or part is None:
        return None
    hours, parts = _whole_numbers(table, hour), _whole_numbers(table, part)
    if hours is None or parts is None:
        return None
    if minute is not None and hours.max() < 24 and parts.max() < 60:
        texts = [f"{h}:{m:02}" for h, m in zip(hours.tolist(), parts.tolist(), strict=True)]
        joined = pa.array(texts)
    elif minute is None and set(parts.tolist()) == {1, 2, 3, 4} and hours.max() >= 22:
        # The day's quarter-hours, counted from 0 or from 1 as the hours are.
        joined = pa.array(hours * 4 + parts - (1 if hours.min() == 0 else 4)).cast(pa.string())
    else:
        return None
    kept = [i for i in range(len(table.names)) if i != part]
    return replace(
        table,
        names=[table.names[i] for i in kept],
        columns=[joined if i == hour else table.columns[i] for i in kept],
        date_column=kept.index(table.date_column),
        _memo={},
    )


def _from_a_column_an_hour(table: Table) -> Table | None:
    """A row a day, under headings from 0 to 23, or from 1 to 24 or 25."""
    found = {i: m for i, name in enumerate(table.folded) if (m := _HOUR_HEADING.fullmatch(name))}
    numbers = [int(match[1]) for match in found.values()]
    if numbers not in ([*range(24)], [*range(1, 25)], [*range(1, 26)]):
        return None
    dates = table.texts(table.date_column)
    timed = matching(dates, r":.*[1-9]|[1-9]\d?:|\d{10}").any()
    if timed or len(dates.unique()) < len(dates):
        return None
    rows, position = np.divmod(np.arange(len(dates) * len(found)), len(found))
    cells = pa.concat_arrays([table.texts(i) for i in found]).take(position * len(dates) + rows)
    # Blanks are gaps, or hours that the day does not have.
    filled = flags(pc.not_equal(pc.utf8_trim_whitespace(cells), ""))
    if not filled.any():
        return None
    hours = pa.array(np.array(numbers)[position[filled]]).cast(pa.string())
    first, last = table.names[min(found)], table.names[max(found)]
    return replace(
        table,
        names=["date", "hour", "value"],
        columns=[dates.take(rows[filled]), hours, cells.filter(pa.array(filled))],
        lines=table.lines[rows[filled]],
        date_column=0,
        notes=[*table.notes, f"Columns {first!r} to {last!r} were read as the hours of each day."],
        _memo={},
    )
