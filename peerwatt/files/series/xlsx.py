"""The cells of an xlsx file.

calamine reads them many times faster than openpyxl, but it sets memory aside for the whole
rectangle that a sheet spans, and ends the process if it cannot. So it gets only workbooks whose
cells are seen to lie close together. openpyxl streams any other, and all of them on a platform
without calamine.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.series.text import check_size

MAX_CELLS = 25_000_000
_SMALL_SHEET_CELLS = 50_000
_HEAD_BYTES = 2**18
_SHORT_TEXT_BYTES = 256

Sheets = dict[str, Iterable[Sequence[Any]]]


def xlsx_sheets(raw: bytes, path: Path) -> Sheets:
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


def _streamed(raw: bytes) -> Sheets:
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
