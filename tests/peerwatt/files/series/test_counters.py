"""Running totals and other readings at instants, written from a known energy by interval."""

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError

MADRID = "Europe/Madrid"


def load(intervals, seed=0):
    return np.random.default_rng(seed).gamma(2, 0.2, intervals).round(3)


def totals(energy, first=8000):
    return first + np.append(0, energy.cumsum())


def log(values, start="2025-01-13", step="h", header="Time,kWh"):
    times = pd.date_range(start, periods=len(values), freq=step, tz=MADRID)
    cells = (value if isinstance(value, str) else f"{value:.3f}" for value in values)
    return [header, *(f"{t:%F %T},{cell}" for t, cell in zip(times, cells, strict=True))]


def history(*rows):
    start = pd.Timestamp("2025-01-13")
    return "entity_id,state,last_changed\n" + "".join(
        f"sensor.{name},{state},{start + pd.Timedelta(seconds=at):%FT%T}.250Z\n"
        for name, state, at in rows
    )


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("step", ["h", "15min", "min"])
@pytest.mark.parametrize("first", [0, 8000])
@pytest.mark.parametrize("order", [1, -1])
def test_a_total_through_the_changes_of_the_clocks(read, start, step, first, order):
    energy = load(3000 if step == "min" else 200)
    header, *rows = log(totals(energy, first), start, step)
    series = read("\n".join([header, *rows[::order]]), timezone=MADRID)
    np.testing.assert_allclose(series.values, energy, atol=1e-9)
    assert (series.start, series.gaps) == (pd.Timestamp(start, tz=MADRID), ())
    assert "--readings interval" in series.warnings[0]


def test_a_total_in_whole_units_that_mostly_stands_still(read):
    values = np.floor(totals(load(3000) / 50))
    assert read("\n".join(log(values, step="min"))).total == values[-1] - values[0]


def test_a_total_that_starts_again_each_day(read):
    energy = load(24 * 5).reshape(5, 24)
    energy[:, -1] = 0
    values = np.column_stack([np.zeros(5), energy.cumsum(axis=1)[:, :-1]]).ravel()
    series = read("\n".join(log(values)))
    np.testing.assert_allclose(series.values, energy.ravel()[:-1], atol=1e-9)
    assert "starts again from zero 4 times, from line 26" in " ".join(series.warnings)


