"""A trader's journal entries, and the settling of trades in doubt.

For each interval there can be
- a `vote`: the terms, written before the agent says that it accepts them;
- an `outcome`: whether it committed to them, and its charge afterwards;
- a `doubt`: the partners not yet known to have committed too;
- a `settled` entry for each partner whose doubt was resolved later.

A trade stands if one end committed and the other did not abandon it. An agent that died between
its vote and its outcome is `undecided`: it had given its word, and the others may have used it.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from peerwatt.agents.p2p.attempt import Agreement
from peerwatt.agents.p2p.messages import Settle
from peerwatt.agents.runtime.journal import UNSETTLED, Journal, Record
from peerwatt.agents.runtime.machine import Effect, Notice, Send

COMMITTED, ABANDONED, UNDECIDED = "committed", "abandoned", "undecided"
_TRIES_PER_MEETING = 8


def decision(journal: Journal, interval: int, attempt: int) -> str:
    """What an agent did with an attempt's terms. It never changes once the interval is over."""
    vote = journal.get(interval, "vote")
    if vote is None or vote["attempt"] != attempt:
        return ABANDONED
    outcome = journal.get(interval, "outcome")
    if outcome is None:
        return UNDECIDED
    return COMMITTED if outcome["committed"] else ABANDONED


def stands(first: str, second: str) -> bool:
    return COMMITTED in (first, second) and ABANDONED not in (first, second)


def trade_state(journal: Journal, interval: int, partner: str) -> str:
    """`confirmed`, `in_doubt` or `void`, for a trade in this interval's vote."""
    settled = journal.get(interval, "settled", partner)
    if settled is not None:
        return "confirmed" if settled["stands"] else "void"
    doubt = journal.get(interval, UNSETTLED)
    if doubt is not None and partner in doubt["partners"]:
        return "in_doubt"
    outcome = journal.get(interval, "outcome")
    return "confirmed" if outcome is not None and outcome["committed"] else "void"


class Ledger:
    def __init__(self, journal: Journal, neighbours: Mapping[str, float], pause: float) -> None:
        self._journal = journal
        self._fees = neighbours
        self._pause = pause
        self._doubts = {
            record.interval: (record.data["attempt"], list(record.data["partners"]))
            for record in journal.entries(UNSETTLED)
            if record.data is not None
        }
        self._tries = 0
        self.wake_at = math.inf
        outcome, vote = journal.latest("outcome"), journal.latest("vote")
        self.charges = outcome.data["charges"] if outcome and outcome.data else None
        self.last_interval = max((last.interval for last in (outcome, vote) if last), default=-1)

    def vote(self, interval: int, agreement: Agreement, hours: float) -> list[Record]:
        trades = {
            partner: {"power": power, "price": price, "fee": self._fees[partner]}
            for partner, (power, price) in agreement.terms.items()
            if power
        }
        attempt = len(agreement.absent)
        vote = {"attempt": attempt, "hours": hours, "trades": trades}
        return [Record(interval, "vote", "", vote), _doubt(interval, attempt, trades)]

    def outcome(self, interval: int, outcome: dict[str, Any]) -> list[Record]:
        self.charges, self.last_interval = outcome["charges"], interval
        records = [Record(interval, "outcome", "", outcome)]
        return records if outcome["committed"] else [*records, _doubt(interval, 0, ())]

    def acknowledged(self, interval: int, attempt: int, silent: Collection[str]) -> Record:
        """Keep in doubt only the partners who never said that they had committed."""
        if silent:
            self._doubts[interval] = attempt, list(silent)
        return _doubt(interval, attempt, silent)

    def meet(self, now: float) -> None:
        """A partner may be reachable again, so ask about the doubts."""
        if self._doubts:
            self._tries, self.wake_at = _TRIES_PER_MEETING, now

    def ask(self, now: float) -> list[Effect]:
        self._tries -= 1
        self.wake_at = now + self._pause if self._tries > 0 and self._doubts else math.inf
        return [
            Send(
                partner,
                Settle(interval, attempt, decision(self._journal, interval, attempt), False),
            )
            for interval, (attempt, partners) in self._doubts.items()
            for partner in partners
            if partner in self._fees
        ]

    def settle(self, partner: str, message: Settle) -> list[Effect]:
        """Handle a question or an answer about an interval that is over here."""
        interval, attempt = message.interval, message.attempt
        if interval < self._journal.pruned_before() and not self._journal.get(interval, "vote"):
            return []
        own = decision(self._journal, interval, attempt)
        effects: list[Effect] = []
        doubted_attempt, partners = self._doubts.get(interval, (None, []))
        if attempt == doubted_attempt and partner in partners:
            partners.remove(partner)
            if not partners:
                del self._doubts[interval]
            verdict = {"stands": stands(own, message.decision)}
            effects += [
                Record(interval, "settled", partner, verdict),
                _doubt(interval, attempt, partners),
                Notice("settled", {"interval": interval, "partner": partner, **verdict}),
            ]
        if not message.is_answer:
            effects.append(Send(partner, Settle(interval, attempt, own, True)))
        return effects


def _doubt(interval: int, attempt: int, partners: Collection[str]) -> Record:
    data = {"attempt": attempt, "partners": sorted(partners)} if partners else None
    return Record(interval, UNSETTLED, "", data)
