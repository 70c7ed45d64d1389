from peerwatt.agents.runtime.publications import Round
from peerwatt.dashboard.state import KEPT_INTERVALS, KEPT_LOG_ENTRIES, PageState
from peerwatt.studies.p2p.outcome import IntervalResult
from tests.peerwatt.dashboard.watching import samples


def offer(page_state, agent, interval, round, imbalance=1.0):
    data = {"interval": interval, "round": round, "price": float(round), "imbalance": imbalance}
    page_state.add_round(agent, Round(**data))


def test_a_market_that_never_ends_takes_bounded_memory():
    page_state = PageState()
    for index in range(500):
        offer(page_state, "G1", index, 1)
        page_state.put_interval(IntervalResult(index, "agreed"))
        page_state.log("fault", "died", "G1", index)
    state = page_state.snapshot()
    assert [one["index"] for one in state["intervals"]] == list(range(500 - KEPT_INTERVALS, 500))
    assert len(state["log"]) == KEPT_LOG_ENTRIES
    assert page_state.interval(0) is None


def test_a_long_negotiation_is_thinned_evenly():
    page_state = PageState()
    for round in range(1, 1001):
        offer(page_state, "G1", 0, round, 2.0)
        offer(page_state, "L1", 0, round, -3.0)
    offers = page_state.interval(0)["offers"]
    assert page_state.snapshot()["negotiating"] == 0
    assert offers["round"] == offers["prices"]["L1"] == list(range(1, 1001, 4))
    assert set(offers["imbalance"]) == {5.0}


def test_one_event_at_many_agents_is_one_entry():
    page_state = PageState()
    for agent in ("H1", "H2", "H3", "H1"):
        page_state.log("fault", "went offline", agent)
    assert [entry["agents"] for entry in page_state.snapshot()["log"]] == [
        ["H1", "H2", "H3"],
        ["H1"],
    ]


def test_dropped_messages_keep_counting_across_a_restart():
    page_state = PageState()
    for totals in ({"stale": 2}, {"stale": 5, "malformed": 1}):
        page_state.metrics.count_drops("G1", totals)
    page_state.metrics.count_drops("G2", {"stale": 1})
    page_state.metrics.note_restart("G1")
    page_state.metrics.count_drops("G1", {"stale": 7})
    counted = samples(page_state.metrics_text().decode())
    assert counted["dropped_messages_total/stale"] == 5 + 1 + 7
    assert counted["dropped_messages_total/malformed"] == 1
