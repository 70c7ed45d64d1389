from datetime import date, timedelta

import pytest

from peerwatt.errors import InputError
from peerwatt.files.calendars import day_length, find_zone, midnight
from peerwatt.files.numbers import parse_number
from peerwatt.files.text import read_hand_edited
from peerwatt.files.wording import fold, fold_letters


@pytest.mark.parametrize(
    ("zone", "day", "start", "hours"),
    [
        ("Europe/Madrid", date(2024, 3, 31), "2024-03-30T23:00", 23),
        ("Europe/Madrid", date(2024, 10, 27), "2024-10-26T22:00", 25),
        ("America/Santiago", date(2024, 9, 8), "2024-09-08T04:00", 23),  # midnight is skipped
        ("America/Havana", date(2024, 11, 3), "2024-11-03T04:00", 25),  # midnight comes twice
    ],
)
def test_days_on_which_the_clocks_change(zone, day, start, hours):
    assert midnight(day, find_zone(zone)).isoformat() == f"{start}:00+00:00"
    assert day_length(day, find_zone(zone)) == timedelta(hours=hours)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.234,5", 1234.5),
        ("− 1 234", -1234),
        ("1,5E+03", 1500),
        *((damaged, None) for damaged in ("12,", ",5", "1.5", "0.500", "1e99", "", "nan")),
    ],
)
def test_a_number_with_a_decimal_comma(text, value):
    assert parse_number(text, ",") == value


def test_folding():
    assert fold_letters(" Energía_kWh  (Año)") == "energia_kwh (ano)"
    assert fold(" Energía_kWh  (Año)") == "energia kwh ano"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_hand_edited_file(tmp_path, encoding):
    (tmp_path / "a").write_bytes('name = "año"\r\n'.encode(encoding))
    assert read_hand_edited(tmp_path / "a") == 'name = "año"\n'


def test_a_hand_edited_file_with_two_encodings_is_refused(tmp_path):
    (tmp_path / "a").write_bytes("año".encode() + "más".encode("cp1252"))
    with pytest.raises(InputError, match="any one encoding"):
        read_hand_edited(tmp_path / "a")
