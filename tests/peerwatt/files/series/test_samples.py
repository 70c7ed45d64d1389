"""Small files in the layouts of real exports, each with its known result."""

import pytest

from peerwatt.files.series import read_series

FEBRUARY_2 = "2026-02-02T00:00:00+01:00"


@pytest.fixture
def sample(shared_data):
    return lambda name, **settings: read_series(
        shared_data.parent / "cases/files" / name, **settings
    )


@pytest.mark.parametrize(
    ("name", "settings", "start", "intervals", "total", "extras", "warning"),
    [
        ("step_10_then_1.csv", {"column": "Active energy Wh (A)"}, "2025-02-03T00:00:00+00:00",
         1500, 15, {"export_kwh": 0}, "10-minute rows were spread"),
        ("running_total.csv", {}, "2025-02-03T00:00:00+01:00", 72, 24, {}, "running total"),
        ("register_rows.csv", {}, "2025-02-17T00:00:00+01:00", 96, 24, {"export_kwh": 4.8}, ""),
        ("ha_history.csv", {"unit": "kWh"}, "2025-02-03T00:00:00+00:00", 24, 6, {}, "irregular"),
        ("datadis_0000.json", {}, FEBRUARY_2, 48, 6.6, {"export_kwh": 0}, "none at 24:00"),
        ("ufd.csv", {}, FEBRUARY_2, 48, 6.6, {"export_kwh": 4}, ""),
        ("F1_0000_20250218_20250220.1", {}, "2025-02-18T00:00:00+01:00", 24, 48,
         {"export_kwh": 0, "reactive_kvarh": 24, "capacitive_kvarh": 0}, ""),
        ("day_rows_96.csv", {"unit": "kWh"}, "2025-02-17T00:00:00+01:00", 288, 28.8, {},
         "each day"),
        ("two_tariff_columns.csv", {}, "2025-02-03T00:00:00+01:00", 24, 8, {}, "time zone"),
        ("month_day_hour.csv", {"year": 2023}, "2023-01-01T00:00:00+01:00", 48, 4, {}, "standard"),
        ("unlabelled_total.csv", {}, "2025-02-03T00:00:00+01:00", 24, 12, {}, "Left out 1 row"),
    ],
)  # fmt: skip
def test_energy(sample, name, settings, start, intervals, total, extras, warning):
    series = sample(name, **settings)
    assert (series.start.isoformat(), len(series.values), series.gaps) == (start, intervals, ())
    assert (series.total, series.values.sum()) == pytest.approx((total, total))
    assert {key: extra.sum() for key, extra in series.extras.items()} == pytest.approx(extras)
    assert warning in " ".join(series.warnings) if warning else not series.warnings


def test_the_blank_spring_row(sample):
    series = sample("entsoe_spring.csv")
    assert (len(series.values), series.gaps, series.warnings) == (47, (), ())
    assert series.start.isoformat() == "2025-03-30T00:00:00+01:00"
    assert series.values["2025-03-31T12:00+02:00"] == 0.046


def test_sin_dato_is_a_gap(sample):
    series = sample("sin_dato.csv")
    assert (series.rows, series.total) == (47, pytest.approx(6.5))
    assert [gap.start.isoformat() for gap in series.gaps] == ["2026-02-03T05:00:00+01:00"]
