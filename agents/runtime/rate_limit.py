"""How many messages an agent takes from each neighbour."""

import math

from peerwatt.agents.runtime.machine import Progress

BURST = 1000
PER_SECOND = 200
# An honest neighbour sends as fast as the rounds go, so each step forward allows some more.
PER_STEP = 10


class RateLimit:
    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._steps = 0
        self._used: dict[str, float] = {}

    def admits(self, sender: str, progress: Progress, now: float) -> bool:
        if progress != self._progress:
            self._progress, self._steps = progress, self._steps + 1
        allowed = now * PER_SECOND + self._steps * PER_STEP
        used = max(self._used.get(sender, -math.inf), allowed - BURST) + 1
        if used > allowed:
            return False
        self._used[sender] = used
        return True
