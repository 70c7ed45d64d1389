import subprocess
import sys

import numpy as np
import pytest

from peerwatt.errors import InputError
from peerwatt.files.matpower import read_matpower

BUSES = "1 3 0; 2 1 90"
UNIT = "1 0 0 0 0 1 100 1 100 0"


def write_case(folder, bus=BUSES, gen=UNIT, gencost="2 0 0 3 0.5 10 7", after=""):
    path = folder / "small.m"
    path.write_text(
        f"function mpc = small\nmpc.bus = [{bus}];\nmpc.gen = [{gen}];\n"
        f"mpc.gencost = [{gencost}];\n{after}"
    )
    return path


def agents(path):
    return {agent.pop("id"): agent for agent in read_matpower(path)["agents"]}


def clear_by_bisection(document):
    """The price at which supply meets demand, and the cost by duality."""
    units = [agent for agent in document["agents"] if agent["kind"] == "generator"]
    demand = sum(agent.get("demand", 0) for agent in document["agents"])
    low, high, a, b, c = (
        np.array([unit[key] for unit in units])
        for key in ("p_min", "p_max", "cost_a", "cost_b", "cost_c")
    )

    def supply(price):
        sloped = np.clip((price - b) / np.where(a > 0, a, 1), low, high)
        return np.where(a > 0, sloped, np.where(price > b, high, low))

    below, price = 0.0, 1e4
    for _ in range(80):
        middle = (below + price) / 2
        below, price = (middle, price) if supply(middle).sum() < demand else (below, middle)
    p = supply(price)
    return price, (a / 2 * p**2 + b * p + c).sum() - price * (p.sum() - demand)


@pytest.mark.parametrize(
    ("name", "price", "cost"),
    [
        ("case14", 39.0162, 7_642.59),
        ("case118", 39.3814, 125_947.88),
        ("pglib_opf_case14_ieee", 7.9210, 2_051.53),
        ("pglib_opf_case118_ieee", 25.7585, 93_026.73),
        ("pglib_opf_case300_ieee", 32.6213, 481_045.44),
    ],
)
def test_reference_prices_and_costs(shared_data, name, price, cost):
    document = read_matpower(shared_data / "grid" / f"{name}.m")
    assert (document["name"], document["power_unit"]) == (name, "MW")
    assert clear_by_bisection(document) == pytest.approx((price, cost), rel=1e-5)


def test_units_and_loads_of_every_kind(tmp_path):
    path = write_case(
        tmp_path,
        bus="1 3 0; 2 1 90; 3 1 -5; 4 4 70",
        gen="""1 0 0 0 0 1 100 0 100 0
               1 0 0 0 0 1 100 1 100 20
               4 0 0 0 0 1 100 1 100 0
               2 0 0 0 0 1 100 1 0 0
               2 0 0 0 0 1 100 1 0 0
               2 0 0 0 0 1 100 1 0 -30""",
        gencost="""2 0 0 3 -1 1 0
                   2 0 0 3 0.5 10 7
                   2 0 0 2 1 0 0
                   2 0 0 2 9 0 0
                   2 0 0 1 4 0 0
                   2 0 0 2 50 0 0""",
    )

    def unit(*numbers):
        keys = ("p_min", "p_max", "cost_a", "cost_b", "cost_c")
        return {"kind": "generator", **dict(zip(keys, numbers, strict=True))}

    assert agents(path) == {
        "G2": unit(20, 100, 1, 10, 7),
        "G5": unit(0, 0, 0, 0, 4),
        "G6": unit(-30, 0, 0, 50, 0),
        "L2": {"kind": "load", "demand": 90},
        "L3": unit(5, 5, 0, 0, 0),
    }


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ("3 0 0 50 500 100 1500", [[0, 0], [50, 500], [100, 1500]]),
        ("3 10 200 50 600 60 800", [[0, 100], [10, 200], [50, 600], [60, 800], [100, 1600]]),
        ("3 0 0 50 500 200 3500", [[0, 0], [50, 500], [100, 1500]]),
        ("3 0 0 33.3333 333.3334 100 1000", [[0, 0], [100, 1000]]),
    ],
)
def test_cost_points_span_the_units_range(tmp_path, points, expected):
    unit = agents(write_case(tmp_path, gencost=f"1 0 0 {points}"))["G1"]
    assert unit == {"kind": "generator", "p_min": 0, "p_max": 100, "cost_points": expected}


