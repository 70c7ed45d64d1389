"""A meter's exports, in each study that takes its file as a load."""

import pytest

import peerwatt

# By hour: it imports 1 kWh, and from 10:00 to 14:00 exports 2 instead.
IMPORTS = [1] * 10 + [0] * 4 + [1] * 10
EXPORTS = [0] * 10 + [2] * 4 + [0] * 10
NET = [bought - sold for bought, sold in zip(IMPORTS, EXPORTS, strict=True)]
# More than the exports at first, and then less.
PV_KW = [0] * 9 + [0.5, 3, 3, 1, 1] + [0] * 10
PRICES = {"buy_price": 0.2, "sell_price": 0.05}


def write_meter(path, exports=EXPORTS):
    rows = [
        f"2024-07-{day:02}T{hour:02}:00+02:00,{IMPORTS[hour]},{exports[hour]}"
        for day in (1, 2)
        for hour in range(24)
    ]
    path.write_text("\n".join(["time,consumption_kwh,export_kwh", *rows]))
    return {"file": str(path)}


@pytest.fixture
def meter(tmp_path):
    return write_meter(tmp_path / "meter.csv")


def community(day="2024-07-02", days=1, **home):
    scenario = {**PRICES, "homes": [{"id": "a", **home}]}
    return peerwatt.run_community(scenario, day, days=days, runtime="sim")


@pytest.mark.parametrize("key", [None, "pv", "wind"])
def test_a_member_is_billed_for_what_its_meter_read(meter, key):
    result = community(load=meter, **({key: {"daily_kw": PV_KW}} if key else {}))
    assert list(result.member_slots["metered_kwh"]) == pytest.approx(NET)
    assert result.total["cost"] == 20 * 0.2 - 8 * 0.05
    assert result.slots["generation_kwh"].sum() == (10.5 if key else 8)
    assert "exports" in result.notes[0]


def test_panels_given_with_a_meter_that_never_exported_are_new(tmp_path):
    result = community(load=write_meter(tmp_path / "m.csv", [0] * 24), pv={"daily_kw": PV_KW})
    assert result.member_slots["metered_kwh"].sum() == pytest.approx(20 - 8.5)


def test_a_real_meters_exports_are_sold(shared_data):
    file = shared_data / "meter" / "ide_2024-07.csv"
    rows = [line.split(";") for line in file.read_text().splitlines()[1 : 1 + 20 * 24]]
    net = [(int(row[4]) - int(row[5])) / 1000 for row in rows]
    result = community("2024-07-01", 20, load={"file": str(file)})
    assert list(result.member_slots["metered_kwh"]) == pytest.approx(net)
    assert result.total["cost"] < 0


@pytest.mark.parametrize("form", ["alone", "with pv", "with its own column", "sold by another"])
def test_a_bilateral_agent_sells_its_exports_once(meter, form):
    load = {"kind": "load", "demand": meter}
    column = {"kind": "pv", "available": meter | {"column": "export_kwh"}}
    agents = {
        "alone": [load],
        "with pv": [{"kind": "microgrid", "assets": [{"kind": "pv", "available": PV_KW}, load]}],
        "with its own column": [{"kind": "microgrid", "assets": [load, column]}],
        "sold by another": [load, column],
    }[form]
    agents = [agent | {"id": f"H{number}"} for number, agent in enumerate(agents)]
    grid = {"id": "grid", "kind": "grid", "p_max": 50, **PRICES}
    scenario = {"power_unit": "kW", "intervals": 24, "interval_minutes": 60}
    result = peerwatt.run(scenario | {"agents": [*agents, grid]}, runtime="sim")
    assert [one.dispatch["grid"] for one in result.intervals] == pytest.approx(NET, abs=1e-3)


@pytest.mark.parametrize("given", [{}, {"pv": {"daily_kw": PV_KW}}, {"pv_kwp": 2}])
def test_a_virtual_power_plant_adds_no_panels_to_those_behind_the_meter(meter, given):
    scenario = {**PRICES, "homes": [{"id": "a", "load": meter, **given}]}
    member = peerwatt.run_vpp(scenario, days=2).study.members[0]
    assert list(member.load_kwh - member.generation_kwh) == pytest.approx(NET * 2)
    assert "pv" not in member.sized
