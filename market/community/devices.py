"""What a member of a community owns, and what that allows in each slot.

Energy is in kWh a slot, on the home's side of the meter, and positive when bought or charged.
Clock times are minutes after local midnight. A period that ends before it starts spans midnight.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peerwatt.market.storage import ChargeEquation

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

DAY_MINUTES = 1440
# Monday is 0.
EVERY_DAY = tuple(range(7))


@dataclass(frozen=True)
class Trip:
    """It leaves on each of `weekdays`, and may return on the next day."""

    away: tuple[int, int]
    kwh: float
    weekdays: tuple[int, ...] = EVERY_DAY

    @property
    def minutes(self) -> int:
        return (self.away[1] - self.away[0]) % DAY_MINUTES or DAY_MINUTES


@dataclass(frozen=True)
class Target:
    """A state of charge to reach by a time of day: on `weekdays`, or once, on an ISO `day`."""

    soc: float
    minute: int
    weekdays: tuple[int, ...] = EVERY_DAY
    day: str | None = None

    def falls_on(self, day: date) -> bool:
        return day.isoformat() == self.day if self.day else day.weekday() in self.weekdays


@dataclass(frozen=True)
class Storage(ChargeEquation):
    """A battery or, with `away` and `trip_kwh`, a vehicle. Without V2G, `discharge_kw` is 0.

    A vehicle's diary is its `trips`, its `targets` and whether it charges from `surplus_only`.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    soc_min: float = 0.0
    soc_max: float = 1.0
    soc_start: float = 0.5
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    away: tuple[int, int] | None = None
    trip_kwh: float = 0.0
    trips: tuple[Trip, ...] = ()
    targets: tuple[Target, ...] = ()
    surplus_only: bool = False

    @property
    def has_diary(self) -> bool:
        return bool(self.trips or self.targets or self.surplus_only)

    @property
    def start_kwh(self) -> float:
        return self.soc_start * self.capacity_kwh

    def stored_by(self, flow_kwh: Any) -> Any:
        """For one flow, or an array of them."""
        return self.net_stored(np.maximum(flow_kwh, 0.0), np.maximum(-flow_kwh, 0.0))

    def flow_for(self, change_kwh: Any) -> Any:
        """For one change, or an array of them."""
        if isinstance(change_kwh, float):
            return super().flow_for(change_kwh)
        gained_kwh, lost_kwh = np.maximum(change_kwh, 0.0), np.minimum(change_kwh, 0.0)
        return gained_kwh / self.charge_efficiency + lost_kwh * self.discharge_efficiency


@dataclass(frozen=True)
class Appliance:
    """Runs once a day, unbroken, inside `window`. `power_kw` are equal stages of its `minutes`."""

    name: str
    power_kw: tuple[float, ...]
    minutes: int
    window: tuple[int, int] = (0, DAY_MINUTES)

    def cycle_kwh(self, step_minutes: int) -> Floats:
        """Its use in each slot of a run that starts with a slot."""
        stage_ends = np.linspace(0, self.minutes, len(self.power_kw) + 1)
        used_kwh = np.cumsum([0.0, *self.power_kw]) * self.minutes / len(self.power_kw) / 60
        slot_ends = np.arange(math.ceil(self.minutes / step_minutes) + 1) * step_minutes
        return np.asarray(np.diff(np.interp(slot_ends, stage_ends, used_kwh)))


