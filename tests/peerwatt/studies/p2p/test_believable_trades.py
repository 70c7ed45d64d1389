"""Who resells, and how ties are shared, in the market and in the central solver alike."""

import pytest

import peerwatt
from scripts.synthetic_markets import random_market
from tests.markets import bundled, generator, load, simulate

both_ways = pytest.mark.parametrize("clear", [simulate, peerwatt.solve])


def resellers(interval):
    return {trade.seller for trade in interval.trades} & {trade.buyer for trade in interval.trades}


@both_ways
@pytest.mark.parametrize("scenario", ["starter", "puerto-carreno", *range(12)])
def test_where_all_are_linked_at_no_fee_nobody_both_buys_and_sells(clear, scenario):
    market = scenario if isinstance(scenario, str) else random_market(scenario, 4 + scenario)
    for interval in clear(market).intervals:
        assert resellers(interval) == set()
        delivered = sum(power for power in interval.dispatch.values() if power > 0)
        assert sum(trade.power for trade in interval.trades) == pytest.approx(delivered)


@pytest.mark.parametrize(("seed", "agents", "decades"), [(97, 10, 5), (236, 9, 5), (678, 10, None)])
def test_keeping_to_one_side_neither_swings_nor_sticks(seed, agents, decades):
    spread = {"power_decades": decades, "price_decades": decades} if decades else {}
    (interval,) = simulate(random_market(seed, agents, **spread), verify=True).intervals
    assert interval.rounds <= 200
    assert interval.gap["dispatch"] < 1e-3


def round_a_fee(**keys):
    battery = {"id": "B", "kind": "ess", "p_charge": 0.01, "p_discharge": 0.01}
    battery |= {"value": 10, "elasticity": 1} | keys
    links = [{"between": ["G", "L"], "fee": 5}, {"between": ["G", "B"]}, {"between": ["B", "L"]}]
    return {"agents": [generator("G", 9, 20, 1), load("L", 3), battery], "links": links}


@both_ways
def test_a_relay_is_reported_and_one_that_dodges_a_fee_is_warned_of(clear):
    result = clear(round_a_fee())
    assert result.intervals[0].relayed == pytest.approx({"B": 2.99}, rel=1e-3)
    (note,) = result.notes
    assert "from G to L through B" in note and "resell = false" in note


@both_ways
@pytest.mark.parametrize("scenario", [round_a_fee(resell=False), round_a_fee() | {"resell": False}])
def test_an_agent_that_may_not_resell_carries_only_its_own(clear, scenario):
    result = clear(scenario)
    trades = {trade[:2]: trade.power for trade in result.intervals[0].trades}
    assert trades == pytest.approx({("G", "L"): 2.99, ("B", "L"): 0.01}, rel=1e-3)
    assert (result.notes, result.intervals[0].relayed) == ([], {})


@both_ways
def test_a_battery_that_may_not_resell_serves_a_load_rather_than_charge_for_a_little_gain(clear):
    battery = {"id": "B", "kind": "ess", "p_charge": 5, "p_discharge": 5}
    agents = [generator("G", 10, 10, 1), battery | {"value": 12, "elasticity": 1}, load("L", 3)]
    links = [{"between": ["G", "B"]}, {"between": ["B", "L"]}]
    (interval,) = clear({"resell": False, "agents": agents, "links": links}).intervals
    assert interval.dispatch == pytest.approx({"G": 0, "B": 3, "L": -3}, abs=1e-3)


def test_a_ban_on_resale_that_cannot_be_kept_is_refused():
    with pytest.raises(peerwatt.InputError, match="needs the method exact"):
        simulate(round_a_fee(resell=False), method="rci")
    with pytest.raises(peerwatt.InputError, match="may resell, as hubs"):
        simulate(bundled("ieee14", topology="grouped", resell=False))


@both_ways
@pytest.mark.parametrize("topology", ["full", "grouped"])
def test_demand_is_shed_pro_rata(clear, topology):
    demands = {"A": 8, "B": 4, "C": 0.5, "D": 7.5}
    agents = [generator("G", 6, 20, 1), generator("H", 4, 30)]
    agents += [load(name, demand) for name, demand in demands.items()]
    (interval,) = clear({"topology": topology, "price_cap": 500, "agents": agents}).intervals
    expected = {"G": 6, "H": 4} | {name: -demand / 2 for name, demand in demands.items()}
    assert interval.dispatch == pytest.approx(expected, abs=1e-3)
    assert (interval.price, interval.shed) == pytest.approx((500, 10), rel=1e-4)


@both_ways
def test_equal_costs_share_by_what_each_could_add(clear):
    sellers = [generator("A", 10, 40), generator("B", 4, 40, p_min=2), generator("C", 30, 40)]
    agents = [*sellers, generator("cheap", 3, 10), generator("dear", 9, 41), load("L", 15.5)]
    (interval,) = clear({"agents": agents}).intervals
    expected = {"A": 2.5, "B": 2.5, "C": 7.5, "cheap": 3, "dear": 0, "L": -15.5}
    assert interval.dispatch == pytest.approx(expected, abs=2e-3)
    assert interval.price == pytest.approx(40, rel=1e-4)


@both_ways
def test_sunshine_that_nobody_wants_is_curtailed_pro_rata(clear):
    roofs = [{"id": name, "kind": "pv", "available": kw} for name, kw in (("A", 9), ("B", 3))]
    (interval,) = clear({"agents": [*roofs, load("L", 4)]}).intervals
    assert interval.dispatch == pytest.approx({"A": 3, "B": 1, "L": -4}, abs=1e-3)


@both_ways
def test_shares_are_as_even_as_the_links_allow(clear):
    agents = [
        generator("G", 1, 20),
        generator("H", 6, 20),
        load("A", 4),
        load("B", 4),
        load("C", 4),
    ]
    pairs = ("G", "A"), ("G", "B"), ("H", "B"), ("H", "C")
    links = [{"between": list(pair)} for pair in pairs]
    (interval,) = clear({"agents": agents, "links": links}).intervals
    expected = {"G": 1, "H": 6, "A": -1, "B": -3, "C": -3}
    assert interval.dispatch == pytest.approx(expected, abs=1e-3)


def test_the_priced_terms_stand_if_sharing_takes_too_long():
    agents = [generator("G", 10, 20, 1), load("A", 8), load("B", 0.3), load("C", 4)]
    scenario = {"price_cap": 500, "agents": agents}
    (quick,) = simulate(scenario, latency_ms=1000).intervals
    (cut,) = simulate(scenario | {"deadline_seconds": quick.seconds}, latency_ms=1000).intervals
    assert (cut.status, cut.shed) == ("shortage", pytest.approx(2.3, rel=1e-3))
    assert cut.rounds < quick.rounds
