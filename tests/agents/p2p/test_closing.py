"""The rules of closing, one message at a time."""

import pytest

from peerwatt.agents.p2p.entries import Doubt, Outcome, VotedTerms
from peerwatt.agents.p2p.ledger import trade_state
from peerwatt.agents.p2p.messages import Abort, Close, Commit, Gone, Settle, Vote, Waiting
from peerwatt.agents.p2p.notices import IntervalRefused
from peerwatt.agents.runtime.journal import Record
from peerwatt.agents.runtime.machine import Begin, Send
from tests.agents.p2p.by_hand import Market, journal_of, only, sent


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
