"""Settling trades in doubt, from journals written by hand."""

import math

import pytest

from peerwatt.agents.p2p.entries import Doubt, Hearsay, VotedTerms
from peerwatt.agents.p2p.ledger import (
    ABANDONED,
    COMMITTED,
    UNDECIDED,
    Ledger,
    decision,
    stands,
    trade_state,
)
from peerwatt.agents.p2p.messages import Settle
from peerwatt.agents.runtime.journal import Record
from peerwatt.agents.runtime.machine import Send
from tests.agents.p2p.by_hand import journal_of, only, trade


def ledger_of(journal):
    return Ledger(journal, {"P": 0.0, "Q": 0.0}, pause=0.5)


def word(decision, others="", is_answer=False, interval=5, attempt=1):
    return Settle(interval, attempt, decision, is_answer, others)


def hear(ledger, journal, peer, message):
    effects = ledger.settle(peer, message, 0.0)
    journal.write(only(Record, effects))
    return only(Send, effects)


@pytest.mark.parametrize(
    ("state", "decided", "booked"),
    [
        ("confirmed", COMMITTED, "confirmed"),
        ("abandoned", ABANDONED, "void"),
        ("undecided", UNDECIDED, "in_doubt"),
        ("in_doubt", COMMITTED, "in_doubt"),
        ("upheld", COMMITTED, "confirmed"),
        ("voided", COMMITTED, "void"),
    ],
)
def test_a_journal_gives_the_decision_and_the_state_of_the_trade(state, decided, booked):
    journal = journal_of(trade("P", 1.0, state))
    assert (decision(journal, 5, 1), trade_state(journal, 5, "P")) == (decided, booked)
    assert decision(journal, 5, 0) == decision(journal, 5, 2) == decision(journal, 4, 1)
    assert decision(journal, 4, 1) == ABANDONED


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        (word(COMMITTED), word(COMMITTED), True),
        (word(COMMITTED), word(UNDECIDED, ABANDONED), True),
        (word(COMMITTED), word(ABANDONED), False),
        (word(ABANDONED), word(UNDECIDED, COMMITTED), False),
        (word(UNDECIDED, COMMITTED), word(UNDECIDED, ABANDONED), True),
        (word(UNDECIDED, ABANDONED), word(UNDECIDED, ABANDONED), False),
        (word(UNDECIDED, ABANDONED), word(UNDECIDED), None),
        (word(UNDECIDED, COMMITTED), word(UNDECIDED, None), False),
    ],
)
def test_both_ends_reach_the_same_verdict(first, second, verdict):
    assert stands(first, second) is stands(second, first) is verdict


def test_an_interval_that_was_pruned_is_not_taken_for_abandoned():
    journal = journal_of(trade("P", 1.0, "in_doubt", interval=2), pruned_before=5)
    ledger = ledger_of(journal)
    assert hear(ledger, journal, "P", word(COMMITTED, interval=4)) == []
    for interval, decided in ((2, COMMITTED), (5, ABANDONED)):
        answer = Send("P", word(decided, is_answer=True, interval=interval))
        assert hear(ledger, journal, "P", word(COMMITTED, interval=interval)) == [answer]


def test_a_doubt_is_settled_once_by_its_own_partner_for_its_own_attempt():
    journal = journal_of(trade("P", 1.0, "in_doubt"))
    ledger = ledger_of(journal)
    hear(ledger, journal, "Q", word(ABANDONED))
    hear(ledger, journal, "P", word(ABANDONED, attempt=0))
    assert trade_state(journal, 5, "P") == "in_doubt"
    assert hear(ledger, journal, "P", word(COMMITTED, is_answer=True)) == []
    hear(ledger, journal, "P", word(ABANDONED))
    assert (trade_state(journal, 5, "P"), Doubt.read(journal, 5)) == ("confirmed", None)


def test_a_verdict_is_journalled_before_the_answer_is_sent():
    effects = ledger_of(journal_of(trade("P", 1.0, "in_doubt"))).settle("P", word(ABANDONED), 0.0)
    assert isinstance(effects[-1], Send) and len(only(Send, effects)) == 1
    assert only(Record, effects)[0] == Record(5, "settled", "P", {"stands": False})


def test_an_undecided_agent_keeps_the_first_decision_that_it_hears():
    journal = journal_of(trade("P", 1.0, "undecided"))
    journal.write([VotedTerms(1, 0.5, VotedTerms.read(journal, 5).trades, ["P", "Q"]).record(5)])
    ledger = ledger_of(journal)
    assert ledger.ask(0.0) == [Send(peer, word(UNDECIDED)) for peer in "PQ"]
    hear(ledger, journal, "P", word(UNDECIDED))
    hear(ledger, journal, "stranger", word(ABANDONED))
    assert (Hearsay.read(journal, 5), trade_state(journal, 5, "P")) == (None, "in_doubt")
    hear(ledger, journal, "Q", word(COMMITTED))
    hear(ledger, journal, "Q", word(ABANDONED))
    for life in (ledger, ledger_of(journal)):
        assert life.ask(0.0) == [Send("P", word(UNDECIDED, COMMITTED))]
    hear(ledger, journal, "P", word(UNDECIDED, ABANDONED))
    assert trade_state(journal, 5, "P") == "confirmed"


def test_a_silent_partner_is_asked_a_few_times_at_each_meeting():
    ledger = ledger_of(journal_of(trade("P", 1.0, "in_doubt")))
    for start in (0.0, 100.0):
        ledger.meet(start)
        times = []
        while ledger.wake_at < math.inf and len(times) < 20:
            times.append(ledger.wake_at - start)
            assert ledger.ask(ledger.wake_at) == [Send("P", word(COMMITTED))]
        assert times == [0.5 * at for at in range(8)]


def test_each_partner_of_an_interval_gets_its_own_verdict():
    journal = journal_of([*trade("P", 1.0, "in_doubt"), Doubt(1, ["P", "Q"]).record(5)])
    ledger = ledger_of(journal)
    hear(ledger, journal, "P", word(COMMITTED))
    assert ledger.ask(0.0) == [Send("Q", word(COMMITTED))]
    hear(ledger, journal, "Q", word(ABANDONED))
    assert [trade_state(journal, 5, partner) for partner in "PQ"] == ["confirmed", "void"]
    assert ledger.ask(0.0) == []
