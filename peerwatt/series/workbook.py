"""A spreadsheet, xlsx or xls, as a table."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.series.delimited import NO_TABLE
from peerwatt.series.table import (
    HEAD_ROWS,
    Table,
    build_table,
    cell_text,
    find_shape,
    to_columns,
)
from peerwatt.series.text import check_size
from peerwatt.series.wording import fold, listing, setting

MAX_CELLS = 25_000_000
_MAX_ROWS = 2**20
# A spreadsheet's day 1, which is how a cell formatted as a time gives 24:00.
_DAY_ONE = datetime(1900, 1, 1)

Sheets = dict[str, Iterable[Iterable[Any]]]


def read_workbook(raw: bytes, path: Path, sheet: str | None) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _table(_xlsx(raw, path) if raw.startswith(b"PK") else _xls(raw), sheet)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged workbook fails in the libraries with any type of error
        raise InputError(
            "not a readable spreadsheet: it is damaged, or has a password. Save it again as xlsx "
            "or CSV"
        ) from None


def _xlsx(raw: bytes, path: Path) -> Sheets:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never unpacks more than a member declares.
        check_size(path, len(raw), sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("is a zip archive, but not xlsx. Unpack it, or save it as xlsx or CSV")
    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # exporters often state them wrongly
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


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

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _table(sheets: Sheets, wanted: str | None) -> Table:
    names = list(sheets)
    if wanted is not None:
        names = [wanted] if wanted in names else [n for n in names if fold(n) == fold(wanted)]
        if not names:
            raise InputError(
                f"has no sheet {wanted!r:.60}. Set sheet (--sheet) to one of {listing([*sheets])}"
            )
    found = {}
    for name in names:
        rows = _rows(sheets[name])
        head = list(islice(rows, HEAD_ROWS))
        if shape := find_shape([row for _, row in head]):
            found[name] = shape, chain(head[shape.first_row :], rows)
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
    return build_table(shape, *to_columns(body, shape.width, "row"), line_word="row")


def _rows(sheet: Iterable[Iterable[Any]]) -> Iterator[tuple[int, list[str]]]:
    widest = 1
    for number, row in enumerate(sheet, start=1):
        cells = [_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        widest = max(widest, len(cells))
        if number * widest > MAX_CELLS or number > _MAX_ROWS:
            raise InputError(
                f"spans more than the limit of {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. Remove "
                "stray cells, or save it as CSV"
            )
        if cells:
            yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value - _DAY_ONE < timedelta(days=1):
        value = value - _DAY_ONE + timedelta(days=1)
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime):
        # Stamps filled down a column drift by fractions of a second.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return value.isoformat() if isinstance(value, time) else cell_text(value)
