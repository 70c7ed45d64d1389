import codecs

import pytest

import peerwatt
from peerwatt.scenario.faults import load_plan
from tests.markets import generator, load, simulate

GOOD = """name = "añil"
intervals = 2

[[agents]]
id = "G1"
kind = "generator"
p_max = 5
cost_b = 1

[[agents]]
id = "L1"
kind = "load"
demand = [1, 2]

[[agents]]
id = "M1"
kind = "microgrid"
assets = [{ kind = "ess", p_charge = 1, p_discharge = 1, value = 1, elasticity = 3 }]
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p_max = 5", "p_max = 5\np_maks = 1", r"agents\['G1'\]\.p_maks: unknown key.*'p_max'"),
        ("intervals = 2", "intervals = 2\nintervalls = 2", "intervalls: unknown key"),
        ("p_max = 5", "p_max = 5\np_min = 6", r"agents\['G1'\]\.p_min: 6 is above p_max"),
        ("p_max = 5", "", r"agents\['G1'\]\.p_max: this key is required"),
        ('"L1"', '"G1"', r"\['G1'\]\.id: duplicate id"),
        ('"L1"', '"g1"', "duplicate id"),
        ("cost_b = 1", "cost_b = nan", r"cost_b: must be a finite number"),
        ("[1, 2]", "[1, inf]", r"demand\[1\]: must be a finite number"),
        ("cost_b = 1", 'cost_b = "1,5"', r"cost_b: must be a valid number, not '1,5'"),
        ("cost_b = 1", "cost_b = true", r"cost_b: must be a valid number"),
        ("[1, 2]", "[1, 2, 3]", r"demand: the list has 3 values, and intervals is 2"),
        ("[1, 2]", "[1, -2]", r"demand: must not be negative, and is -2 in interval 1"),
        ("[1, 2]", "1\ncost_b = 3", "cost_b: only a flexible load"),
        ("[1, 2]", '{ file = "gone.csv" }', r"demand: .*gone\.csv"),
        ('"L1"', '"L/1"', r"\.id: 'L/1' is unfit for a topic"),
        ('"L1"', '"L#"', "unfit for a topic"),
        ('"L1"', '"L.1"', "unfit for a topic"),
        ('"L1"', '"L1\\n"', "unfit for a topic"),
        ('"load"', '"lode"', r"'kind' must be one of .*not 'lode'"),
        ("elasticity = 3", "elasticity = 0", r"assets\[0\]\.elasticity: must be above 0"),
        ("elasticity = 3", "elasticity = 3, soc_start = 1", "soc_start: .*Add capacity"),
        ("cost_b = 1", "cost_points = [[0, 0], [1, 5], [5, 6]]", "cost_points: .*convex"),
        (
            "intervals = 2",
            "intervals = 2\nlinks = [{ between = ['G1', 'L1'] }]",
            "links: .*disconnected.*M1",
        ),
        (
            "intervals = 2",
            "intervals = 2\nlinks = [{ between = ['G1', 'X'] }]",
            r"links\[0\]\.between: no agent",
        ),
        ("intervals = 2", "intervals = 1000000000", "intervals: must be less"),
        ("intervals = 2", "intervals = 2\nformat = 2", "format: must be 1"),
        ("intervals = 2", "intervals = = 2", "not valid TOML.*line 2"),
    ],
)
def test_a_bad_scenario_names_the_file_and_the_key(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(GOOD.replace(old, new), encoding="utf-8")
    with pytest.raises(peerwatt.InputError, match=rf"bad\.toml: .*{message}"):
        peerwatt.load_scenario(path)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + GOOD.replace("\n", "\r\n").encode(),
        GOOD.encode("utf-16"),
        GOOD.encode("cp1252"),
    ],
    ids=["bom-crlf", "utf-16", "cp1252"],
)
def test_a_file_reads_the_same_whichever_editor_saved_it(tmp_path, raw):
    (tmp_path / "saved.toml").write_bytes(raw)
    (tmp_path / "clean.toml").write_bytes(GOOD.encode())
    assert peerwatt.load_scenario(tmp_path / "saved.toml") == peerwatt.load_scenario(
        tmp_path / "clean.toml"
    )


def test_files_become_the_scenario_s_units_and_step(tmp_path):
    rows = [f"2025-01-01T0{hour}:00+01:00,{500 * (hour + 1)},0.{hour + 1}" for hour in range(3)]
    (tmp_path / "data.csv").write_text("\n".join(["time,use (kWh),price (EUR/kWh)", *rows]))
    (tmp_path / "market.toml").write_text("""
        intervals = 3
        interval_minutes = 30
        start = 2025-01-01T01:00:00+01:00
        [[agents]]
        id = "grid"
        kind = "grid"
        p_max = 9
        sell_price = 0
        buy_price = { file = "data.csv", column = "price (EUR/kWh)" }
        [[agents]]
        id = "L"
        kind = "load"
        demand = { file = "data.csv", column = "use (kWh)", scale = 2 }
    """)
    intervals = simulate(tmp_path / "market.toml").intervals
    assert [one.dispatch["grid"] for one in intervals] == pytest.approx([2, 2, 3], rel=1e-4)
    assert [one.price for one in intervals] == pytest.approx([200, 200, 300], rel=1e-4)
    assert intervals[2].start == "2025-01-01T02:00:00+01:00"


def test_a_day_of_25_hours_from_real_files(shared_data):
    prices = {"file": str(shared_data / "esios" / "pvpc_2023.csv")}
    sun = {"file": str(shared_data / "pvgis" / "badajoz_2023.csv"), "kwp": 1}
    grid = {"id": "grid", "kind": "grid", "p_max": 9, "sell_price": 0, "buy_price": prices}
    day = {
        "start": "2023-10-29",
        "timezone": "Europe/Madrid",
        "intervals": 25,
        "interval_minutes": 60,
    }
    agents = [grid, {"id": "roof", "kind": "pv", "available": sun}, load("L", 2)]
    intervals = simulate(day | {"power_unit": "kW", "agents": agents}).intervals
    assert [one.start[11:] for one in intervals[2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]
    published = peerwatt.read_series(prices["file"]).values["2023-10-29"]
    assert [one.price for one in intervals] == pytest.approx(list(published), rel=1e-4)
    assert intervals[0].dispatch["roof"] == 0 < intervals[14].dispatch["roof"] < 1


def test_a_price_file_cannot_pass_for_a_demand(tmp_path):
    (tmp_path / "p.csv").write_text(
        "time,price (EUR/MWh)\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,2\n"
    )
    agents = [generator("G", 1, 1), load("L", {"file": str(tmp_path / "p.csv")})]
    with pytest.raises(peerwatt.InputError, match="demand: the file holds EUR/kWh"):
        peerwatt.load_scenario({"agents": agents})


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "kill"}, "agent: a kill fault needs"),
        ({"kind": "kill", "agent": "X"}, "agent: no agent has the id 'X'"),
        ({"kind": "kill", "agent": "A", "rate": 0.5}, "rate: a kill fault does not take"),
        ({"kind": "kill", "agent": "A", "interval": 2}, "interval: the run's intervals are 0 to 1"),
        ({"kind": "loss", "rate": 20}, "rate: must be less than or equal to 1"),
        ({"kind": "partition"}, "groups: a partition needs"),
        ({"kind": "explode"}, "kind: must be 'kill'"),
    ],
)
def test_a_bad_fault_plan_names_the_key(fault, message):
    with pytest.raises(peerwatt.InputError, match=rf"faults\[0\]\.{message}"):
        load_plan([fault], ["A", "B"], 2)
