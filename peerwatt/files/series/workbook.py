"""A spreadsheet, xlsx or xls, as a table."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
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
    cell_text,
    check_width,
    find_shape,
)
from peerwatt.files.series.wording import fold, listing, setting
from peerwatt.files.series.xlsx import MAX_CELLS, Sheets, xlsx_sheets

_MAX_ROWS = 2**20
# A spreadsheet's day 1, which is how a cell formatted as a time gives 24:00.
_DAY_ONE = datetime(1900, 1, 1)
_HALF_SECOND = timedelta(seconds=0.5)
_BATCH_CELLS = 2_000_000

Numbered = tuple[int, Sequence[Any]]


def read_workbook(raw: bytes, path: Path, sheet: str | None) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _table(xlsx_sheets(raw, path) if raw.startswith(b"PK") else _xls(raw), sheet)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # the libraries fail with any type of error, and a Rust panic is one
        raise InputError(
            "not a readable spreadsheet: it is damaged, or has a password. Save it again as xlsx "
            "or CSV"
        ) from None


def _xls(raw: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        if cell.value < 2:
            return timedelta(days=cell.value)
        return xlrd.xldate_as_datetime(cell.value, book.datemode)

    return {sheet.name: ([*map(value, row)] for row in sheet.get_rows()) for sheet in book.sheets()}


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
        rows = _rows(sheets[name])
        head = list(islice(rows, HEAD_ROWS))
        if shape := find_shape([_texts(row) for _, row in head]):
            found[name] = shape, chain(head[shape.first_row :], rows)
        elif len(head) > 1 and all(len(_texts(row)) == 1 for _, row in head):
            unsplit = chain(head, rows)
    if not found and unsplit is not None:
        # CSV text that was opened as one column.
        text = "\n".join(_text(row[0]) for _, row in unsplit)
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


def _rows(sheet: Iterable[Sequence[Any]]) -> Iterator[Numbered]:
    widest = 1
    for number, row in enumerate(sheet, start=1):
        if len(row) > widest:
            widest = max(widest, len(_texts(row)))
        if number * widest > MAX_CELLS or number > _MAX_ROWS:
            raise InputError(
                f"spans more than the limit of {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. Remove "
                "stray cells, or save it as CSV"
            )
        if any(row) or 0 in row:
            yield number, row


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
        return pa.array(map(_text, values), pa.string())
    others = None
    if kinds != {float}:
        others = pa.array([None if type(v) is float else _text(v) for v in values], pa.string())
        values = [value if type(value) is float else None for value in values]
    encoded = pc.dictionary_encode(pa.array(values, pa.float64()))
    # As in cell_text: three decimals could be taken for thousands.
    texts = pc.replace_substring_regex(encoded.dictionary.cast(pa.string()), r"\.\d{3}$", r"\00")
    texts = texts.take(encoded.indices)
    return texts if others is None else pc.coalesce(texts, others)


def _texts(row: Sequence[Any]) -> list[str]:
    cells = [_text(value) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: Any) -> str:
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value - _DAY_ONE < timedelta(days=1):
        value = value - _DAY_ONE + timedelta(days=1)
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime):
        # Stamps filled down a column drift by fractions of a second.
        return (value + _HALF_SECOND).isoformat(" ", "seconds")
    return value.isoformat() if isinstance(value, time) else cell_text(value)
