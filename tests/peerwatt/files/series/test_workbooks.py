import io
import struct
import zipfile
from datetime import datetime, timedelta

import pytest
from openpyxl import Workbook

from peerwatt.errors import InputError

TIMES = [datetime(2024, 2, 28) + timedelta(hours=n) for n in range(72)]
VALUES = [(1001 + 37 * (n % 24)) / 1000 for n in range(72)]
ROWS = [["Fecha", "kWh"], *map(list, zip(TIMES, VALUES, strict=True))]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(rows, **cells):
    book, file = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.create_sheet("empty")
    book.save(file)
    return file.getvalue()


def edited(raw, part, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(file, "w") as new:
        for name in {*old.namelist(), part}:
            content = old.read(name) if name in old.namelist() else b""
            new.writestr(name, change(content) if name == part else content)
    return file.getvalue()


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def assert_clean(series):
    assert series.index.tz_localize(None).tolist() == TIMES
    assert series.values.tolist() == VALUES


@pytest.fixture(params=["calamine", "openpyxl"])
def engine(request, monkeypatch):
    if request.param == "openpyxl":
        monkeypatch.setattr("peerwatt.files.workbook.find_spec", lambda name: None)
    else:
        pytest.importorskip("python_calamine")
        monkeypatch.setattr("peerwatt.files.workbook._streamed", None)


@pytest.mark.usefixtures("engine")
class TestEitherEngine:
    def test_typed_cells(self, read):
        assert_clean(read(workbook([[], ["Curva"], *([None, *row] for row in ROWS)])))

    def test_serial_dates_are_read_and_announced(self, read):
        series = read(workbook([ROWS[0], *([serial(t), v] for t, v in ROWS[1:])]))
        assert_clean(series)
        assert "first is 2024-02-28T00:00" in series.warnings[0]

    def test_hours_as_parts_of_a_day(self, read):
        rows = [[int(serial(t)), t.hour / 24, v] for t, v in ROWS[1:]]
        assert_clean(read(workbook([["Fecha", "Hora", "kWh"], *rows])))

    def test_csv_text_in_one_column(self, read):
        assert_clean(read(workbook([f"{t},{v}"] for t, v in ROWS)))

    def test_a_sum_beside_the_table_is_left_out(self, read):
        series = read(workbook(ROWS, D5="total", E5=99))
        assert_clean(series)
        assert "right of the table, from row 5" in series.warnings[0]

    def test_an_error_cell_is_named_and_a_blank_is_a_gap(self, read):
        with pytest.raises(InputError, match="row 9, 'kWh': '#REF!'"):
            read(workbook([[], *ROWS], B9="#REF!"))
        assert [gap.start.hour for gap in read(workbook(ROWS, B9=None)).gaps] == [7]

    def test_a_wrong_dimension_is_ignored(self, read):
        raw = edited(workbook(ROWS), SHEET, lambda xml: xml.replace(b"A1:B73", b"A1:XFD1048576"))
        assert_clean(read(raw))

    def test_a_sheet_cut_short(self, read):
        with pytest.raises(InputError, match="not a readable spreadsheet"):
            read(edited(workbook(ROWS), SHEET, lambda xml: xml[: xml.index(b'<row r="50"')]))


def test_a_cell_in_the_far_corner_is_refused(read):
    with pytest.raises(InputError, match="limit of 25,000,000 cells"):
        read(workbook(ROWS, XFD1048576=1))


def test_one_long_text_in_many_cells_is_refused(read):
    texts = b"<sst><si><t>" + b"x" * 2**20 + b"</t></si></sst>"
    raw = edited(workbook(ROWS), "xl/sharedStrings.xml", lambda _: texts)
    cells = b"<row>" + b'<c t="s"><v>0</v></c>' * 2000 + b"</row></sheetData>"
    with pytest.raises(InputError, match="limit is 1,024 MB"):
        read(edited(raw, SHEET, lambda xml: xml.replace(b"</sheetData>", cells)))


def test_legacy_xls(read):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def opening(part):
        return record(0x809, struct.pack("<4H2I", 0x600, part, 0, 1997, 0, 0))

    # BIFF8: two cell formats, general and date with time, and one sheet.
    formats = b"".join(record(0xE0, struct.pack("<HH16x", 0, style)) for style in (0, 22))
    start = len(opening(5) + formats) + 13 + 4
    stream = opening(5) + formats + record(0x85, struct.pack("<IHBB", start, 0, 1, 0) + b"a")
    stream += record(0xA) + opening(0x10)
    for column, name in enumerate(ROWS[0]):
        stream += record(0x204, struct.pack("<4HB", 0, column, 0, len(name), 0) + name.encode())
    for row, (moment, value) in enumerate(ROWS[1:], start=1):
        stream += record(0x203, struct.pack("<3Hd", row, 0, 1, serial(moment)))
        stream += record(0x203, struct.pack("<3Hd", row, 1, 0, value))
    stream = (stream + record(0xA)).ljust(4096, b"\0")

    # Its container: a header, the sector table, the directory, and the stream's eight sectors.
    def entry(name, kind, child, first, size):
        text = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiI4x", text, len(text), kind, 1, -1, -1, child, first, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    raw = header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + directory.ljust(512, b"\0")
    series = read(raw + stream, timezone="Europe/Madrid")
    assert_clean(series)
    assert not series.warnings
    with pytest.raises(InputError, match="not a readable spreadsheet"):
        read(raw)
    number = record(0x203, struct.pack("<3Hd", 8, 1, 0, VALUES[7]))
    error = record(0x205, struct.pack("<3HBB", 8, 1, 0, 0x17, 1)) + record(0x42A, b"\0\0")
    with pytest.raises(InputError, match="row 9, 'kWh': '#REF!'"):
        read(raw + stream.replace(number, error))


def test_a_web_page_saved_as_xls(read):
    with pytest.raises(InputError, match="web page"):
        read("<html><table><tr><td>2024-01-01</td><td>1</td></tr></table></html>")
