"""One fault of a plan, and when it falls due. `injection.py` carries it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from peerwatt.agents.runtime.machine import Progress

Kind = Literal[
    "kill", "restart", "pause", "partition", "loss", "delay", "duplicate", "broker-restart"
]
LINK_KINDS = ("partition", "loss", "delay", "duplicate")
PROCESS_KINDS = ("kill", "restart", "pause")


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

    def stops(self, agent: str) -> bool:
        return self.kind in PROCESS_KINDS and self.agent == agent

    def separates(self, first: str, second: str) -> bool:
        return any((first in group) != (second in group) for group in self.groups)
