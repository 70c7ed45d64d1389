"""The root closes only a round that everyone could accept."""

import pytest

from peerwatt.agents.p2p.messages import Offer
from peerwatt.agents.p2p.tally import Tally


def offer(root="R", links=2, depth=1, to_parent=True, span=(0, 0), checked=0):
    return Offer(0, 0, 9, 0.0, 0.0, 1.0, root, links, depth, to_parent, *span, checked)


@pytest.mark.parametrize(
    ("first", "second", "agreed"),
    [((2, 8), (3, 7), 7), ((7, 8), (3, 7), 7), ((8, 8), (3, 7), None), ((2, 8), (0, 0), None)],
)
def test_the_agreed_round_lies_in_every_childs_span(first, second, agreed):
    root = Tally("R", 2, ["A", "B"], [1, 1])
    root.count(9, [offer(span=first), offer(span=second)], settled=True)
    assert root.agreed_round == agreed


def test_the_roots_own_span_starts_after_its_last_unsettled_round():
    root = Tally("R", 2, ["A"], [1])
    for round, settled, agreed in ((7, False, None), (8, True, None), (9, True, 8)):
        root.count(round, [offer(span=(2, round - 1))], settled)
        assert root.agreed_round == agreed


def test_nothing_is_agreed_while_a_neighbour_follows_another_root():
    root = Tally("R", 2, ["A", "B"], [1, 1])
    root.count(9, [offer(span=(2, 8)), offer("Z", 1, to_parent=False)], settled=True)
    assert root.agreed_round is None


def test_an_agent_follows_the_best_linked_root_that_it_hears_of():
    tally = Tally("X", 2, ["A", "B"], [3, 3])
    assert (tally.root, tally.parent, tally.depth) == ("A", "A", 1)
    tally.count(2, [offer("A", 3, 0, False), offer("R", 5, 2, False)], settled=True)
    assert (tally.root, tally.parent, tally.depth, tally.agreed_round) == ("R", "B", 3, None)
