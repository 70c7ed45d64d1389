"""Tables with a row for each register or series at each time, made into ones with a column each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import spellings_merged
from peerwatt.files.numbers import looks_like_number
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.roles import names_both_directions
from peerwatt.files.series.stamps import looks_like_stamp, looks_like_time_of_day
from peerwatt.files.series.table import MAX_COLUMNS, Table
from peerwatt.files.series.units import UNIT_COLUMN, unit_in_header
from peerwatt.files.wording import fold

REGISTER = r"regist(er|re|ro)|channel|canal|obis( code)?|consumption category"
_MOST_REGISTERS = 24  # of one meter
# Series that share no times would make a table of mostly blanks, of any size.
_MOST_CELLS_A_ROW = 24


@dataclass(frozen=True)
class Registers:
    """Register j has its reading for the k-th time in `rows[j, k]`, or none if that is -1."""

    names: list[str]
    rows: Minutes
    first_rows: Minutes


def with_a_column_a_register(
    table: Table, layout: Layout, *, only_directions: bool
) -> Table | None:
    """None if no column tells the rows of one time apart.

    With `only_directions`, only a column that names imports and exports counts.
    """
    keys = [i for i in (layout.date, layout.hour, layout.summer, layout.group) if i is not None]
    unit = table.find(UNIT_COLUMN)
    candidates = [
        i
        for i in range(len(table.names))
        if i not in (*keys, unit)
        and (
            re.fullmatch(REGISTER, table.folded[i])
            or (i not in layout.choices and is_text(table, i))
        )
    ]
    if not candidates:
        return None
    times = combined_codes(table, keys)
    label = next((i for i in candidates if _names_directions(table, i)), None)
    values = [i for i in layout.choices if i not in candidates]
    if label is None and not only_directions and values:
        label = telling_column(table, times, candidates)
        # Rows that say the same twice are duplicates, whatever their labels.
        if label is not None and combined_codes(table, [*keys, *values]).max() == times.max():
            return None
    registers = None if label is None else align(table, times, label, unit)
    if (
        label is None
        or registers is None
        or not 0 < len(values) * len(registers.names) <= MAX_COLUMNS
    ):
        return None

    kept = [i for i in range(len(table.names)) if i in keys or i not in (label, unit, *values)]
    names = [table.names[i] for i in kept]
    columns = [table.texts(i, registers.first_rows) for i in kept]
    # With one row for each time, a meter either imports or exports, and the other is zero.
    absent = "0" if len(times) < 1.05 * (times.max() + 1) else ""
    for value in values:
        cells, heading = table.texts(value), table.names[value]
        stated = unit_in_header(heading)
        for name, rows in zip(registers.names, registers.rows, strict=True):
            if len(values) > 1:
                names.append(f"{name} {heading}")
            else:
                names.append(
                    f"{name} ({stated.name})" if stated and not unit_in_header(name) else name
                )
            columns.append(cells.take(pa.array(rows, mask=rows < 0)).fill_null(absent))
    return replace(
        table,
        names=names,
        columns=columns,
        lines=table.lines[registers.first_rows],
        date_column=kept.index(layout.date),
        facts={
            **table.facts,
            "registers": table.names[label],
            "values": table.names[values[0]] if len(values) == 1 else "",
        },
        _memo={},
    )


def is_text(table: Table, column: int) -> bool:
    text = table.first(column)
    tests = (looks_like_number, looks_like_stamp, looks_like_time_of_day)
    return bool(text) and not any(test(text) for test in tests)


def combined_codes(table: Table, columns: Sequence[int]) -> Minutes:
    """A number for each row, from 0, that rows share if they agree in these columns."""
    codes = np.zeros(len(table.lines), dtype=np.int64)
    for column in columns:
        codes = _paired(codes, pc.dictionary_encode(table.columns[column]).indices.to_numpy())
    return codes


def telling_column(table: Table, times: Minutes, candidates: Sequence[int]) -> int | None:
    """The first column that sets apart the rows of one time, if many times have several."""
    repeats = len(times) - (times.max() + 1)
    if repeats < max(len(times) / 5, 2):
        return None
    for column in candidates:
        labels = combined_codes(table, [column])
        left = len(times) - (_paired(times, labels).max() + 1)
        # An hour repeats in autumn, and a column of remarks differs in every row.
        if left <= repeats / 10 and labels.max() < len(times) / 2:
            return column
    return None


def align(table: Table, times: Minutes, label: int, unit: int | None) -> Registers | None:
    """Line up the registers by time. A time that one of them has twice stays there twice."""
    spelled = pc.utf8_trim_whitespace(table.texts(label))
    if unit is not None:
        units = pc.utf8_trim_whitespace(table.texts(unit))
        with_units = pc.binary_join_element_wise(spelled, " (", units, ")", "")
        spelled = pc.if_else(pc.equal(units, ""), spelled, with_units)
    names, labels = spellings_merged(spelled, _signed_fold)
    same = pd.Series(_paired(times, labels))
    slots = _paired(times, np.asarray(same.groupby(same).cumcount(), np.int64))
    shape = (len(names), int(slots.max()) + 1)
    if shape[0] * shape[1] > _MOST_CELLS_A_ROW * len(times):
        return None
    rows = np.full(shape, -1)
    rows[labels, slots] = np.arange(len(times))
    first_rows = np.unique(slots, return_index=True)[1]
    return Registers([name or "blank" for name in names], rows, first_rows)


def _signed_fold(label: str) -> str:
    """A+ and A- are two registers."""
    return fold(label.replace("+", " plus "))


def _names_directions(table: Table, column: int) -> bool:
    labels = table.columns[column].unique()
    return len(labels) <= _MOST_REGISTERS and names_both_directions(labels.to_pylist())


def _paired(first: Minutes, second: Minutes) -> Minutes:
    """Codes for the pairs, in order of appearance."""
    return pd.factorize(first * (int(second.max()) + 1) + second)[0].astype(np.int64)
