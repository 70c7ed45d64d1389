"""The rows of a list that people keep by hand, as text or in a spreadsheet."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt.files.text import read_bytes, to_utf8
from peerwatt.files.workbook import is_workbook, open_workbook, row_texts

Row = tuple[int, list[str]]

_HEAD_ROWS = 50
_DELIMITERS = ";\t|,"
_DAMAGED = "not a readable spreadsheet. Save it again as xlsx or CSV"


def read_rows(
    path: Path, opens: Callable[[list[str]], bool], max_bytes: int
) -> Iterator[Row] | None:
    """Numbered rows of trimmed cells, from the first that `opens` the list. None if none does.

    That row also shows which sheet and which delimiter are meant. Blank rows are left out.
    """
    raw = read_bytes(path, max_bytes=max_bytes)
    texts = []
    if is_workbook(raw):
        with open_workbook(raw, path, _DAMAGED) as sheets:
            for sheet in sheets.values():
                rows = ((number, _trimmed(row_texts(row))) for number, row in sheet)
                head = [row for row in islice(rows, _HEAD_ROWS) if row[1]]
                if found := _from_opening(chain(head, rows), opens):
                    return iter(list(found))
                if all(len(cells) == 1 for _, cells in head):
                    # Text that was opened as one column.
                    texts.append("\n".join(c[0] for _, c in chain(head, rows) if c).encode())
    else:
        texts.append(to_utf8(raw, path))
    for text in texts:
        for delimiter in _DELIMITERS:
            if found := _from_opening(_split(text, delimiter), opens):
                return found
    return None


def _from_opening(rows: Iterator[Row], opens: Callable[[list[str]], bool]) -> Iterator[Row] | None:
    filled = (row for row in rows if row[1])
    for row in islice(filled, _HEAD_ROWS):
        if opens(row[1]):
            return chain([row], filled)
    return None


def _split(text: bytes, delimiter: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any("\n" in cell and delimiter in cell for cell in cells):
                raise csv.Error
            if len(cells) == 1 and delimiter in cells[0]:
                # A spreadsheet opened the file as one column, and quoted each line.
                cells = next(csv.reader([cells[0].replace("\n", " ")], delimiter=delimiter))
            yield line, _trimmed(cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {line}: a quote is not closed, or a cell is far too long. Correct that row"
        ) from None


def _trimmed(cells: list[str]) -> list[str]:
    trimmed = [cell.strip().removeprefix("'") for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed
