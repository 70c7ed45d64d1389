"""Other systems and events, against closed forms."""

import math

import numpy as np
import pytest

from peerwatt import InputError, load_scenario, run
from peerwatt.agents.frequency.live import Regulator
from peerwatt.agents.p2p.notices import TraderSetpoint
from peerwatt.studies.frequency.settings import live_config
from peerwatt.studies.frequency.study import simulate_frequency
from tests.peerwatt.studies.frequency.cases import (
    generator,
    island,
    puerto_carreno,
    respond,
    step,
    trip,
)

STORE = {"id": "S", "kind": "ess", "p_charge": 8, "p_discharge": 8, "value": 0.2, "elasticity": 20}


def test_machines_share_by_their_gains_at_50_hz():
    one = respond(island(), step("L", 14))
    assert one.final_hz == pytest.approx(-14 / 70)
    assert one.rocof_hz_per_s == pytest.approx(-14 * 50 / (2 * (500 + 180)))
    assert (one.devices["A"].final, one.devices["B"].final) == pytest.approx((28, 26), abs=1e-3)


def test_a_tripped_generator_takes_its_inertia_and_governor():
    one = respond(island(), trip("B", 2))
    assert not one.deviation_hz[one.seconds <= 2].round(9).any()
    assert one.final_hz == pytest.approx(-20 / 40, abs=1e-4)
    assert one.rocof_hz_per_s == pytest.approx(-20 * 50 / 1000, abs=1e-4)


def test_a_sequence_runs_in_order_of_time():
    one = respond(island(), step("L", -14, 40), trip("B", 20), step("L", 14), seconds=70)
    at = np.interp([19.9, 39.9, 70], one.seconds, one.deviation_hz)
    assert at == pytest.approx([-14 / 70, -34 / 40, -20 / 40], abs=1e-4)
    assert one.settling_seconds < 10


def test_load_damping_alone_gives_an_exponential_and_energy_balances():
    scenario = island(load_damping=2)
    scenario["agents"][:2] = [generator("A", 100, 1, 0)]
    one = respond(scenario, step("L", -4), seconds=60)
    kw_per_hz, inertia = 2 * 36 / 50, 2 * 100 / 50
    final, lag = 4 / kw_per_hz, inertia / kw_per_hz
    assert one.deviation_hz == pytest.approx(final * -np.expm1(-one.seconds / lag), abs=1e-4)
    assert one.settling_seconds == pytest.approx(lag * math.log(final / 0.01), abs=0.02)
    assert one.rocof_500ms_hz_per_s == pytest.approx(final * -math.expm1(-0.5 / lag) / 0.5, 1e-4)
    given = sum(device.energy_kwh for device in one.devices.values())
    assert given * 3600 == pytest.approx(inertia * final, rel=1e-4)
    assert one.devices["L"].final == pytest.approx(-40, abs=1e-4)


def test_an_emptied_store_leaves_the_rest_to_the_governors():
    store = STORE | {"capacity": 0.04, "discharge_efficiency": 0.9}
    one = respond(island(store), step("L", 14), control="price", seconds=60)
    assert np.interp(5, one.seconds, one.powers["S"]) > 5
    assert one.socs["S"].min() == one.devices["S"].soc_final == 0
    assert one.devices["S"].energy_kwh == pytest.approx(0.02 * 0.9, abs=1e-5)
    assert one.final_hz == pytest.approx(-14 / 70, abs=1e-4)


def test_it_starts_from_the_charge_that_earlier_intervals_left():
    scenario = island(STORE | {"capacity": 10, "value": 0.1}) | {"intervals": 3}
    before = run(scenario, runtime="sim").intervals[1].soc["S"][0]
    assert before < 0.45
    assert respond(scenario, step("L", 1), interval=2, seconds=1).socs["S"][0] == before


def test_a_stiff_system_gets_a_shorter_step():
    scenario = island(STORE | {"elasticity": 4000, "dynamics": {"ramp_rate": 1000}})
    options = {"events": [step("L", 4)], "control": "price"}
    result = simulate_frequency(scenario, seconds=3, **options)
    assert result.step_seconds < 0.005
    assert not result.notes
    finer = simulate_frequency(scenario, seconds=3, step_ms=result.step_seconds * 500, **options)
    assert finer.controls["price"].peak_hz == pytest.approx(result.controls["price"].peak_hz, 0.01)
    assert "--step-ms" in simulate_frequency(scenario, seconds=1, step_ms=10, **options).notes[0]