def test_an_unlimited_unit_can_serve_all_demand(tmp_path):
    unit = agents(write_case(tmp_path, gen="1 0 0 Inf -Inf 1 100 1 Inf 0"))["G1"]
    assert 90 < unit["p_max"] < float("inf")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_matlab_syntax_and_encodings(tmp_path, encoding):
    path = tmp_path / "typed.m"
    path.write_text(
        "% Carreño: mpc.gen = [9];\n%{\nmpc.bus = [9 9 9];\n%}\n"
        "mpc.bus = [ ... buses\n 1, 3, 0 % slack ]\n 2, 1, ...\n 9e1\n];\n"
        f"mpc.gen=[{UNIT}]\nmpc.gencost = [2 0 0 4 0 .5 10 7; 2 0 0 3 9 9 9];\n"
        "mpc.bus_name = {'a'; 'b'};\nmpc.bus(:, VMAX) = 1.1;\n",
        encoding=encoding,
        newline="\r\n",
    )
    assert agents(path) == agents(write_case(tmp_path))


def test_loads_listed_in_kilowatts_are_converted(tmp_path):
    path = write_case(tmp_path, after="mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;")
    assert agents(path)["L2"]["demand"] == pytest.approx(0.09)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gencost": "1 0 0 3 0 0 50 1000 100 1500"}, "line 4.*G1.*not convex.*50 MW"),
        ({"gencost": "1 0 0 3 0 0 50 10 40 15"}, "do not rise"),
        ({"gencost": "2 0 0 3 -1 10 0"}, "not convex"),
        ({"gencost": "2 0 0 4 1 1 1 1"}, "second degree"),
        ({"gencost": "2 0 0 1e12 1 1"}, "needs 7 columns"),
        ({"gencost": "3 0 0 2 1 1"}, "cost model 3"),
        ({"gencost": ""}, "no mpc.gencost"),
        ({"gen": f"{UNIT}; {UNIT}"}, "2 rows and mpc.gencost 1"),
        ({"gen": "7 0 0 0 0 1 100 1 100 0"}, "bus 7 is not in"),
        ({"gen": "1 0 0 0 0 1 100 1 10 20"}, "Pmin 20 above Pmax 10"),
        ({"gen": "1 0 0 0 0 1 100 0 10 0"}, "no generator is in service"),
        ({"bus": "1 3 0; 2 1 NaN"}, "line 2.*finite number"),
        ({"bus": "1 3 0; 2 1 21,7"}, "has 4 columns"),
        ({"bus": "1 3 0; 1 1 5"}, "number of its own"),
        ({"bus": ""}, "not a MATPOWER case"),
        ({"after": "mpc.gen(1, PMAX) = 5;"}, "line 5.*savecase"),
        ({"after": "mpc = scale_load(2, mpc);"}, "line 5.*savecase"),
        ({"after": "mpc.gen = [1 2"}, "no closing"),
    ],
)
def test_bad_cases_name_the_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=f"small.m: .*{message}"):
        read_matpower(write_case(tmp_path, **change))


def test_cases_and_sources_load_without_pandas():
    code = (
        "import sys, peerwatt.files.matpower; from peerwatt.files.series import SeriesSource;"
        "SeriesSource(file='a.csv', unit='kW', timezone='UTC'); print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_loads_scaled_by_a_named_power_factor(tmp_path, shared_data):
    assert agents(shared_data.parent / "cases/omie/power_factor.m")["L2"]["demand"] == 0.85
    scaling = "mpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    assert agents(write_case(tmp_path, after=f"pf = .5; {scaling}"))["L2"]["demand"] == 45
    for unknown in ("{}", "{} pf = 0.5;", "pf = cos(1); {}", "pf = 1; pf = 0.5; {}", "pf = 0; {}"):
        with pytest.raises(InputError, match=r"changes mpc\.bus with code"):
            read_matpower(write_case(tmp_path, after=unknown.format(scaling)))
