"""CSV and TSV text as a table."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from peerwatt.errors import InputError
from peerwatt.files.series.table import (
    HEAD_ROWS,
    MAX_ROWS,
    Shape,
    Table,
    build_table,
    check_width,
    find_shape,
    to_columns,
)

_DELIMITERS = ";\t,|"
_HEAD_BYTES = 2**20
_NARROW = 30
NO_TABLE = (
    "no row with a date and a number was found. A series needs a time column (or date and hour "
    "columns) and a column of plain numbers, with no unit in the cells, separated by commas, "
    'semicolons or tabs. From Grafana, download it with "Formatted data" off'
)


def read_delimited(text: bytes, *, unwrapped: bool = False) -> Table:
    head = text[:_HEAD_BYTES]
    if len(text) > _HEAD_BYTES:
        head = head[: head.rfind(b"\n") + 1]
    lines = head.split(b"\n", 5 * HEAD_ROWS)[: 5 * HEAD_ROWS]
    best: tuple[Shape, str, int] | None = None
    for delimiter in _DELIMITERS:
        if delimiter.encode() not in head:
            continue
        rows = list(islice(_head_rows(lines, delimiter), HEAD_ROWS))
        check_width(max((len(row) for _, row in rows), default=0))
        shape = find_shape([row for _, row in rows])
        if shape is not None and (best is None or shape.dated_rows > best[0].dated_rows):
            best = shape, delimiter, rows[shape.first_row][0]
    if best is None and not unwrapped and sum(map(_is_one_quoted_cell, lines)) > len(lines) / 2:
        # A spreadsheet opened the file as one column, and saved each line as a cell.
        inner = b"\n".join(
            line[1:-1].replace(b'""', b'"') if _is_one_quoted_cell(line) else line
            for line in text.split(b"\n", MAX_ROWS)
        )
        return read_delimited(inner, unwrapped=True)
    if best is None:
        raise InputError(NO_TABLE)
    shape, delimiter, first_line = best
    offset = sum(len(line) + 1 for line in lines[: first_line - 1])
    height = text.count(b"\n", offset) + (not text.endswith(b"\n"))
    if height > MAX_ROWS:
        raise InputError(f"has more lines than the limit of {MAX_ROWS:,}. Split the file")
    # Short rows are padded, so a small file could otherwise ask for any amount of memory.
    if height * shape.width > 2 * len(text) + 2_000_000:
        raise InputError(
            f"has {shape.width:,} columns, and most lines are blank or far shorter. Remove them"
        )
    columns = _read_even(text, offset, delimiter, shape.width, height)
    if columns is None:
        stream = io.BytesIO(text)
        stream.seek(offset)
        ragged = _rows(io.TextIOWrapper(stream, encoding="utf-8"), delimiter, first_line)
        columns, numbers = to_columns(ragged, shape.width, "line")
    else:
        numbers = np.arange(first_line, first_line + len(columns[0]))
    return build_table(shape, columns, numbers, delimiter=delimiter)


def _is_one_quoted_cell(line: bytes) -> bool:
    return line[:1] == line[-1:] == b'"' and b'"' not in line[1:-1].replace(b'""', b"")


def _head_rows(lines: list[bytes], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that hold something, each with its first line's number."""
    reader = csv.reader(
        (line.decode() + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for row in reader:
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        return


def _read_even(
    text: bytes, offset: int, delimiter: str, width: int, height: int
) -> list[pa.Array] | None:
    """The quick way, for a body with one row a line and `width` cells a row."""
    if text.find(delimiter.encode() + b' "', offset, offset + _HEAD_BYTES) >= 0:
        return None
    names = [str(position) for position in range(width)]
    # A long, narrow file repeats its codes, dates and hours, so each distinct text is kept once.
    kind = pa.dictionary(pa.int32(), pa.string()) if width <= _NARROW else pa.string()
    try:
        body = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[offset:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=max(2**22, width * 2**14)),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, kind), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # An unclosed quote swallows the lines after it.
    if body.num_rows != height:
        return None
    chunked = body.columns
    del body
    return [chunked.pop(0).combine_chunks() for _ in names]


def _rows(stream: io.TextIOBase, delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            following = first + reader.line_num
            if following > line + 1 and any(delimiter in cell and "\n" in cell for cell in row):
                raise csv.Error
            yield line, row
            line = following
    except csv.Error:
        raise InputError(
            f"line {line}: a quote is not closed, or a cell is far too long. Correct that line"
        ) from None
