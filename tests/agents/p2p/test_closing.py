"""The rules of closing, one message at a time."""

import random

import pytest

from peerwatt.agents.p2p.entries import Doubt, Outcome, VotedTerms
from peerwatt.agents.p2p.ledger import trade_state
from peerwatt.agents.p2p.messages import Abort, Close, Commit, Gone, Offer, Settle, Vote, Waiting
from peerwatt.agents.p2p.notices import IntervalRefused
from peerwatt.agents.runtime.journal import Record
from peerwatt.agents.runtime.machine import Begin, Presence, Send
from tests.agents.p2p.by_hand import Market, journal_of, only, sent
from tests.markets import generator, load


def without(kind, sender=None, receiver=None):
    """A market that has gone as far as it can while these messages are held up."""

    def hold(source, target, message):
        return type(message) is kind and sender in (None, source) and receiver in (None, target)

    return Market().begin().deliver(hold)


def journal_at_first(kind, effects):
    return journal_of(only(Record, effects[: effects.index(sent(kind, effects)[0])]))


@pytest.mark.parametrize("voter", "BLM")
def test_a_vote_is_journalled_before_it_is_sent(voter):
    market = Market().begin().deliver()
    journal = journal_at_first(Vote, market.effects[voter])
    vote = VotedTerms.read(journal, 0)
    assert vote == VotedTerms.read(market.journals[voter], 0) is not None
    assert [trade_state(journal, 0, partner) for partner in vote.trades] == ["in_doubt"] * 2


@pytest.mark.parametrize("name", "ABLM")
def test_a_commit_is_journalled_before_it_is_sent_and_holds_no_trade_yet(name):
    journal = journal_at_first(Commit, Market().begin().deliver().effects[name])
    outcome = Outcome.read(journal, 0)
    assert outcome.committed
    assert outcome.unconfirmed == Doubt.read(journal, 0).partners


def test_only_the_parent_can_close():
    market = without(Close, receiver="M")
    ((parent, _, close),) = market.held
    assert parent == "A"
    assert market.tell("B", "M", close) == []
    assert market.tell("A", "M", close._replace(attempt=1)) == []
    assert not sent(Vote, market.deliver().effects["M"])
    assert market.release().results("M")[0].status == "agreed"


def test_a_round_that_the_agent_could_not_accept_is_not_closed():
    market = without(Close, receiver="M")
    market.tell("A", "M", market.held[0][2]._replace(round=2))
    assert not sent(Vote, market.deliver().effects["M"])


def test_nobody_votes_or_commits_before_all_its_children_have_voted():
    market = without(Vote, sender="B")
    market.tell("B", "L", Vote(0, 1))
    market.tell("A", "L", Vote(0, 0))
    market.deliver()
    assert not sent(Vote, market.effects["L"]) and not sent(Commit, market.effects["A"])
    assert market.release().results("A")[0].power == pytest.approx(3, rel=1e-4)


def test_an_abort_after_the_vote_is_ignored():
    market = without(Commit, receiver="M")
    assert sent(Vote, market.effects["M"])
    assert market.tell("A", "M", Abort(0, 0)) == []
    (result,) = market.release().results("M")
    assert (result.status, result.power) == ("agreed", pytest.approx(-2, rel=1e-4))


def test_an_abort_before_the_close_is_obeyed_passed_on_and_repeated():
    market = without(Close)
    assert market.tell("A", "M", Abort(0, 1)) == []
    assert Send("B", Abort(0, 0)) in market.tell("A", "M", Abort(0, 0))
    (result,) = market.results("M")
    assert (result.reason, result.power, result.absent) == ("not_converged", 0, [])
    assert market.tell("B", "M", Waiting(0, 0, 9, True, 1.0)) == [Send("B", Abort(0, 0))]


def test_a_commit_of_terms_that_the_agent_never_closed_is_ignored():
    assert without(Close).tell("A", "M", Commit(0, 0)) == []
    assert without(Commit).tell("A", "M", Commit(0, 1)) == []


def test_the_setpoint_waits_for_each_partners_commit_of_the_same_attempt():
    market = without(Commit, "B", "M")
    market.tell("B", "M", Commit(0, 1))
    assert market.results("M") == []
    (result,) = market.release().results("M")
    assert (result.in_doubt, Doubt.read(market.journals["M"], 0)) == ([], None)


def test_a_partner_that_is_gone_is_taken_out_of_the_setpoint_until_the_interval_is_past():
    market = Market().begin().deliver()
    assert Send("B", Gone(0, False)) in market.tell("B", "M", Gone(0, False))
    whole, part = market.results("M")
    assert part.power == whole.trades["A"][0]
    assert Outcome.read(market.journals["M"], 0).unconfirmed == ["B"]
    assert market.tell("B", "M", Commit(0, 0)) == [Send("B", Gone(0, False))]
    market.step("M", Begin(1))
    assert market.tell("A", "M", Gone(0, False)) == []


def test_a_trade_that_is_unconfirmed_when_the_next_interval_begins_is_in_doubt():
    market = without(Commit, "B", "M")
    market.step("M", Begin(1))
    (result,) = market.results("M")
    assert (result.in_doubt, result.power) == (["B"], result.trades["A"][0])
    states = [trade_state(market.journals["M"], 0, partner) for partner in "AB"]
    assert states == ["confirmed", "in_doubt"]


