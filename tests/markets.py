"""Reference cases and checks that several test modules share."""

import math
import tomllib

import pytest

import peerwatt
from peerwatt.files.tomlfile import locate

IEEE14_GENERATORS = {
    "G0": (332.4, 0.09, 1),
    "G1": (140, 0.08, 2),
    "G2": (100, 0.06, 3),
    "G3": (100, 0.07, 4),
    "G4": (100, 0.06, 4),
}
IEEE14_LOADS = {
    f"L{at}": demand
    for at, demand in enumerate([21.7, 94.2, 47.8, 7.6, 11.2, 29.5, 9.0, 3.5, 6.1, 13.5, 14.9])
}
IEEE14_AGENTS = [*IEEE14_GENERATORS, *IEEE14_LOADS]

PUERTO_CARRENO = [
    (0.270323, {"G1": 1.75806, "MG1": -0.46903, "MG2": -0.58903, "MG3": -0.70000}),
    (0.289677, {"G1": 2.24194, "MG1": -0.61097, "MG2": -0.73097, "MG3": -0.90000}),
    (0.316471, {"G1": 2.91176, "MG1": -0.83059, "MG2": -0.95059, "MG3": -1.13059}),
]


def ieee14_optimum(without=()):
    """The closed form: no generator reaches a limit, so all share one marginal cost."""
    units = {name: unit for name, unit in IEEE14_GENERATORS.items() if name not in without}
    loads = {name: -demand for name, demand in IEEE14_LOADS.items() if name not in without}
    price = (sum(b / a for _, a, b in units.values()) - sum(loads.values())) / sum(
        1 / a for _, a, _ in units.values()
    )
    powers = {name: (price - b) / a for name, (_, a, b) in units.items()}
    assert all(0 < powers[name] < p_max for name, (p_max, _, _) in units.items())
    return price, powers | loads


def assert_at(interval, price, dispatch, share=1e-4):
    largest = max(map(abs, dispatch.values()))
    assert interval.dispatch == pytest.approx(dispatch, abs=share * largest)
    assert interval.price == pytest.approx(price, rel=share)
    for name, power in interval.dispatch.items():
        sold = [trade.power for trade in interval.trades if trade.seller == name]
        bought = [-trade.power for trade in interval.trades if trade.buyer == name]
        assert power == math.fsum(sold + bought)


def simulate(scenario, *faults, **options):
    return peerwatt.run(scenario, runtime="sim", faults=faults, **options)


def bundled(name, **keys):
    return tomllib.loads(locate(name).read_text()) | keys


def generator(name, p_max, cost_b, cost_a=0, **keys):
    return {
        "id": name,
        "kind": "generator",
        "p_max": p_max,
        "cost_a": cost_a,
        "cost_b": cost_b,
    } | keys


def load(name, demand, **keys):
    return {"id": name, "kind": "load", "demand": demand} | keys


def kill(agent, round=0, interval=0, **keys):
    return {"kind": "kill", "agent": agent, "interval": interval, "round": round} | keys
