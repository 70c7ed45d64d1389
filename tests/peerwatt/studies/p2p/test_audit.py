"""The audit, on journals written by hand and on those that a crash leaves."""

from contextlib import closing

import pytest

import peerwatt
from peerwatt.agents.community.entries import Bill
from peerwatt.agents.runtime.journal import SqliteJournal
from peerwatt.agents.runtime.sim import Simulation
from peerwatt.errors import InputError
from peerwatt.scenario.faults import load_plan
from peerwatt.studies.p2p.audit import Account, audit_journals
from tests.agents.p2p.by_hand import SQUARE, journal_of, trade
from tests.markets import kill


def audit_of(seller, buyer):
    return audit_journals({"S": journal_of(seller), "B": journal_of(buyer)})


def test_the_buyer_pays_the_price_and_the_fee():
    audit = audit_of(trade("B", 0.5), trade("S", -0.5))
    assert audit.accounts == {
        "S": Account(trades=1, energy_sold=0.25, income=2.5),
        "B": Account(trades=1, energy_bought=0.25, paid=2.5, fees=0.5),
    }
    assert [account.balance for account in audit.accounts.values()] == [2.5, -3]
    assert audit.ok and not audit.in_doubt and not audit.warnings


@pytest.mark.parametrize("state", ["abandoned", "voided"])
def test_a_void_trade_is_not_billed(state):
    audit = audit_of(trade("B", 3.0, state), trade("S", -3.0, "abandoned"))
    assert audit.ok and audit.accounts == {"S": Account(), "B": Account()}


def test_a_trade_in_doubt_is_listed_and_not_billed():
    audit = audit_of(trade("B", 3.0, "in_doubt"), [])
    assert audit.ok and audit.accounts["S"] == Account(in_doubt=1)
    assert audit.in_doubt == [
        {"interval": 5, "agent": "S", "partner": "B", "power": 3, "price": 10}
    ]


def test_a_trade_that_stands_without_a_setpoint_is_undelivered():
    audit = audit_of(trade("B", 3.0, "upheld"), trade("S", -3.0))
    assert [account.undelivered for account in audit.accounts.values()] == [1.5, 0]
    assert audit.accounts["S"].income == 15


@pytest.mark.parametrize(
    ("buyer", "conflict"),
    [
        (trade("S", -2.0), "the terms differ"),
        (trade("S", 3.0), "the terms differ"),
        (trade("S", -3.0, price=9.0), "the terms differ"),
        (trade("S", -3.0, fee=0.0), "the terms differ"),
        (trade("S", -3.0, "abandoned"), "S confirmed a trade that B holds void"),
        (trade("S", -3.0, "abandoned", attempt=2), "S confirmed a trade that B has no record of"),
        ([], "S confirmed a trade that B has no record of"),
    ],
)
def test_ends_that_disagree_are_one_conflict(buyer, conflict):
    audit = audit_of(trade("B", 3.0), buyer)
    assert not audit.ok
    assert [text.endswith(conflict) for text in audit.conflicts] == [True]


@pytest.mark.parametrize(("pruned_before", "ok"), [(5, False), (6, True)])
def test_a_trade_that_the_partner_has_pruned_is_no_conflict(pruned_before, ok):
    journals = {"S": journal_of(trade("B", 3.0)), "B": journal_of([], pruned_before)}
    assert audit_journals(journals).ok is ok


def test_a_partner_without_a_journal_is_unchecked():
    audit = audit_journals({"S": journal_of(trade("B", 3.0) + trade("B", 1.0, interval=6))})
    assert (audit.ok, audit.unchecked, audit.accounts["S"].income) == (True, ["B"], 20)
    assert "B are unchecked" in audit.warnings[0]


def test_a_runs_own_journals_are_audited_and_a_conflict_is_shown(tmp_path):
    with pytest.raises(InputError, match="no journals"):
        peerwatt.audit(tmp_path)
    for folder, name, records in (
        ("journals", "S", trade("B", 3.0)),
        ("journals", "B", trade("S", -2.0, "in_doubt")),
        ("backup", "S", []),
    ):
        with closing(SqliteJournal(tmp_path / folder / f"{name}.sqlite", name)) as journal:
            journal.write(records)
    audit = peerwatt.audit(tmp_path)
    assert audit.to_dict()["accounts"]["S"]["balance"] == 15
    assert list(audit.for_terminal())[1:] == ["In doubt: interval 5, B with S.", "Conflicts: 1."]


def test_a_homes_bill_counts_against_its_balance():
    audit = audit_journals({"H": journal_of([Bill(0, 200, 50, 0, 0, False).record(0)])})
    assert (audit.accounts["H"].balance, audit.unchecked) == (-2.5, ["the coordinator"])


@pytest.mark.parametrize("victim", ["A", "L", "M"], ids=["root", "parent", "leaf"])
def test_the_books_agree_after_a_crash_between_any_two_effects_of_closing(victim):
    participants = peerwatt.load_scenario(SQUARE).participants()
    back = {"kind": "restart", "agent": victim, "interval": 1}
    booked = set()
    for count in range(40):
        crash = kill(victim, stage="vote", after_effects=count)
        simulation = Simulation(participants, load_plan([crash, back], list("ABLM"), 2))
        finished = victim in simulation.run_interval(0)
        simulation.run_interval(1)
        simulation.idle(5)
        audit = audit_journals(simulation.journals)
        assert audit.ok and not audit.in_doubt, count
        balances = [account.balance for account in audit.accounts.values()]
        assert sum(balances) == pytest.approx(0, abs=1e-9), count
        booked.add(audit.accounts[victim].trades)
        if finished:
            break
    # Its two trades of the first interval stand or fall together, and both happen.
    assert finished and booked == {2, 4}
