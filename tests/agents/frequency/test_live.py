import json
import math
from dataclasses import replace

import pytest

from peerwatt import load_scenario
from peerwatt.agents.frequency.live import Regulator
from peerwatt.agents.runtime.sim import Simulation
from peerwatt.studies.frequency.settings import live_config


def start(source, name, interval=0, **changes):
    """A regulator, and the notice that the real market gives its agent."""
    scenario, notices = load_scenario(source), {}

    def watch(happening):
        if happening.notice.kind == "setpoint":
            notices[happening.agent] = happening.notice

    simulation = Simulation(scenario.participants(), (), watcher=watch)
    for index in range(interval + 1):
        simulation.run_interval(index)
    config = json.loads(json.dumps(live_config(scenario, name)))
    return Regulator(config | changes), notices[name]


def started(**changes):
    regulator, notice = start("puerto-carreno", "MG1", 2, **changes)
    assert regulator.begin(notice, 0.0) == notice.asset_powers
    return regulator, notice


def test_storage_answers_first_and_pv_later():
    regulator, notice = started()
    assert regulator.read(60.02, 1.0) == notice.asset_powers
    storage = 3 * (0.316471 - 3.5 * 0.01 - 0.26)
    assert regulator.read(60.04, 2.0) == pytest.approx([-1.3, 0.3, storage], abs=1e-4)
    pv = (2 + 0.316471 - 1.5 * 0.47) / (2 / 0.3)
    assert regulator.read(60.5, 3.0) == pytest.approx([-1.3, pv, -0.2], abs=1e-4)
    assert regulator.read(59.5, 4.0) == pytest.approx([-1.3, 0.3, 0.2])


def test_droop_measures_the_rate_of_change():
    regulator, _ = started(control="droop")
    for tenth in range(11):
        powers = regulator.read(60 + 0.02 * tenth, tenth / 10)
    assert powers[1] == pytest.approx(0.3 - 0.3 * (20 * 0.17 + 7 * 0.2) / 60)


def test_it_returns_to_the_setpoint_when_readings_stop():
    regulator, notice = started()
    regulator.read(60.5, 1.0)
    assert regulator.wake_at == 6.0
    assert regulator.tick(5.9) is None
    assert regulator.tick(6.0) == notice.asset_powers
    assert regulator.wake_at is None
    assert regulator.tick(7.0) is None


def test_a_fresh_reading_carries_into_a_new_interval():
    regulator, notice = start("puerto-carreno", "MG1", 2)
    assert regulator.read(60.5, 0.0) is None
    assert regulator.begin(notice, 1.0)[2] == -0.2
    assert regulator.begin(notice, 900.0) == notice.asset_powers


@pytest.mark.parametrize("reading", [50.0, 0.0, 6000.0, math.nan, math.inf])
def test_an_unbelievable_reading_changes_nothing(reading):
    regulator, _ = started()
    with pytest.raises(ValueError, match="nominal_hz"):
        regulator.read(reading, 1.0)
    assert regulator.wake_at is None


def test_a_late_reading_is_dropped():
    regulator, _ = started()
    regulator.read(60.5, 2.0)
    assert regulator.read(59.5, 1.0) is None


def test_without_a_price_it_falls_back_on_droop():
    regulator, notice = started()
    regulator.begin(replace(notice, price=None, safe=True), 0.0)
    assert regulator.read(60.33, 1.0)[1] == pytest.approx(0.3 * (1 - 20 * 0.3 / 60))


def test_a_store_gives_no_more_than_it_holds():
    store = {"p_charge": 9, "p_discharge": 9, "value": 0.2, "elasticity": 100, "capacity": 0.2}
    agents = [
        {"id": "G", "kind": "generator", "p_max": 40, "cost_b": 0.2},
        {"id": "L", "kind": "load", "demand": 10},
        {"id": "B", "kind": "ess", **store},
    ]
    scenario = {"power_unit": "kW", "frequency": {"nominal_hz": 50}, "agents": agents}
    regulator, notice = start(scenario, "B")
    regulator.begin(notice, 0.0)
    powers = [regulator.read(49.5, float(second))[0] for second in range(200)]
    assert powers[0] == 9
    assert sum(powers) / 3600 == pytest.approx(0.1)
    assert regulator.charges(200.0) == pytest.approx([0], abs=1e-9)
    assert regulator.read(50.5, 200.0)[0] == -9


def test_an_agent_without_inverters_has_no_config():
    assert live_config(load_scenario("puerto-carreno"), "G1") is None