@pytest.mark.parametrize(
    ("rows", "change", "lost", "warning"),
    [
        (slice(20, 23), lambda total: 0, None, "Left out 3 readings"),
        (slice(20, 21), lambda total: 99999, None, "Left out 1 reading"),
        (slice(20, 26), lambda total: "unavailable", None, "pause 1 time, for up to 7 hours"),
        (slice(20, None), lambda total: total - 6000, 19, "jumps 1 time, from line 22"),
        (slice(20, None), lambda total: total + 60000, 19, "jumps 1 time, from line 22"),
        (slice(0, 1), lambda total: 0, 0, "jumps 1 time, from line 3"),
    ],
)
def test_faults_of_a_total_are_no_energy(read, rows, change, lost, warning):
    energy = load(72)
    values = totals(energy).tolist()
    values[rows] = map(change, values[rows])
    series = read("\n".join(log(values)))
    assert series.total == pytest.approx(energy.sum() - (0 if lost is None else energy[lost]))
    assert warning in " ".join(series.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_energy_by_interval_is_never_taken_for_a_total(read, seed):
    hours = np.arange(96)
    sun = np.maximum(np.sin((hours % 24 - 6) / 12 * np.pi), 0)
    for values in (
        load(96, seed),
        sun * (1 + load(96, seed)),
        900 + 40 * load(96, seed),
        hours * 0,
    ):
        series = read("\n".join(log(values)), timezone=MADRID)
        assert (series.total, series.warnings) == (pytest.approx(values.sum(), abs=0.05), ())


def test_a_doubtful_total_names_the_setting_and_a_setting_overrules(read):
    ramp = "\n".join(log(np.arange(60) / 2))
    assert "--readings counter" in read(ramp).warnings[-1]
    assert read(ramp, readings="counter").total == 29.5
    assert "--readings counter" in read("\n".join(log([9, 20, 28, 41, 50, 64, 71]))).warnings[-1]
    assert read("\n".join(log([5000, 5001, 5003, 5004])), readings="interval").total == 20008
    with pytest.raises(InputError, match="must be energy"):
        read(ramp, readings="counter", unit="kW")


def test_a_net_total_falls_while_it_exports(read):
    energy = load(72) - 0.3
    content = "\n".join(log(totals(energy)))
    assert "--readings counter" in read(content).warnings[-1]
    np.testing.assert_allclose(read(content, readings="counter").values, energy, atol=1e-9)


def test_homewizard_has_a_total_for_each_tariff(read):
    day = (np.arange(192) // 4 % 24 >= 7) * 1
    bought, sold = load(192), load(192, 1) * day
    parts = [totals(flow * share) for flow in (bought, sold) for share in (1 - day, day)]
    cells = [",".join(f"{value:.3f}" for value in row) + ",350" for row in zip(*parts, strict=True)]
    header = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    series = read("\n".join(log([*cells, ",,,,"], step="15min", header=header)))
    np.testing.assert_allclose(series.values, bought, atol=1e-9)
    np.testing.assert_allclose(series.extras["export_kwh"], sold, atol=1e-9)


def test_a_total_is_not_paired_with_energy_by_interval(read):
    cells = [f"{a:.3f},{b:.3f}" for a, b in zip(load(49), totals(load(48)), strict=True)]
    series = read("\n".join(log(cells, header="time,import kWh,export kWh")))
    assert not series.extras and "only one is a running total" in series.warnings[0]


def test_a_history_of_several_sensors(read, follow):
    seconds = np.sort(np.random.default_rng(1).choice(np.arange(1, 7200), 500, replace=False))
    grid = [("grid", 300 + at / 1800, at) for at in [0, *seconds.tolist(), 7200]]
    grid[100] = ("grid", "unavailable", grid[100][2])
    content = history(*grid, ("door", "on", 5), ("door", "off", 9))
    (series,) = follow(content, unit="kWh")
    assert (series.step_minutes, series.layout) == (15, "Home Assistant history")
    np.testing.assert_allclose(series.values, [0.5] * 8)
    hourly = read(content, column="sensor.grid", unit="Wh", step_minutes=60)
    np.testing.assert_allclose(hourly.values, [0.002] * 2)


def test_a_history_of_power_holds_each_state(read):
    states = [(1000, 0), (4000, 900), (0, 1800), ("unknown", 3600), (500, 7200), (0, 10800)]
    content = history(*(("power", *state) for state in states))
    series = read(content, unit="W", step_minutes=60, fill="none")
    np.testing.assert_allclose(series.values, [1.25, np.nan, 0.5])


def test_a_history_of_energy_that_is_no_total_asks(follow):
    content = history(*(("hourly", value, 3600 * n) for n, value in enumerate([2, 1, 3, 1, 2, 1])))
    assert follow(content, unit="kWh")[1].total == 10


def test_irregular_stamps_get_advice_that_fits_the_unit(follow):
    times = ["00:00:00", "00:07:00", "00:14:00", "00:31:00", "01:00:00"]

    def table(unit, values):
        return f"t,{unit}\n" + "".join(
            f"2025-01-13 {t},{v}\n" for t, v in zip(times, values, strict=True)
        )

    assert [series.total for series in follow(table("kW", [2] * 5))] == [2]
    assert [series.total for series in follow(table("kWh", [1, 2, 4, 5, 7]))] == pytest.approx([6])
    assert follow(table("kWh", [3, 1, 4, 1, 5])) == []


def test_statistics_are_totals_at_the_end_of_their_hour(read):
    energy = load(30)
    times = pd.date_range("2025-01-13", periods=30, freq="h")
    rows = [
        f"sensor.grid\t{t:%d.%m.%Y %H:%M}\tWh\t{1000 * total + 7e6:.0f}\t{1000 * total:.0f}"
        for t, total in zip(times, energy.cumsum(), strict=True)
    ]
    rows += [f"sensor.gas\t{t:%d.%m.%Y %H:%M}\tm³\t5\t1" for t in times]
    series = read("\n".join(["statistic_id\tstart\tunit\tstate\tsum", *rows]), column="sensor.grid")
    assert series.start.isoformat() == "2025-01-13T01:00:00+01:00"
    np.testing.assert_allclose(series.values, energy[1:])


def test_the_energy_dashboards_download(read):
    content = (
        "entity_id,type,unit,2025-01-13T00:00:00.000Z,2025-01-13T01:00:00.000Z\n"
        "sensor.low,grid_consumption,kWh,1.5,0\nsensor.high,grid_consumption,kWh,0,2\n"
        "sensor.cost,grid_consumption_cost,EUR,0.3,0.4\nsensor.out,grid_return,kWh,0,0.25\n"
        "sensor.pv,solar_production,kWh,0,4\n"
    )
    series = read(content)
    assert (series.values.tolist(), series.extras["export_kwh"].tolist()) == ([1.5, 2], [0, 0.25])
    assert read(content, column="sensor.pv").total == 4


@pytest.mark.parametrize("faulty", [[-1], [-9999, -9999], [65535, 0], [4000, 2000], [0, 65535, 3]])
def test_a_few_faulty_readings_in_a_row_are_left_out(read, faulty):
    energy = load(100)
    values = totals(energy)
    values[50 : 50 + len(faulty)] = faulty
    series = read("\n".join(log(values)), timezone=MADRID)
    assert series.values.sum() == pytest.approx(energy.sum())
    assert any(f"Left out {len(faulty)} reading" in warning for warning in series.warnings)


def test_a_charger_s_total_stands_still_for_days(read):
    energy = np.zeros(240)
    energy[[20, 21, 22, 140, 141, 142]] = 7
    series = read("\n".join(log(totals(energy, 300))), timezone=MADRID)
    np.testing.assert_allclose(series.values, energy)


def test_a_few_readings_taken_by_hand_are_not_summed_in_silence(read):
    text = "date,kWh\n2025-01-01,412\n2025-01-04,447\n2025-01-05,456\n2025-01-10,519\n"
    assert any("--readings counter" in warning for warning in read(text).warnings)
    assert read(text, readings="counter").values.sum() == pytest.approx(107)


def test_a_surge_that_may_be_a_new_meter_is_pointed_out(read):
    values = totals(load(100))
    values[50:] += 500
    series = read("\n".join(log(values)), timezone=MADRID)
    assert any("faster than usual" in w and "line 52" in w for w in series.warnings)