def test_a_live_agent_fed_the_trace_asks_for_the_simulated_powers():
    one = respond("puerto-carreno", step("MG3", -1.3), control="price", seconds=60)
    scenario = load_scenario("puerto-carreno")
    cleared = run(scenario, runtime="sim").intervals[2]
    regulator = Regulator(live_config(scenario, "MG1"))
    assets, powers = scenario.config("MG1").assets_in(2), cleared.asset_powers["MG1"]
    notice = TraderSetpoint(interval=2, price=cleared.price, asset_powers=powers, assets=assets)
    regulator.begin(notice, 0.0)
    for seconds, deviation in zip(one.seconds, one.deviation_hz, strict=True):
        powers = regulator.read(60 + deviation, seconds)
    simulated = [one.devices["MG1.pv"].final, one.devices["MG1.ess"].final]
    assert powers[1:] == pytest.approx(simulated, abs=1e-5)


def test_protection_waits_its_delay_and_can_cascade():
    scenario = island()
    scenario["agents"][1]["dynamics"] |= {"trip_below_hz": 49.85, "trip_delay_seconds": 1}
    one = respond(scenario, step("L", 14))
    crossed = one.seconds[np.argmax(one.deviation_hz < -0.15)]
    assert one.devices["B"].tripped_at_seconds == pytest.approx(crossed + 1, abs=0.021)
    assert one.final_hz == pytest.approx(-34 / 40, abs=1e-4)

    scenario["agents"][0]["dynamics"]["trip_below_hz"] = 49.5
    one = respond(scenario, step("L", 14))
    assert (one.outcome, one.final_hz) == ("collapsed", None)
    assert "no generator is left" in one.remark


@pytest.mark.parametrize("reconnect", [0, 0.5, 1])
def test_pv_trips_across_a_band_and_partly_comes_back(reconnect):
    keys = {"trip_above_hz": 50.1, "trip_band_hz": 0.5, "reconnect": reconnect}
    pv = {"id": "P", "kind": "pv", "available": 10, "dynamics": keys}
    one = respond(island(pv), step("L", -14), step("L", 14, 10))
    lost = (one.peak_hz - 0.1) / 0.5
    assert 0.1 < lost < 1
    assert one.pv_final == pytest.approx(10 * (1 - lost * (1 - reconnect)))


def test_an_oscillation_a_short_run_and_a_runaway_each_say_so():
    scenario = puerto_carreno()
    scenario["agents"][0]["dynamics"]["gain"] = 400
    one = respond(scenario, step("MG3", -0.2), seconds=120)
    assert (one.outcome, one.settling_seconds) == ("unsettled", None)
    assert "does not settle" in one.remark
    assert respond(island(), step("L", 1), seconds=2).outcome == "unsettled"
    assert "20% off nominal" in respond(island(), step("L", 200)).remark


def test_a_grid_keeps_its_power_until_it_trips():
    grid = {"id": "N", "kind": "grid", "buy_price": 0.13, "sell_price": 0, "p_max": 50}
    result = simulate_frequency(island(grid), events=[trip("N")], control="none", seconds=30)
    assert result.controls["none"].final_hz == pytest.approx(-14 / 70, abs=1e-4)
    assert "grid connection" in result.notes[0]


def test_gains_too_small_for_the_price_are_pointed_out():
    scenario = island({"id": "P", "kind": "pv", "available": 10})
    for machine in scenario["agents"][:2]:
        machine["cost_b"] = 50
    result = simulate_frequency(scenario, events=[step("L", -1)], seconds=1)
    assert "compensation_gain" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"events": [step("MG9", 1)]}, "Choose from G1, MG1"),
        ({"events": [trip("MG1.wind")]}, "MG1.load, MG1.pv, MG1.ess"),
        ({"events": [step("G1", 1)]}, "it has no load"),
        ({"events": [step("MG3", -1), step("MG3", -1, 5)]}, "only 0.3 MW"),
        ({"events": [trip("MG3"), step("MG3", 1, 5)]}, "already tripped"),
        ({"events": [step("MG3", math.nan)]}, r"events\[0\].power"),
        ({"events": []}, "no event"),
        ({"interval": 3}, "from 0 to 2"),
        ({"control": "fast"}, "price, droop, none"),
        ({"seconds": math.nan}, "--seconds"),
        ({"step_ms": 0}, "--step-ms"),
        ({"step_ms": 0.01, "seconds": 3000}, "device-steps"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate_frequency("puerto-carreno", **options)


@pytest.mark.parametrize(
    ("dynamics", "words"),
    [
        (None, r"agents\['B'\]: dynamics is missing"),
        ({"gain": 20}, "dynamics.inertia_seconds: this key is required"),
        ({"inertia_seconds": 3, "gain": 20, "fractions": [1, 1, 0, 0]}, "add up to 1"),
        ({"inertia_seconds": 3, "gain": 20, "trip_below_hz": 57}, "trip_below_hz: 57"),
        ({"inertia_seconds": 3, "gain": 20, "valve_max": 0.2}, "valve_max"),
    ],
)
def test_missing_or_impossible_data_is_named(dynamics, words):
    scenario = island()
    scenario["agents"][1]["dynamics"] = dynamics
    with pytest.raises(InputError, match=words):
        respond(scenario, step("L", 1))
