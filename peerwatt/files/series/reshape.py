"""Tables that give the time of day in two columns, made into ones with a single column of it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import matching
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.table import Table


def _whole_numbers(table: Table, column: int | None) -> Minutes | None:
    if column is None:
        return None
    texts = pc.utf8_trim_whitespace(table.texts(column))
    if not matching(texts, r"^\d\d?$").all():
        return None
    return np.asarray(texts.cast(pa.int64()), dtype=np.int64)


def with_one_hour_column(table: Table) -> Table:
    """Hours beside their minutes, or beside their quarters from 1 to 4."""
    hour, minute = table.find("hora|hour"), table.find("minutos?|minutes?")
    part = table.find("cuarto( de hora| horario)?|quarter( hour)?|qh") if minute is None else minute
    if hour is None or part is None:
        return table
    hours, parts = _whole_numbers(table, hour), _whole_numbers(table, part)
    if hours is None or parts is None:
        return table
    if minute is not None and hours.max() < 24 and parts.max() < 60:
        texts = [f"{h}:{m:02}" for h, m in zip(hours.tolist(), parts.tolist(), strict=True)]
        joined = pa.array(texts)
    elif minute is None and set(parts.tolist()) == {1, 2, 3, 4} and hours.max() >= 22:
        # The day's quarter-hours, counted from 0 or from 1 as the hours are.
        joined = pa.array(hours * 4 + parts - (1 if hours.min() == 0 else 4)).cast(pa.string())
    else:
        return table
    kept = [i for i in range(len(table.names)) if i != part]
    return replace(
        table,
        names=[table.names[i] for i in kept],
        columns=[joined if i == hour else table.columns[i] for i in kept],
        date_column=kept.index(table.date_column),
        _memo={},
    )
