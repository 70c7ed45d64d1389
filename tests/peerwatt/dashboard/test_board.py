from peerwatt.dashboard.board import KEPT_INTERVALS, KEPT_LOG_ENTRIES, Board
from peerwatt.p2p.result import IntervalResult
from tests.peerwatt.dashboard.watching import samples


def offer(board, agent, interval, round, imbalance=1.0):
    data = {"interval": interval, "round": round, "price": float(round), "imbalance": imbalance}
    board.add_round(agent, data)


def test_a_market_that_never_ends_takes_bounded_memory():
    board = Board()
    for index in range(500):
        offer(board, "G1", index, 1)
        board.put_interval(IntervalResult(index, "agreed"))
        board.log("fault", "died", "G1", index)
    state = board.state()
    assert [one["index"] for one in state["intervals"]] == list(range(500 - KEPT_INTERVALS, 500))
    assert len(state["log"]) == KEPT_LOG_ENTRIES
    assert board.interval(0) is None


def test_a_long_negotiation_is_thinned_evenly():
    board = Board()
    for round in range(1, 1001):
        offer(board, "G1", 0, round, 2.0)
        offer(board, "L1", 0, round, -3.0)
    offers = board.interval(0)["offers"]
    assert board.state()["negotiating"] == 0
    assert offers["round"] == offers["prices"]["L1"] == list(range(1, 1001, 4))
    assert set(offers["imbalance"]) == {5.0}


def test_one_event_at_many_agents_is_one_entry():
    board = Board()
    for agent in ("H1", "H2", "H3", "H1"):
        board.log("fault", "went offline", agent)
    assert [entry["agents"] for entry in board.state()["log"]] == [["H1", "H2", "H3"], ["H1"]]


def test_dropped_messages_keep_counting_across_a_restart():
    board = Board()
    for totals in ({"stale": 2}, {"stale": 5, "malformed": 1}):
        board.metrics.count_drops("G1", totals)
    board.metrics.count_drops("G2", {"stale": 1})
    board.metrics.note_restart("G1")
    board.metrics.count_drops("G1", {"stale": 7})
    counted = samples(board.metrics_text().decode())
    assert counted["dropped_messages_total/stale"] == 5 + 1 + 7
    assert counted["dropped_messages_total/malformed"] == 1
