"""Runs a frequency regulator on the event loop's timers."""

import asyncio
import time
from collections.abc import Callable

import structlog

from peerwatt.agents.frequency.live import Regulator, RegulatorConfig
from peerwatt.agents.p2p.notices import TraderSetpoint


class Regulation:
    """`powers` replace the market's while readings are fresh, and are None otherwise."""

    def __init__(self, config: RegulatorConfig, on_change: Callable[[], None]) -> None:
        self._regulator = Regulator(config)
        self._on_change = on_change
        self._timer: asyncio.TimerHandle | None = None
        self._has_acted = False
        self.powers: list[float] | None = None

    def begin(self, setpoint: TraderSetpoint) -> None:
        powers = self._regulator.begin(setpoint, time.monotonic())
        self._has_acted = self._regulator.wake_at is not None
        self.powers = powers if self._has_acted else None

    def read(self, frequency_hz: float) -> None:
        """Raises ValueError for a reading that cannot be believed."""
        powers = self._regulator.read(frequency_hz, time.monotonic())
        if self._timer is None:
            self._check_staleness()
        if powers is not None:
            self._has_acted = True
            self._change_to(powers)

    def charges(self) -> list[float | None] | None:
        return self._regulator.charges(time.monotonic()) if self._has_acted else None

    def stop(self) -> None:
        """Hand the equipment back to the market's setpoint."""
        if self._timer is not None:
            self._timer.cancel()
        self._change_to(None)

    def _check_staleness(self) -> None:
        now = time.monotonic()
        self._regulator.tick(now)
        if (wake_at := self._regulator.wake_at) is not None:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(wake_at - now, self._check_staleness)
            return
        self._timer = None
        structlog.get_logger().warning("reading_stale", reading="frequency", using="market")
        self._change_to(None)

    def _change_to(self, powers: list[float] | None) -> None:
        if powers != self.powers:
            self.powers = powers
            self._on_change()
