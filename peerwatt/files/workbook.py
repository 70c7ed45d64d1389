"""The cells of a spreadsheet, xlsx or xls, within limits.

calamine reads xlsx several times faster than openpyxl, but it sets memory aside for the whole
rectangle that a sheet spans, and ends the process if it cannot. So it gets only workbooks whose
cells are seen to lie close together. openpyxl streams any other, and all of them on a platform
without calamine. xlrd reads xls, where calamine would give an error such as #REF! as a blank.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.cells import cell_text
from peerwatt.files.text import check_size

MAX_CELLS = 25_000_000
_MAX_ROWS = 2**20
# A spreadsheet's day 1, which is how a cell formatted as a time gives 24:00.
_DAY_ONE = datetime(1900, 1, 1)
_HALF_SECOND = timedelta(seconds=0.5)
_SMALL_SHEET_CELLS = 50_000
_HEAD_BYTES = 2**18
_SHORT_TEXT_BYTES = 256

Numbered = tuple[int, Sequence[Any]]
Sheets = dict[str, Iterator[Numbered]]
_Grids = dict[str, Iterable[Sequence[Any]]]


def is_workbook(raw: bytes) -> bool:
    """By content: web sites and spreadsheets both give files the wrong ending."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def open_workbook(raw: bytes, path: Path, damaged: str) -> Iterator[Sheets]:
    """Each worksheet's rows that hold something, with their numbers. They are read on demand.

    `damaged` is the message for a file that cannot be read, and may quote the {error}.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            grids = _xlsx(raw, path) if raw.startswith(b"PK") else _xls(raw)
            yield {name: _rows(grid) for name, grid in grids.items()}
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the libraries raise any type, and a Rust panic is one
        raise InputError(damaged.format(error=error)) from None


def row_texts(row: Sequence[Any]) -> list[str]:
    cells = [value_text(value) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def value_text(value: Any) -> str:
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


def _rows(sheet: Iterable[Sequence[Any]]) -> Iterator[Numbered]:
    widest = 1
    for number, row in enumerate(sheet, start=1):
        if len(row) > widest:
            widest = max(widest, len(row_texts(row)))
        if number * widest > MAX_CELLS or number > _MAX_ROWS:
            raise InputError(
                f"spans more than the limit of {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. Remove "
                "stray cells, or save it as CSV"
            )
        if any(row) or 0 in row:
            yield number, row


def _xls(raw: bytes) -> _Grids:
    import xlrd

    # OMIE's unit list is slightly malformed, and xlrd would say so on standard output.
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


def _xlsx(raw: bytes, path: Path) -> _Grids:
    """Each worksheet's rows, from row 1 and column A."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never unpacks more than a member declares.
        check_size(path, len(raw), sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
            raise InputError("is a zip archive, but not xlsx. Unpack it, or save it as xlsx or CSV")
        parts = {name: archive.read(name) for name in names if name.endswith((".xml", ".rels"))}
    _check_shared_texts(path, parts)
    sheets = (xml for xml in parts.values() if b"sheetData" in xml)
    if find_spec("python_calamine") is None or not all(map(_is_compact, sheets)):
        return _streamed(raw)
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(_repacked(parts))

    def rows(name: str) -> Iterator[Sequence[Any]]:
        yield from book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    return {
        sheet.name: rows(sheet.name)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }


def _streamed(raw: bytes) -> _Grids:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # exporters often state them wrongly
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _repacked(parts: dict[str, bytes]) -> io.BytesIO:
    """Only what was checked, and not to be inflated a second time. Empties `parts`."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in list(parts):
            xml = parts.pop(name)
            if name.lower().endswith("sharedstrings.xml"):
                # Memory would be set aside for as many texts as this claims.
                xml = re.sub(rb"""\suniqueCount\s*=\s*["']\d*["']""", b"", xml, count=1)
            # calamine gives an error such as #REF! as a blank, which would be filled as a gap.
            archive.writestr(name, xml.replace(b' t="e"', b' t="str"'))
    file.seek(0)
    return file


def _check_shared_texts(path: Path, parts: dict[str, bytes]) -> None:
    """A text is stored once, and copied into every cell that shows it."""
    for name, texts in parts.items():
        if name.lower().endswith("sharedstrings.xml"):
            longest = max(map(len, texts.split(b"si>")))
            if longest > _SHORT_TEXT_BYTES:
                size = longest * sum(xml.count(b't="s"') for xml in parts.values())
                check_size(path, size, size)


def _is_compact(xml: bytes) -> bool:
    """Whether every cell states its place, within a rectangle in proportion to the sheet's size."""
    seen = set(re.findall(rb'<c r="([A-Z]{1,3})\d', xml[:_HEAD_BYTES]))
    last = max(seen, key=lambda letters: (len(letters), letters), default=b"A").decode()
    if len(last) == 1:
        columns, width = "[A-Z]", 26
    else:
        rest = len(last) - 1
        columns = f"(?:[A-{last[0]}][A-Z]{{{rest}}}|[A-Z]{{1,{rest}}})"
        width = (ord(last[0]) - ord("A") + 1) * 26**rest + (26 if rest == 1 else 702)
    height = str(max(10, min(MAX_CELLS, len(xml) + _SMALL_SHEET_CELLS) // width))
    rest = len(height) - 1
    rows = rf"(?:[0-{int(height[0]) - 1}]\d{{{rest}}}|\d{{1,{rest}}})"
    astray = rf'<c(?! r="{columns}{rows}"[^r>]*+(?:>|r">))[\s>/]'
    return re.search(astray.encode(), xml) is None and re.search(rb":c[\s>/]", xml) is None
