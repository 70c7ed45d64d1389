"""Fault plans, applied the same way to simulated and to real agents.

Each agent carries a `FaultInjector` that follows its progress. It spoils the agent's outgoing
messages, and says when a process or the broker is due to fail; the runtime carries that out.
"""

import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal[
    "kill", "restart", "pause", "partition", "loss", "delay", "duplicate", "broker-restart"
]
LINK_KINDS = ("partition", "loss", "delay", "duplicate")
PROCESS_KINDS = ("kill", "restart", "pause")
BROKER_DOWN_SECONDS = 0.2

# The steps of closing an agreement, after the last round.
STAGES = {"vote": 1, "voted": 2, "commit": 3}


class Progress(NamedTuple):
    """How far an agent has come. Round 0 is before the interval begins."""

    interval: int
    round: int = 0
    stage: int = 0


@dataclass(frozen=True)
class Fault:
    kind: Kind
    agent: str | None = None
    interval: int = 0
    round: int = 0
    stage: int = 0
    last_interval: int | None = None
    seconds: float | None = None
    rate: float = 1.0
    groups: Sequence[Sequence[str]] = ()

    @property
    def between_intervals(self) -> bool:
        return self.kind not in LINK_KINDS and self.round == 0 and self.stage == 0

    def due_before(self, interval: int) -> bool:
        """A restart is not lost if nobody lived to reach its round."""
        overdue = self.kind == "restart" and self.interval < interval
        return overdue or (self.between_intervals and self.interval <= interval)

    def reached(self, progress: Progress) -> bool:
        if progress.interval != self.interval:
            last = progress.interval if self.last_interval is None else self.last_interval
            return self.kind in LINK_KINDS and self.interval < progress.interval <= last
        return progress.stage >= self.stage if self.stage else progress.round >= self.round

    def summary(self, number: int) -> dict[str, object]:
        return {
            "fault": self.kind,
            "number": number,
            "interval": self.interval,
            "round": self.round,
        }

    def separates(self, first: str, second: str) -> bool:
        return any((first in group) != (second in group) for group in self.groups)


class FaultInjector:
    def __init__(
        self, agent: str, plan: Sequence[Fault], seed: int, done: Collection[int] = ()
    ) -> None:
        self._agent = agent
        self.plan = plan
        self._random = random.Random(f"{seed}/{agent}")
        self._waiting = [
            (number, fault)
            for number, fault in enumerate(plan)
            if fault.kind in LINK_KINDS
            or not (
                number in done
                or fault.between_intervals
                or (fault.kind in ("kill", "pause") and fault.agent != agent)
            )
        ]
        self._active: list[tuple[Fault, float]] = []
        self._progress = Progress(-1)

    def advance(self, progress: Progress, now: float) -> Sequence[int]:
        """The numbers of the plan's faults that fall due with this progress."""
        if progress == self._progress:
            return ()
        self._progress = progress
        due = [(number, fault) for number, fault in self._waiting if fault.reached(progress)]
        if due:
            self._waiting = [entry for entry in self._waiting if entry not in due]
            self._active += [(fault, now) for _, fault in due if fault.kind in LINK_KINDS]
        self._active = [
            (fault, since)
            for fault, since in self._active
            if fault.last_interval is None or progress.interval <= fault.last_interval
        ]
        return [number for number, _ in due]

    def cuts_off(self, peer: str, now: float) -> bool:
        """Whether a partition stops messages to and from this peer."""
        return any(
            fault.kind == "partition"
            and (fault.seconds is None or now < since + fault.seconds)
            and fault.separates(self._agent, peer)
            for fault, since in self._active
        )

    def delays(self, receiver: str, now: float) -> list[float]:
        """One delay in seconds for each copy of a message that gets through."""
        if self.cuts_off(receiver, now):
            return []
        copies, longest = 1, 0.0
        for fault, _ in self._active:
            if fault.kind == "partition" or fault.agent not in (None, self._agent, receiver):
                continue
            if self._random.random() >= fault.rate:
                continue
            if fault.kind == "loss":
                return []
            if fault.kind == "duplicate":
                copies += 1
            else:
                longest += fault.seconds or 0.0
        return [self._random.random() * longest if longest else 0.0 for _ in range(copies)]