@dataclass(frozen=True)
class Home:
    """A member's controllable parts. Its load and generation are series, given apart."""

    id: str
    battery: Storage | None = None
    ev: Storage | None = None
    appliances: tuple[Appliance, ...] = ()
    import_kw: float | None = None
    export_kw: float | None = None

    @property
    def stores(self) -> dict[str, Storage]:
        named = {"battery": self.battery, "ev": self.ev}
        return {name: store for name, store in named.items() if store is not None}

    @property
    def start_kwh(self) -> dict[str, float]:
        return {name: store.start_kwh for name, store in self.stores.items()}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Home":
        """The inverse of `dataclasses.asdict`, after a trip through JSON, TOML or msgpack."""

        def tuples(table: Mapping[str, Any]) -> dict[str, Any]:
            return {k: tuple(v) if isinstance(v, list) else v for k, v in table.items()}

        parts = dict(plain)
        for name in ("battery", "ev"):
            if parts.get(name) is not None:
                store = tuples(parts[name])
                store["trips"] = tuple(Trip(**tuples(t)) for t in store.get("trips", ()))
                store["targets"] = tuple(Target(**tuples(t)) for t in store.get("targets", ()))
                parts[name] = Storage(**store)
        parts["appliances"] = tuple(Appliance(**tuples(a)) for a in parts.get("appliances", ()))
        return cls(**parts)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Consecutive slots, of any number. `clock_minutes` is the local time at which each starts.

    Only a diary needs `first_day`, the date of the first slot.
    """

    step_minutes: int
    clock_minutes: Ints
    first_day: date | None = None

    @property
    def start_day(self) -> date:
        if self.first_day is None:
            raise ValueError("a vehicle's trips and targets need a horizon with a first_day")
        return self.first_day

    @classmethod
    def regular(cls, step_minutes: int, slots: int, start_minute: int = 0) -> "Horizon":
        """Slots with no clock change among them."""
        return cls(step_minutes, (start_minute + np.arange(slots) * step_minutes) % DAY_MINUTES)

    @property
    def slots(self) -> int:
        return len(self.clock_minutes)

    def kwh(self, power_kw: float | None) -> float:
        """A power limit as energy a slot. None is no limit."""
        return math.inf if power_kw is None else power_kw * self.step_minutes / 60

    def days(self) -> list[range]:
        """The slots of each calendar day. Autumn's repeated hour is not a new day."""
        midnights = np.flatnonzero(np.diff(self.clock_minutes) < -DAY_MINUTES / 2) + 1
        edges = [0, *midnights.tolist(), self.slots]
        return [range(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]


@dataclass(frozen=True, eq=False)
class Forecast:
    """Fixed load, and the PV or wind on offer, in each slot. Neither is negative."""

    load_kwh: Floats
    generation_kwh: Floats


def minutes_inside(period: tuple[int, int], starts: Ints, minutes: int) -> Ints:
    """How much of each span of `minutes` lies inside a daily period."""
    first, last = period
    if last <= first:
        last += DAY_MINUTES
    inside = np.zeros(len(starts), dtype=np.int64)
    for shift in (-DAY_MINUTES, 0, DAY_MINUTES):
        overlap = np.minimum(starts + minutes, last + shift) - np.maximum(starts, first + shift)
        inside += np.maximum(overlap, 0)
    return inside


@dataclass(frozen=True, eq=False)
class Availability:
    """The most that a store can take and give in each slot, and what driving takes from it."""

    charge_kwh: Floats
    discharge_kwh: Floats
    trip_kwh: Floats


def availability(store: Storage, horizon: Horizon) -> Availability:
    """A vehicle that is away for part of a slot is unplugged for all of it."""
    plugged, trip_kwh = np.ones(horizon.slots), np.zeros(horizon.slots)
    if store.away is not None:
        away = minutes_inside(store.away, horizon.clock_minutes, horizon.step_minutes)
        plugged[away > 0] = 0
        trip_minutes = (store.away[1] - store.away[0]) % DAY_MINUTES or DAY_MINUTES
        for day in horizon.days():
            # A clock change alters the time away, but not the length of the trip.
            minutes = away[day].sum() if _is_whole(day, horizon) else trip_minutes
            trip_kwh[day] = store.trip_kwh * away[day] / max(minutes, 1)
    for trip in store.trips:
        away, shares = _away_on(trip, horizon)
        plugged[away > 0] = 0
        trip_kwh += trip.kwh * shares
    return Availability(
        plugged * horizon.kwh(store.charge_kw), plugged * horizon.kwh(store.discharge_kw), trip_kwh
    )


def _away_on(trip: Trip, horizon: Horizon) -> tuple[Ints, Floats]:
    """The minutes away in each slot, and the share of the trip that is driven there."""
    away, shares = np.zeros(horizon.slots, dtype=np.int64), np.zeros(horizon.slots)
    for number, day in enumerate(horizon.days()):
        starts = horizon.clock_minutes[day]
        for days_ago in (0, 1):
            leaves = trip.away[0] - days_ago * DAY_MINUTES
            returns = leaves + trip.minutes
            if (horizon.start_day.weekday() + number - days_ago) % 7 not in trip.weekdays:
                continue
            inside = np.minimum(starts + horizon.step_minutes, returns) - np.maximum(starts, leaves)
            inside = np.maximum(inside, 0)
            away[day] += inside
            driven = inside / trip.minutes
            if inside.any() and _is_whole(day, horizon):
                driven *= (min(returns, DAY_MINUTES) - max(leaves, 0)) / inside.sum()
            shares[day] += driven
    return away, shares


def _is_whole(day: range, horizon: Horizon) -> bool:
    first, last = horizon.clock_minutes[[day[0], day[-1]]]
    return len(day) * horizon.step_minutes >= 23 * 60 and last - first >= 22 * 60


@dataclass(frozen=True, eq=False)
class Run:
    """One day's run of an appliance: the slots in which it may start, and its use from then."""

    name: str
    starts: Ints
    cycle_kwh: Floats
    outside_kwh: float


def appliance_runs(home: Home, horizon: Horizon) -> list[Run]:
    """A cycle that does not fit its window runs as nearly inside it as it can.

    Where the horizon holds only part of a day, a cycle that does not fit that part is left out.
    """
    runs = []
    for day in horizon.days():
        for appliance in home.appliances:
            cycle_kwh = appliance.cycle_kwh(horizon.step_minutes)
            starts = np.arange(day.start, day.stop - len(cycle_kwh) + 1)
            if not len(starts):
                continue
            inside = minutes_inside(
                appliance.window, horizon.clock_minutes[starts], appliance.minutes
            )
            outside_share = 1 - inside.max() / appliance.minutes
            if outside_share == 0 or _is_whole(day, horizon):
                outside_kwh = float(outside_share * cycle_kwh.sum())
                best = starts[inside == inside.max()]
                runs.append(Run(appliance.name, best, cycle_kwh, outside_kwh))
    return runs
