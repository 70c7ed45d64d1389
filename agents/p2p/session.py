"""One trader's interval, from its beginning to its report. `trader.py` states the rules."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from peerwatt.agents.p2p.attempt import Agreement, Attempt
from peerwatt.agents.p2p.config import TraderConfig
from peerwatt.agents.p2p.entries import Outcome
from peerwatt.agents.p2p.ledger import Ledger
from peerwatt.agents.p2p.liveness import Liveness
from peerwatt.agents.p2p.messages import Abort, Close, Commit, Gone, Offer, Opening, Vote, Waiting
from peerwatt.agents.p2p.notices import LeftOut, TraderReport
from peerwatt.agents.p2p.position import Position, telemetry
from peerwatt.agents.runtime.machine import STAGES, Effect, Progress, Send
from peerwatt.agents.runtime.notices import Finished
from peerwatt.agents.runtime.publications import Result
from peerwatt.broker.envelope import Message


class Session:
    def __init__(
        self,
        config: TraderConfig,
        interval: int,
        position: Position,
        liveness: Liveness,
        ledger: Ledger,
        dropped: Counter[str],
        now: float,
    ) -> None:
        self._config = config
        self.interval = interval
        self._position = position
        self._liveness = liveness
        self._ledger = ledger
        self._dropped = dropped
        self._began = self._moved_at = self._heartbeat_at = now
        self.wake_at = now + liveness.patience
        self.progress = Progress(interval, 1)
        self._messages = 0
        self._agreements: dict[int, Agreement] = {}
        self._claimed_rounds: dict[str, int] = {}
        self._lost_at: float | None = None
        self._was_away = False
        self._was_shunned = False
        self._committed: Agreement | None = None
        self._unacknowledged: set[str] = set()
        self._outcome: Outcome | None = None
        self._aborted = False
        self.over = False
        liveness.restart_clocks(now)

    def start(self, now: float) -> list[Effect]:
        return self._open(frozenset(), 0, now)

    def note_absence(self, now: float) -> None:
        """This agent was paused or cut off, so the silence that it sees is its own."""
        self._was_away = True
        self._liveness.restart_clocks(now)
        self._moved_at = now

    def receive(self, sender: str, message: Message, now: float) -> Sequence[Effect]:
        attempt = self._attempt
        if self._outcome:
            return self._after_outcome(sender, message, now)
        if sender in attempt.absent:
            return self._answer_outsider(sender, message)
        if type(message) is Offer:
            if not attempt.take_offer(sender, message):
                return self._drop("stale")
            self._liveness.heard[sender] = now
            if message.resent:
                self._liveness.asking_helped = True
            return self._advance(now) if attempt.round_is_complete() else ()
        match message:
            case Opening():
                return self._on_opening(sender, message, now)
            case Waiting():
                self._liveness.heard[sender] = now
                if message.attempt == attempt.number:
                    self._claimed_rounds[sender] = message.round
                return self._count(attempt.resend(sender, message))
            case Close() if message.attempt == attempt.number and sender == attempt.parent:
                self._liveness.heard[sender] = now
                return self._close(message, now)
            case Vote() if message.attempt == attempt.number and attempt.agreement:
                self._liveness.heard[sender] = now
                attempt.take_vote(sender)
                return self._vote(now)
            case Commit() if message.attempt in self._agreements:
                return self._commit(self._agreements[message.attempt], sender, now)
            case Abort() if message.attempt == attempt.number and attempt.agreement is None:
                return self._abort(now)
            case Gone():
                self._was_shunned |= not message.withdrawn
                if self._was_away and not message.withdrawn:
                    return self._fail("left_out", now)
                return self.leave_out([sender], now)
        return self._drop("stale")

    def tick(self, now: float) -> list[Effect]:
        liveness, attempt = self._liveness, self._attempt
        waited = now - self._moved_at
        if self._committed is not None:
            peers = awaited = sorted(self._unacknowledged)
            if waited > 2 * liveness.silence or liveness.lost(awaited, now) == awaited:
                return self._finish(now)
        elif now >= self._began + self._config.deadline_seconds:
            return self._fail("deadline", now)
        elif vote := self._vote(now):
            return vote
        else:
            peers, awaited = attempt.peers, attempt.awaited()
            lost = liveness.lost(peers, now) or self._withholding(awaited, waited)
            if lost:
                return self.leave_out(lost, now)
        self.wake_at = now + liveness.asked(awaited, waited)
        beat_due = now >= self._heartbeat_at + liveness.heartbeat * 0.99
        if beat_due and waited >= liveness.first_heartbeat:
            self._heartbeat_at = now
        else:
            peers = awaited
        missing = set(awaited)
        return self._count(
            Send(peer, Waiting(self.interval, attempt.number, attempt.round, peer in missing))
            for peer in peers
        )

    def _withholding(self, awaited: Sequence[str], waited: float) -> list[str]:
        """Neighbours that say they have sent this round's offer, and never deliver it."""
        liveness = self._liveness
        if waited < 4 * liveness.silence or self._attempt.agreement or not liveness.connected:
            return []
        return [
            peer for peer in awaited if self._claimed_rounds.get(peer, 0) >= self._attempt.round
        ]

    def leave_out(self, names: Iterable[str], now: float) -> list[Effect]:
        """Start again without these agents. The openings spread the word."""
        attempt = self._attempt
        fresh = sorted(set(names) - attempt.absent)
        if self._outcome or not fresh:
            return []
        if self._lost_at is None:
            self._lost_at = self._moved_at
        notice = LeftOut(self.interval, fresh)
        rounds = attempt.rounds_before + attempt.round
        return [notice, *self._open(attempt.absent.union(fresh), rounds, now)]

    def _open(self, absent: frozenset[str], rounds_before: int, now: float) -> list[Effect]:
        config, position = self._config, self._position
        peers = [peer for peer in config.neighbours if peer not in absent]
        bids = position.opening_bids(peers) if peers else {}
        self._attempt = Attempt(
            config.name, self.interval, absent, bids, position.negotiator, rounds_before
        )
        self._claimed_rounds.clear()
        if not peers:
            if self._was_shunned:
                return self._fail("left_out", now)
            return self._commit(Agreement(absent, config.name, {}, rounds_before), None, now)
        self._moved(max(rounds_before + 1, self.progress.round), 0, now)
        return self._count(self._attempt.sent)

    def _on_opening(self, sender: str, opening: Opening, now: float) -> Sequence[Effect]:
        config, absent = self._config, frozenset(opening.absent)
        if (
            len(absent | self._attempt.absent) >= config.market_size
            or config.name in absent
            or sender in absent
            or not 0 <= opening.side <= 3
            or not (opening.size == 0 or opening.size >= 1e-60)
        ):
            return self._drop("malformed")
        effects = self.leave_out(absent, now)
        attempt = self._attempt
        if absent != attempt.absent or not attempt.take_opening(sender, opening):
            return effects or self._drop("stale")
        self._liveness.heard[sender] = now
        if opening.resent:
            self._liveness.asking_helped = True
        return effects + self._advance(now)

    def _advance(self, now: float) -> list[Effect]:
        attempt, config = self._attempt, self._config
        effects: list[Effect] = []
        while attempt.round_is_complete():
            close = attempt.finish_round()
            self._liveness.round_ended()
            rounds = attempt.rounds_before + attempt.round
            if config.telemetry and attempt.latest is not None:
                effects.append(telemetry(self.interval, rounds, attempt.latest))
            if attempt.negotiator is not None and attempt.negotiator.offenders:
                offenders = [attempt.peers[at] for at in attempt.negotiator.offenders]
                return effects + self.leave_out(offenders, now)
            if close is not None:
                return effects + self._close(close, now)
            if attempt.parent is None and attempt.round >= config.max_rounds:
                return effects + self._abort(now)
            self._moved(rounds + 1, 0, now)
            effects += attempt.start_round()
            self._messages += len(attempt.peers)
        return effects

    def _close(self, close: Close, now: float) -> list[Effect]:
        attempt = self._attempt
        agreement = attempt.close(close)
        if agreement is None:
            return self._drop("stale")
        self._agreements[attempt.number] = agreement
        self._moved(agreement.rounds, STAGES["vote"], now)
        # The vote waits for a step of its own, so that a fault can strike on either side of it.
        self.wake_at = now
        return self._count(attempt.pass_on_close())

    def _vote(self, now: float) -> list[Effect]:
        attempt = self._attempt
        if attempt.agreement is None or attempt.voted or attempt.awaited():
            return []
        attempt.voted = True
        if attempt.parent is None:
            return self._commit(attempt.agreement, None, now)
        self._moved(attempt.agreement.rounds, STAGES["voted"], now)
        records = self._ledger.vote(self.interval, attempt.agreement, self._config.hours)
        vote = Send(attempt.parent, Vote(self.interval, attempt.number))
        return [*records, *self._count([vote])]

    def _commit(self, agreement: Agreement, told_by: str | None, now: float) -> list[Effect]:
        self._committed, self._decided_at = agreement, now
        self._outcome = self._position.outcome(agreement)
        self._position.remember(agreement)
        self._unacknowledged = set(agreement.terms) - {told_by}
        self._moved(agreement.rounds, STAGES["commit"], now)
        commit = Commit(self.interval, len(agreement.absent))
        return [
            # Written again, as the commit may be for an earlier attempt than the last vote.
            *self._ledger.vote(self.interval, agreement, self._config.hours),
            *self._ledger.outcome(self.interval, self._outcome),
            *self._count(Send(peer, commit) for peer in agreement.terms),
            self._position.setpoint(self.interval, self._outcome),
            *([] if self._unacknowledged else self._finish(now)),
        ]

    def _after_outcome(self, sender: str, message: Message, now: float) -> Sequence[Effect]:
        agreement = self._committed
        if agreement is None or sender not in agreement.terms:
            return self._answer_outsider(sender, message)
        number = len(agreement.absent)
        match message:
            case Commit() if message.attempt == number and sender in self._unacknowledged:
                self._unacknowledged.discard(sender)
                return () if self._unacknowledged or self.over else self._finish(now)
            case Waiting() | Opening():
                self._liveness.heard[sender] = now
                return self._count([Send(sender, Commit(self.interval, number))])
        return () if type(message) is Offer else self._drop("stale")

    def _answer_outsider(self, sender: str, message: Message) -> list[Effect]:
        if not isinstance(message, Waiting | Opening):
            return self._drop("stale")
        if self._aborted and sender not in self._attempt.absent:
            return self._count([Send(sender, Abort(self.interval, self._attempt.number))])
        withdrawn = self._committed is None and sender not in self._attempt.absent
        return self._count([Send(sender, Gone(self.interval, withdrawn))])

    def _abort(self, now: float) -> list[Effect]:
        self._aborted = True
        abort = Abort(self.interval, self._attempt.number)
        sends = self._count(Send(peer, abort) for peer in self._attempt.peers)
        return self._fail("not_converged", now) + sends

    def end(self, now: float) -> list[Effect]:
        """The next interval is due."""
        if self.over:
            return []
        return self._finish(now) if self._committed else self._fail("deadline", now)

    def _fail(self, reason: str, now: float) -> list[Effect]:
        self._decided_at = now
        self._outcome = self._position.outcome(None, reason)
        return [
            *self._ledger.outcome(self.interval, self._outcome),
            self._position.setpoint(self.interval, self._outcome),
            *self._finish(now),
        ]

    def _finish(self, now: float) -> list[Effect]:
        self.over, self.wake_at = True, math.inf
        agreement, attempt, outcome = self._committed, self._attempt, self._outcome
        assert outcome is not None
        terms = agreement.terms if agreement else {}
        in_doubt = sorted(peer for peer in self._unacknowledged if terms[peer][0])
        effects: list[Effect] = []
        if agreement is not None:
            number = len(agreement.absent)
            effects.append(self._ledger.acknowledged(self.interval, number, in_doubt))
            self._ledger.meet(now)
        result = Result(
            interval=self.interval,
            power_unit=self._config.power_unit,
            status=outcome.status,
            reason=outcome.reason,
            power=outcome.power,
            price=outcome.price,
            shed=outcome.shed,
            spilled=outcome.spilled,
            root=agreement.root if agreement else None,
            absent=sorted(agreement.absent if agreement else attempt.absent),
            trades={peer: term for peer, term in terms.items() if term[0]},
            in_doubt=in_doubt,
            rounds=agreement.rounds if agreement else attempt.rounds_before + attempt.round,
            messages=self._messages,
            dropped=dict(self._dropped),
            seconds=self._decided_at - self._began,
        )
        report = TraderReport(
            result,
            outcome,
            self._position.cost(outcome),
            self._position.charges_before,
            self._began,
            self._lost_at,
            self._decided_at,
        )
        return [*effects, result, Finished(self.interval, report)]

    def _moved(self, round: int, stage: int, now: float) -> None:
        self.progress = Progress(self.interval, round, stage)
        self._moved_at = now
        self.wake_at = now + self._liveness.patience

    def _count(self, sends: Iterable[Send]) -> list[Effect]:
        effects: list[Effect] = list(sends)
        self._messages += len(effects)
        return effects

    def _drop(self, reason: str) -> list[Effect]:
        self._dropped[reason] += 1
        return []
