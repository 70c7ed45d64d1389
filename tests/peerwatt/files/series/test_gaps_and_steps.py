import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource, reading

MADRID = "Europe/Madrid"


def table(values, start="2024-01-01", minutes=60, unit="kWh"):
    """None leaves a row out."""
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz=MADRID)
    pairs = zip(times, values, strict=True)
    return f"t,{unit}\n" + "".join(f"{t.isoformat()},{v}\n" for t, v in pairs if v is not None)


@pytest.mark.parametrize(
    ("fill", "expected", "filled"),
    [
        ("short", [1, 2, 3, 4, 5, np.nan, np.nan, np.nan, 9, 9], [True, False]),
        ("none", [1, np.nan, np.nan, 4, 5, np.nan, np.nan, np.nan, 9, 9], [False, False]),
        ("linear", [1, 2, 3, 4, 5, 6, 7, 8, 9, 9], [True, True]),
        ("zero", [1, 0, 0, 4, 5, 0, 0, 0, 9, 9], [True, True]),
    ],
)
def test_gaps_are_reported_and_filled_by_rule(read, fill, expected, filled):
    series = read(table([1, None, "", 4, 5, None, "n/a", None, 9, 9]), fill=fill)
    np.testing.assert_allclose(series.values, expected)
    assert [(gap.start.hour, gap.end.hour) for gap in series.gaps] == [(1, 3), (5, 8)]
    assert [gap.filled for gap in series.gaps] == filled
    assert (series.rows, series.total) == (5, 28)
    assert all("--fill" in warning for warning in series.warnings) and series.warnings


def test_the_week_rule_follows_the_clock(read):
    hours = pd.date_range("2024-03-24", "2024-04-03", freq="h", tz=MADRID).hour.tolist()
    holed = [*hours[:200], *[None] * 20, *hours[220:]]
    assert read(table(holed, "2024-03-24"), fill="week").values.tolist() == hours


def test_duplicates(read):
    same = table([1, 2, 3]) + "2024-01-01T01:00:00+01:00,2\n"
    series = read(same)
    assert (series.total, series.rows, series.duplicates) == (6, 3, 1)
    assert "1 duplicate row, from line 5" in series.warnings[0]
    with pytest.raises(InputError, match="line 5 is a duplicate of line 3"):
        read(same, duplicates="refuse")
    different = table([1, 2, 3]) + "2024-01-01T01:00:00+01:00,8\n"
    with pytest.raises(InputError, match=r"different values.*--duplicates"):
        read(different)
    kept = [read(different, duplicates=rule).values.iloc[1] for rule in ("first", "last", "mean")]
    assert kept == [2, 8, 5]


@pytest.mark.parametrize("step", [5, 20, 45, 60, 120, 1440])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26 07:15"])
def test_resampling_conserves_energy(read, start, step):
    values = np.random.default_rng(step).normal(1, 2, 300).round(4)
    series = read(table(values, start, 15))
    resampled = series.resample(step)
    assert resampled.values.sum() == pytest.approx(values.sum(), abs=1e-9)
    by_minute = pd.Series(
        np.repeat(values / 15, 15), pd.date_range(series.start, periods=4500, freq="min")
    )
    expected = by_minute.resample("D" if step == 1440 else f"{step}min").sum()
    assert resampled.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(resampled.values, expected, atol=1e-9)


def test_prices_are_averaged_and_repeated(read):
    series = read(table([-10, 30, 50, 70], unit="EUR/MWh"))
    np.testing.assert_allclose(series.resample(120).values, [0.01, 0.06])
    assert series.window("2024-01-01", "2024-01-01 01:00", 15).tolist() == [-0.01] * 4


@pytest.mark.parametrize(("unit", "hourly"), [("kWh", 2), ("EUR/kWh", 8), ("kW", 2)])
def test_a_change_from_hours_to_quarter_hours(read, unit, hourly):
    quarters = table([1] * 96, "2025-10-01", 15, unit).partition("\n")[2]
    series = read(table([8] * 240, "2025-09-21", 60, unit) + quarters)
    assert (series.step_minutes, series.gaps) == (15, ())
    assert series.values.tolist()[:961] == [hourly] * 960 + [0.25 if unit == "kW" else 1]


def test_a_window_must_be_covered(read):
    series = read(table([1, 2, None, None, None, 6, 7]))
    assert series.window("2024-01-01 00:30", "2024-01-01 01:30", 60).tolist() == [1.5]
    assert series.resample(120).values.isna().tolist() == [False, True, True, False]
    with pytest.raises(InputError, match=r"file0: .*gap at 2024-01-01 02:00.*--fill"):
        series.window("2024-01-01 01:00", "2024-01-01 06:00", 60)
    with pytest.raises(InputError, match="covers 2024-01-01 00:00 to 2024-01-01 07:00"):
        series.window("2024-01-01 06:00", "2024-01-01 08:00", 60)
    with pytest.raises(InputError, match="whole number"):
        series.window("2024-01-01 00:00", "2024-01-01 00:45", 30)


def test_a_source_is_read_on_its_own_clock_and_shown_on_the_scenarios(tmp_path):
    (tmp_path / "load.csv").write_text("t,kWh\n2024-01-01 00:00,1\n2024-01-01 01:00,2")
    plain = SeriesSource(file="load.csv").read(tmp_path, timezone="America/Bogota")
    own = SeriesSource(file="load.csv", timezone="utc").read(tmp_path, timezone="America/Bogota")
    assert plain.start.isoformat() == "2024-01-01T00:00:00-05:00"
    assert own.start.isoformat() == "2023-12-31T19:00:00-05:00"


def test_a_file_is_parsed_once_until_it_changes(tmp_path, monkeypatch):
    parsed = []
    original = reading.read_delimited
    monkeypatch.setattr(reading, "read_delimited", lambda text: parsed.append(1) or original(text))
    path = tmp_path / "homes.csv"

    def column(name):
        return SeriesSource(file="homes.csv", column=name, unit="kWh").read(tmp_path)

    path.write_text("t,a,b\n2024-01-01 00:00,1,2\n2024-01-01 01:00,1,2")
    edited = column("a").values
    edited.iloc[0] = 99
    assert (column("a").values.sum(), column("b").total, len(parsed)) == (2, 4, 1)
    path.write_text("t,a,b\n2024-01-01 00:00,5,2\n2024-01-01 01:00,1,2")
    assert (column("a").total, len(parsed)) == (6, 2)
