import bz2
import io
import tracemalloc
import zipfile

import pytest
from openpyxl import Workbook

from peerwatt.errors import InputError

TABLE = b"t,kWh\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2\n"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_bz2_and_a_zip_of_one_data_file(read):
    book, sheet = Workbook(), io.BytesIO()
    for line in TABLE.decode().split():
        book.active.append(line.split(","))
    book.save(sheet)
    clutter = {"__MACOSX/._a.csv": b"\0", "README.txt": b"Hello", "notes.pdf": b"%PDF"}
    packs = [
        bz2.compress(TABLE),
        zipped({"out/a.csv": TABLE} | clutter),
        zipped({"a": sheet.getvalue()}),
    ]
    assert [read(pack).total for pack in packs] == [3, 3, 3]


def test_a_zip_of_several_lists_them(read):
    pack = zipped({"2024/a.csv": TABLE, "2024/b.csv": TABLE.replace(b",2\n", b",4\n")})
    with pytest.raises(InputError, match=r"--member.*'2024/a\.csv', '2024/b\.csv'"):
        read(pack)
    assert [read(pack, member=name).total for name in ("2024/a.csv", "B.csv")] == [3, 5]
    with pytest.raises(InputError, match="only to zip"):
        read(TABLE, member="a.csv")


def understated(pack):
    """The archive, declaring that its file unpacks to 100 bytes."""
    at = pack.rindex(b"PK\x01\x02") + 24
    return pack[:at] + (100).to_bytes(4, "little") + pack[at + 4 :]


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda: bz2.compress(b"0" * 2**22) * 2000, "decompression bomb"),
        (lambda: zipped({"a.csv": b"0" * 2**26}), "decompression bomb"),
        (lambda: understated(zipped({"a.csv": b"0" * 2**26})), "damaged"),
        (lambda: zipped({"a.xlsx": zipped({"xl/a": b"0" * 2**26}, zipfile.ZIP_DEFLATED)}), "bomb"),
        (lambda: zipped({"a.csv": TABLE}, zipfile.ZIP_BZIP2), "unusual method"),
        (lambda: bz2.compress(TABLE)[:-9], "bz2 data is damaged"),
        (lambda: zipped({"README.md": b"Hello"}), "no data file"),
    ],
)
def test_bombs_and_damage_are_refused_early(read, pack, message):
    content = pack()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 60 * 2**20
    finally:
        tracemalloc.stop()
