"""Who may start and give up the sharing of ties, and what is sent again."""

import pytest

from peerwatt.agents.p2p.messages import SHARING, Close, Commit, Offer, Opening, Vote
from tests.agents.p2p.by_hand import Market, sent
from tests.markets import generator, load

TIED = [generator("A", 9, 5), generator("B", 3, 5), load("L", 4), load("M", 2)]


def shares(sender, receiver, message):
    return isinstance(message, Opening) and message.purpose == SHARING


def test_only_the_root_commits_the_priced_terms_when_sharing_takes_too_long():
    market = Market(agents=TIED, deadline_seconds=100).begin().deliver(shares)
    assert {sender for sender, *_ in market.held} == {"A"}
    market.mail.extend(market.held)
    market.held = []
    market.deliver(lambda *mail: isinstance(mail[2], Offer))
    market.now = 99.0
    for sender, receiver, offer in list(market.held):
        market.tell(sender, receiver, offer)
    assert [name for name in "ABLM" if sent(Commit, market.effects[name])] == ["A"]


def test_an_agent_that_has_not_voted_does_not_join_the_sharing():
    opening = Market(agents=TIED).begin().deliver(shares).held[0]
    market = Market(agents=TIED).begin().deliver(lambda *mail: isinstance(mail[2], Close))
    answers = sent(Opening, market.tell(*opening))
    assert answers and all(send.message.purpose != SHARING for send in answers)


@pytest.mark.parametrize("kind", [Close, Vote])
def test_a_lost_close_or_vote_is_sent_again(kind):
    market = Market().begin().deliver(lambda *mail: isinstance(mail[2], kind)).wait(1)
    assert [market.results(name)[0].absent for name in "ABLM"] == [[]] * 4
    assert sent(Commit, market.effects["M"])[0].message.attempt == 0


def test_a_repeated_close_is_not_voted_on_twice():
    market = Market().begin().deliver(lambda *mail: isinstance(mail[2], Commit))
    close = next(send for send in sent(Close, market.effects["A"]) if send.to == "M")
    before = market.journals["M"].everything()
    assert market.tell("A", "M", close.message) + market.tick("M") == []
    assert market.journals["M"].everything() == before
