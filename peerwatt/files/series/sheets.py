"""A spreadsheet, xlsx or xls, as a table."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.series.delimited import NO_TABLE, read_delimited
from peerwatt.files.series.table import (
    HEAD_ROWS,
    Shape,
    Table,
    build_table,
    check_width,
    find_shape,
)
from peerwatt.files.wording import fold, listing, setting
from peerwatt.files.workbook import Numbered, Sheets, open_workbook, row_texts, value_text

_BATCH_CELLS = 2_000_000
_DAMAGED = (
    "not a readable spreadsheet: it is damaged, or has a password. Save it again as xlsx or CSV"
)


def read_workbook(raw: bytes, path: Path, sheet: str | None) -> Table:
    with open_workbook(raw, path, _DAMAGED) as sheets:
        return _table(sheets, sheet)


def _table(sheets: Sheets, wanted: str | None) -> Table:
    names = list(sheets)
    if wanted is not None:
        names = [wanted] if wanted in names else [n for n in names if fold(n) == fold(wanted)]
        if not names:
            raise InputError(
                f"has no sheet {wanted!r:.60}. Set sheet (--sheet) to one of {listing([*sheets])}"
            )
    found = {}
    unsplit = None
    for name in names:
        rows = sheets[name]
        head = list(islice(rows, HEAD_ROWS))
        if shape := find_shape([row_texts(row) for _, row in head]):
            found[name] = shape, chain(head[shape.first_row :], rows)
        elif len(head) > 1 and all(len(row_texts(row)) == 1 for _, row in head):
            unsplit = chain(head, rows)
    if not found and unsplit is not None:
        # CSV text that was opened as one column.
        text = "\n".join(value_text(row[0]) for _, row in unsplit)
        return read_delimited(text.encode())
    if not found:
        raise InputError(NO_TABLE)
    # A cover sheet may hold a date and a number as well.
    series = [name for name, (shape, _) in found.items() if shape.dated_rows > 2] or list(found)
    if len(series) > 1:
        raise InputError(
            f"has {len(series)} sheets of data: {listing(series)}. Say which: add "
            + setting("sheet", series[0])
        )
    shape, body = found[series[0]]
    check_width(shape.width)
    columns, numbers, beyond = _columns(body, shape)
    table = build_table(shape, columns, numbers, line_word="row")
    if beyond is not None:
        table.notes.append(f"Left out cells to the right of the table, from row {beyond}.")
    return table


def _columns(
    body: Iterator[Numbered], shape: Shape
) -> tuple[list[pa.Array], np.ndarray, int | None]:
    """The columns, their rows' numbers, and the first row that has cells beyond them."""
    beyond = None
    chunks: list[list[pa.Array]] = [[] for _ in range(shape.width)]
    numbers: list[int] = []
    while batch := list(islice(body, _BATCH_CELLS // shape.width + 1)):
        beyond = beyond or next((n for n, row in batch if any(row[shape.width :])), None)
        columns = zip_longest(*(row for _, row in batch))
        for chunk in chunks:
            chunk.append(_column(next(columns, [None] * len(batch))))
        numbers += (number for number, _ in batch)
    return [pa.concat_arrays(chunk) for chunk in chunks], np.array(numbers), beyond


def _column(values: Sequence[Any]) -> pa.Array:
    """The cells as text. Each distinct number is spelled once."""
    kinds = set(map(type, values))
    if float not in kinds:
        return pa.array(map(value_text, values), pa.string())
    others = None
    if kinds != {float}:
        others = pa.array(
            [None if type(v) is float else value_text(v) for v in values], pa.string()
        )
        values = [value if type(value) is float else None for value in values]
    encoded = pc.dictionary_encode(pa.array(values, pa.float64()))
    # As in cell_text: three decimals could be taken for thousands.
    texts = pc.replace_substring_regex(encoded.dictionary.cast(pa.string()), r"\.\d{3}$", r"\00")
    texts = texts.take(encoded.indices)
    return texts if others is None else pc.coalesce(texts, others)
