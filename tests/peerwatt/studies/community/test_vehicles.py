from datetime import datetime

import numpy as np
import pytest

from peerwatt.errors import InputError
from peerwatt.studies.community.running import run_community
from peerwatt.studies.community.sections import TargetSection
from peerwatt.studies.vpp.running import run_vpp
from tests.agents.community.street import load, street

MONDAY = "2023-05-08"
CAR = {"capacity_kwh": 50, "power_kw": 5, "soc_start": 0.3, "charge_efficiency": 1}
FRIDAY = [{"soc": 0.8, "by": "Friday at 8:00"}]


def run(ev, day=MONDAY, days=5, forecast="persistence", **home):
    homes = [{"id": "a", "ev": CAR | ev, **home}, {"id": "b", "load": load(1)}]
    result = run_community(street(homes=homes, forecast=forecast), day, days=days, runtime="sim")
    table = result.member_slots
    return table[table["member"] == "a"].set_index("time"), result.warnings


@pytest.mark.parametrize("forecast", ["persistence", "perfect"])
def test_a_car_takes_only_surplus_until_the_target_needs_the_grid(forecast):
    home = {"load": {"daily_kw": [1]}, "pv": {"daily_kw": [0] * 11 + [3, 3] + [0] * 11}}
    car, warnings = run({"surplus_only": True, "targets": FRIDAY}, forecast=forecast, **home)
    # 4 kWh on each of four days leave 9 of the 25 to the last two hours.
    assert car["ev_kwh"]["2023-05-08":"2023-05-11"].tolist() == ([0] * 11 + [2, 2] + [0] * 11) * 4
    assert car["ev_kwh"]["2023-05-12"][:8].tolist() == pytest.approx([0] * 6 + [4, 5])
    assert car["ev_soc"]["2023-05-12 07:00"] == pytest.approx(0.8) and not warnings


def test_with_sun_enough_it_follows_the_real_surplus_and_buys_nothing():
    home = {"load": load(2), "pv": {"synthetic": "pv", "kwp": 3}, "connection_kw": 4.6}
    car, warnings = run({"surplus_only": True, "targets": FRIDAY}, **home)
    assert car["metered_kwh"][car["ev_kwh"] > 1e-9].max() < 1e-9
    assert car["ev_soc"]["2023-05-12 07:00"] >= 0.8 and not warnings


@pytest.mark.parametrize("keys", [{"v2g": True}, {"surplus_only": True}])
def test_a_slow_charger_starts_days_ahead(keys):
    car, warnings = run(keys | {"power_kw": 0.5, "targets": FRIDAY})
    assert car["ev_soc"]["2023-05-12 07:00"] >= 0.8 - 1e-6 and not warnings
    assert car["ev_soc"]["2023-05-09 23:00"] == pytest.approx(0.3, abs=1e-4)


def test_a_target_out_of_reach_is_reported():
    _, warnings = run({"power_kw": 1, "targets": FRIDAY}, "2023-05-12", days=1)
    assert warnings == ["2023-05-12: a: ev: 17.00 kWh short of its target"]


TRIPS = [
    {"days": "mon-thu", "away": ["08:00", "17:00"], "trip_kwh": 6},
    {"days": ["Friday"], "away": ["01:00", "05:00"], "trip_kwh": 35},
    {"days": "sat", "away": ["20:00", "04:00"], "trip_kwh": 8},
]


@pytest.mark.parametrize("surplus_only", [False, True])
def test_trips_differ_by_weekday_and_are_charged_for_in_time(surplus_only):
    # The clocks go forward during Saturday night's trip.
    car, warnings = run({"trips": TRIPS, "surplus_only": surplus_only}, "2023-03-23", days=4)
    driven = car["ev_kwh"] - np.diff(50 * car["ev_soc"], prepend=15)
    assert driven.groupby(car.index.date).sum().tolist() == pytest.approx([6, 35, 4, 4])
    assert not car["ev_kwh"][driven > 1e-6].any() and not warnings


def test_a_virtual_power_plant_counts_the_same_trips():
    trips = [{"days": "sat, sun", "away": ["09:00", "12:00"], "trip_kwh": 7}]
    homes = [{"id": "a", "ev": CAR | {"trips": trips, "surplus_only": True}}]
    result = run_vpp(street(homes=homes), days=7)
    assert result.study.members[0].load_kwh.sum() == pytest.approx(14)


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("7:30", (450, tuple(range(7)), None)),
        ("SAT–mon 07:30", (450, (0, 5, 6), None)),
        ("2023-05-12T07:30", (450, tuple(range(7)), "2023-05-12")),
        (datetime(2023, 5, 12, 7, 30), (450, tuple(range(7)), "2023-05-12")),
    ],
)
def test_a_deadline_may_be_daily_weekly_or_once(by, expected):
    target = TargetSection(soc=1, by=by).by
    assert (target.minute, target.weekdays, target.day) == expected


@pytest.mark.parametrize(
    ("ev", "words"),
    [
        ({"targets": [{"soc": 0.8, "by": "viernes 08:00"}]}, "no day of the week"),
        ({"targets": [{"soc": 0.8, "by": "Friday"}]}, "must be like"),
        ({"targets": [{"soc": 0.8, "by": "12/05/2023 08:00"}]}, "YYYY-MM-DD"),
        ({"targets": FRIDAY, "soc_max": 0.7}, "above soc_max"),
        ({"trips": [*TRIPS, {"days": "sun", "away": ["03:00", "09:00"]}]}, "overlap on Sunday"),
        ({"trips": TRIPS, "away": ["08:00", "09:00"]}, "either trips"),
        ({"surplus_only": True, "v2g": True}, "cannot also have v2g"),
    ],
)
def test_a_diary_that_cannot_be_read_or_kept_is_refused(ev, words):
    with pytest.raises(InputError, match=words):
        run(ev)


@pytest.mark.parametrize("ev", [{"targets": FRIDAY[0]}, {"trips": TRIPS[0]}, {"targets": "08:00"}])
def test_one_target_or_trip_without_its_brackets_is_explained(ev):
    with pytest.raises(InputError, match=r"must be a list, in \[ \]"):
        run(ev)
