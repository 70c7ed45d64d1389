import csv
import gzip

import numpy as np
import pytest

from peerwatt.market.tariffs.periods import TIMEZONES, six_periods, three_periods, two_periods


@pytest.mark.parametrize("zone", TIMEZONES)
def test_every_hour_of_2024_and_2025_matches_the_reference(shared_data, zone):
    suffix = "" if zone == "peninsula" else f"_{zone}"
    with gzip.open(shared_data / "periods" / f"periods_2024_2025{suffix}.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == (366 + 365) * 24
    times = np.array([row["local_start"][:16] for row in rows], dtype="datetime64[m]")
    for column, periods in {
        "p6": six_periods(times, zone),
        "p20td_energy": three_periods(times, zone),
        "p20td_power": two_periods(times),
    }.items():
        assert [f"P{period + 1}" for period in periods] == [row[column] for row in rows]


@pytest.mark.parametrize(
    ("time", "number"),
    [
        ("2031-01-06T12:00", 6),  # a Monday, and a fixed holiday
        ("2031-01-07T07:45", 6),
        ("2031-01-07T08:45", 2),
        ("2031-01-07T09:00", 1),
        ("2031-04-11T12:00", 4),  # Good Friday
        ("2100-03-01T12:00", 2),
    ],
)
def test_the_calendar_holds_in_any_year(time, number):
    assert six_periods(np.array([time], dtype="datetime64[m]"), "peninsula")[0] + 1 == number
