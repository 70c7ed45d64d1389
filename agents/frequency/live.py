"""Frequency control in a live agent. It does no input or output, and sends nothing to a peer.

    regulator = Regulator(config)         # peerwatt.studies.frequency.settings.live_config
    regulator.begin(setpoint, now)        # on each setpoint of the market
    regulator.read(frequency_hz, now)     # on each reading; ValueError if it is not believable
    regulator.tick(now)                   # when `regulator.wake_at` has come

Each call returns the power of every asset, in the order of the setpoint's `asset_powers`, or None
when there is nothing to tell the equipment. Times are seconds on any one clock that never goes
back. Only storage and PV move.

A reading holds for `stale_seconds`; then `tick` returns to the market's setpoint. Regulation moves
a store's charge away from the market's plan: unless the equipment reports its charge, give
`charges(now)` to the next interval as each store's `soc` reading.
"""

import math
from typing import TypedDict

from peerwatt.agents.frequency.controls import CONTROLS, Tuning, Unit, filtered_rocof, unit_of
from peerwatt.agents.p2p.notices import TraderSetpoint
from peerwatt.market.limits import clip
from peerwatt.market.p2p.assets.ess import Storage
from peerwatt.market.p2p.assets.pv import Pv

# Narrow enough to refuse a 50 Hz grid's readings in an agent set for 60 Hz, and the reverse.
BELIEVABLE_SHARE = 0.15


class RegulatorConfig(TypedDict):
    """One agent's settings, in the form that its bundle stores as JSON."""

    control: str
    nominal_hz: float
    rocof_filter_seconds: float
    stale_seconds: float
    interval_seconds: float
    # For each asset, the fields of its `Tuning`; none if it has no inverter.
    tunings: list[dict[str, float]]


class Regulator:
    def __init__(self, config: RegulatorConfig) -> None:
        self._config = config
        self._control = CONTROLS[config["control"]]
        self._setpoints: list[float] | None = None
        self._powers: list[float] = []
        self._units: dict[int, Unit] = {}
        self._stores: dict[int, Storage] = {}
        self._counted_until = self._ends_at = 0.0
        self._read_at: float | None = None
        self._deviation_hz = self._rocof_hz_per_s = 0.0

    @property
    def wake_at(self) -> float | None:
        """When the last reading goes stale."""
        return None if self._read_at is None else self._read_at + self._config["stale_seconds"]

    def begin(self, setpoint: TraderSetpoint, now: float) -> list[float]:
        """Start from an interval's dispatch. A reading that is still fresh applies at once.

        At a safe setpoint there is no price, so `price` control falls back on droop.
        """
        config, price = self._config, setpoint.price
        unpriced = price is None and config["control"] == "price"
        self._control = CONTROLS["droop" if unpriced else config["control"]]
        self._setpoints = list(setpoint.asset_powers)
        self._units, self._stores = {}, {}
        rows = zip(setpoint.assets, self._setpoints, config["tunings"], strict=True)
        for position, (asset, power, tuning) in enumerate(rows):
            if isinstance(asset, Pv | Storage):
                self._units[position] = unit_of(asset, power, price or 0.0, Tuning(**tuning))
            if isinstance(asset, Storage) and asset.capacity is not None:
                self._stores[position] = asset
        self._counted_until, self._ends_at = now, now + config["interval_seconds"]
        self._forget_stale(now)
        return self._adjust(now)

    def read(self, frequency_hz: float, now: float) -> list[float] | None:
        """None before the first setpoint, and for a reading older than the last."""
        nominal_hz = self._config["nominal_hz"]
        deviation_hz = frequency_hz - nominal_hz
        if not abs(deviation_hz) <= BELIEVABLE_SHARE * nominal_hz:
            raise ValueError(
                f"a frequency of {frequency_hz:g} Hz is not within {BELIEVABLE_SHARE:.0%} of "
                f"{nominal_hz:g} Hz. Check the meter, and frequency.nominal_hz in the scenario"
            )
        if not math.isfinite(now):
            raise ValueError(f"the time of a reading must be a finite number, not {now}")
        if self._read_at is not None and now < self._read_at:
            return None
        self._forget_stale(now)
        if self._read_at is not None and now > self._read_at:
            self._rocof_hz_per_s = filtered_rocof(
                self._rocof_hz_per_s,
                deviation_hz - self._deviation_hz,
                now - self._read_at,
                self._config["rocof_filter_seconds"],
            )
        self._read_at, self._deviation_hz = now, deviation_hz
        return None if self._setpoints is None else self._adjust(now)

    def tick(self, now: float) -> list[float] | None:
        """The market's setpoint, once, when the readings have stopped."""
        if self._forget_stale(now) and self._setpoints is not None:
            return self._adjust(now)
        return None

    def charges(self, now: float) -> list[float | None]:
        """Each store's state of charge if the equipment did as told; None for other assets."""
        self._count_charge(now)
        stores = self._stores
        return [stores[at].soc if at in stores else None for at in range(len(self._powers))]

    def _forget_stale(self, now: float) -> bool:
        wake_at = self.wake_at
        if wake_at is None or now < wake_at:
            return False
        self._read_at, self._deviation_hz, self._rocof_hz_per_s = None, 0.0, 0.0
        return True

    def _count_charge(self, now: float) -> None:
        if now > self._counted_until:
            hours, self._counted_until = (now - self._counted_until) / 3600, now
            for position, store in self._stores.items():
                self._stores[position] = store.after(self._powers[position], hours)

    def _adjust(self, now: float) -> list[float]:
        assert self._setpoints is not None
        self._count_charge(now)
        powers = list(self._setpoints)
        # A store must be able to hold its power until the next word from here.
        seconds = self._config["stale_seconds"]
        if self._read_at is None:
            seconds = self._ends_at - now if now < self._ends_at else seconds
        else:
            for position, unit in self._units.items():
                powers[position] = self._control(unit, self._deviation_hz, self._rocof_hz_per_s)
        for position, store in self._stores.items():
            powers[position] = clip(powers[position], *store.limits(seconds / 3600))
        self._powers = powers
        return list(powers)