def test_a_voter_that_may_still_commit_says_nothing_of_its_decision():
    market = without(Commit, receiver="M")
    question = Settle(0, 0, "committed", False, "")
    assert market.tell("A", "M", question) == []
    market.step("M", Begin(1))
    assert market.tell("A", "M", question) == [Send("A", Settle(0, 0, "abandoned", True, ""))]


@pytest.mark.parametrize("held", [Commit, None], ids=["voted", "committed"])
def test_an_interval_is_not_entered_again_after_a_restart(held):
    market = without(held)
    market.restart("M")
    assert market.step("M", Begin(0)) == [IntervalRefused(0, last_interval=0)]
    assert market.tell("A", "M", Waiting(0, 0, 9, True, 1.0)) == [Send("A", Gone(0, True))]
    assert [send.to for send in market.step("M", Begin(1))] == ["A", "B"]


def test_a_commit_that_was_lost_is_asked_for_again():
    market = without(Commit, "B", "M").wait(1)
    (result,) = market.results("M")
    assert (result.in_doubt, result.power) == ([], pytest.approx(-2, rel=1e-4))


def test_a_partner_that_never_confirms_is_waited_for_and_then_left_out():
    def from_b(sender, receiver, message):
        return (sender, receiver) == ("B", "M")

    market = without(Commit, "B", "M")
    assert market.wait(2.5, from_b).results("M") == []
    (result,) = market.wait(10, from_b).results("M")
    assert (result.in_doubt, result.power) == (["B"], result.trades["A"][0])
    other_end = market.results("B")[-1]
    assert other_end.power == other_end.trades["L"][0]


def test_with_no_trade_confirmed_the_agent_takes_its_safe_setpoint():
    agents = [generator("A", 9, 1, 1, safe_setpoint=7), load("L", 4)]
    market = Market(agents=agents).begin().deliver(lambda *mail: type(mail[2]) is Commit)
    market.step("A", Begin(1))
    (result,) = market.results("A")
    assert (result.reason, result.power) == ("unconfirmed", 7)


def test_an_agent_that_was_paused_holds_no_commit_that_was_taken_back_meanwhile():
    market = without(Commit, receiver="M")
    market.now = 20.0
    for sender, receiver, commit in market.held:
        market.tell(sender, receiver, commit)
    assert market.results("M") == []
    market.tell("B", "M", Gone(0, False))
    (result,) = market.wait(1).results("M")
    assert result.power == result.trades["A"][0]


def test_the_rest_agree_without_an_agent_that_all_its_neighbours_gave_up():
    market = without(Close)
    market.held.clear()
    for neighbour in "LM":
        market.tell("B", neighbour, Gone(0, True))
    market.deliver()
    (left_out,), (seller,) = market.results("B"), market.results("A")
    assert (left_out.reason, left_out.power) == ("left_out", 0)
    assert (seller.absent, seller.power) == (["B"], pytest.approx(6, rel=1e-4))
    assert market.tell("B", "M", Waiting(0, 0, 9, True, 1.0)) == [Send("B", Gone(0, False))]


def test_the_root_aborts_at_the_round_limit():
    market = Market(max_rounds=4).begin().deliver()
    assert max(send.message.round for send in sent(Offer, market.effects["A"])) == 4
    assert [market.results(name)[0].reason for name in "ABLM"] == ["not_converged"] * 4


def test_an_agent_that_missed_its_deadline_says_that_it_has_withdrawn():
    market = without(Close)
    market.step("M", Begin(1))
    assert market.tell("A", "M", Waiting(0, 0, 9, True, 1.0)) == [Send("A", Gone(0, True))]
    assert market.tell("A", "M", Commit(0, 0)) == []


def test_a_neighbour_with_a_new_life_is_given_up_at_once():
    market = without(Close)
    assert market.step("M", Presence("B", online=True)) == []
    assert Send("B", Gone(0, False)) in market.step("M", Presence("B", True, restarted=True))


@pytest.mark.parametrize(("decision", "others"), [("maybe", ""), ("undecided", "maybe")])
def test_an_unknown_decision_settles_nothing(decision, others):
    market = without(Commit, "B", "M")
    market.step("M", Begin(1))
    assert market.tell("B", "M", Settle(0, 0, decision, False, others)) == []
    assert market.traders["M"].dropped["malformed"] == 1


def test_a_partner_that_missed_the_commit_gets_it_in_the_next_interval_too():
    market = Market().begin().deliver()
    market.step("B", Begin(1))
    assert market.tell("M", "B", Waiting(0, 0, 0, True, 1.0)) == [Send("M", Commit(0, 0))]


def test_a_voter_that_restarts_settles_its_doubts_when_it_meets_its_partners():
    market = without(Commit, receiver="M")
    market.restart("M")
    market.step("M", Presence("A", online=True))
    market.wait(2)
    assert [trade_state(market.journals["M"], 0, partner) for partner in "AB"] == ["confirmed"] * 2


def test_the_terms_do_not_depend_on_the_order_of_messages_or_on_repeats():
    (clean,) = Market().begin().deliver().results("M")
    assert [price for _, price in clean.trades.values()] == pytest.approx([4, 4], rel=1e-4)
    market, draw = Market().begin(), random.Random(0)
    for _ in range(500):
        market.deliver(lambda *_: draw.random() < 0.5)
        market.mail.extend(market.held + market.held[:1])
        market.held.clear()
    (shuffled,) = market.deliver().results("M")
    assert (shuffled.trades, shuffled.rounds) == (clean.trades, clean.rounds)
