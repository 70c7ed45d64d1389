import gzip
import io
import os
import tracemalloc
import zipfile

import pytest

from peerwatt.errors import InputError
from peerwatt.files.series import read_series
from peerwatt.files.text import MAX_BYTES, read_text

START = "t,kWh\n2024-01-01 00:00,1\n2024-01-01 00:01,1\n2024-01-01 00:02,1\n"


def test_a_file_past_the_limit_is_not_read(save):
    path = save(START)
    os.truncate(path, MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1,024 MB"):
        read_series(path)


def test_a_gzip_bomb_stops_early(save):
    path = save(gzip.compress(b"2024-01-01 00:00,1\n" * 500_000) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="decompression bomb"):
            read_series(path)
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


def test_an_xlsx_bomb_is_refused(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 40 * 2**20)
    with pytest.raises(InputError, match="decompression bomb"):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (START + "2124-01-01 00:00,1", "line 2 to line 5 .* limit of 6,000,000"),
        ("t" + ",a" * 30_000 + "\n2024-01-01,1", "limit of 20,000"),
        ("t" + ",a" * 9_000 + "\n2024-01-01,1" * 9_000, "far shorter"),
        ("[[" * 100_000, "not valid JSON"),
        ('{"message": "Forbidden"}', "not an ESIOS indicator"),
        ("[]", "no readings"),
        (" \n", "empty"),
        ("t,kWh\n", "no row with a date"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(START.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04 and nothing else", "not a readable spreadsheet"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_files(read, content, message):
    with pytest.raises(InputError, match=f"file0: .*{message}"):
        read(content)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("pipe", "regular file"), (".", "regular file"), ("no", "no such file")]:
        with pytest.raises(InputError, match=message):
            read_series(tmp_path / name)


def test_text_with_letters_of_two_encodings(save):
    assert read_text(save("año\r\n".encode() + "€ más".encode("cp1252"))) == "año\n€ más"
