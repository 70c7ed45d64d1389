"""What a trader writes to its journal, and the settling of trades in doubt.

A trade stands if one end committed and the other did not abandon it. An agent that died between
its vote and its outcome is `undecided`: it had given its word, and the others may have used it.
"""

import math
from collections.abc import Collection, Mapping

from peerwatt.agents.p2p.attempt import Agreement
from peerwatt.agents.p2p.entries import Doubt, Outcome, Terms, Verdict, VotedTerms
from peerwatt.agents.p2p.messages import Settle
from peerwatt.agents.p2p.notices import DoubtSettled
from peerwatt.agents.runtime.journal import Journal, Record, last_interval
from peerwatt.agents.runtime.machine import Effect, Send

COMMITTED, ABANDONED, UNDECIDED = "committed", "abandoned", "undecided"
_TRIES_PER_MEETING = 8


def decision(journal: Journal, interval: int, attempt: int) -> str:
    """What an agent did with an attempt's terms. It never changes once the interval is over."""
    vote = VotedTerms.read(journal, interval)
    if vote is None or vote.attempt != attempt:
        return ABANDONED
    outcome = Outcome.read(journal, interval)
    if outcome is None:
        return UNDECIDED
    return COMMITTED if outcome.committed else ABANDONED


def stands(first: str, second: str) -> bool:
    return COMMITTED in (first, second) and ABANDONED not in (first, second)


def trade_state(journal: Journal, interval: int, partner: str) -> str:
    """`confirmed`, `in_doubt` or `void`, for a trade in this interval's vote."""
    verdict = Verdict.read(journal, interval, partner)
    if verdict is not None:
        return "confirmed" if verdict.stands else "void"
    doubt = Doubt.read(journal, interval)
    if doubt is not None and partner in doubt.partners:
        return "in_doubt"
    outcome = Outcome.read(journal, interval)
    return "confirmed" if outcome is not None and outcome.committed else "void"


class Ledger:
    def __init__(self, journal: Journal, neighbours: Mapping[str, float], pause: float) -> None:
        self._journal = journal
        self._fees = neighbours
        self._pause = pause
        self._doubts = {
            interval: (doubt.attempt, list(doubt.partners))
            for interval, _, doubt in Doubt.read_all(journal)
        }
        self._tries = 0
        self.wake_at = math.inf
        outcome = Outcome.read_latest(journal)
        self.charges = outcome.charges if outcome else None
        self.last_interval = last_interval(journal, Outcome, VotedTerms)

    def vote(self, interval: int, agreement: Agreement, hours: float) -> list[Record]:
        trades = {
            partner: Terms(power=power, price=price, fee=self._fees[partner])
            for partner, (power, price) in agreement.terms.items()
            if power
        }
        attempt = len(agreement.absent)
        vote = VotedTerms(attempt, hours, trades)
        return [vote.record(interval), _doubt(interval, attempt, trades)]

    def outcome(self, interval: int, outcome: Outcome) -> list[Record]:
        self.charges, self.last_interval = outcome.charges, interval
        records = [outcome.record(interval)]
        return records if outcome.committed else [*records, _doubt(interval, 0, ())]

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
        if interval < self._journal.pruned_before() and not VotedTerms.read(
            self._journal, interval
        ):
            return []
        own = decision(self._journal, interval, attempt)
        effects: list[Effect] = []
        doubted_attempt, partners = self._doubts.get(interval, (None, []))
        if attempt == doubted_attempt and partner in partners:
            partners.remove(partner)
            if not partners:
                del self._doubts[interval]
            verdict = Verdict(stands(own, message.decision))
            effects += [
                verdict.record(interval, partner),
                _doubt(interval, attempt, partners),
                DoubtSettled(interval, partner, verdict.stands),
            ]
        if not message.is_answer:
            effects.append(Send(partner, Settle(interval, attempt, own, True)))
        return effects


def _doubt(interval: int, attempt: int, partners: Collection[str]) -> Record:
    if not partners:
        return Record(interval, Doubt.kind, "", None)
    return Doubt(attempt, sorted(partners)).record(interval)
