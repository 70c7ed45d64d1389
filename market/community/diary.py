"""What a vehicle's targets and coming trips ask of it today, and charging from surplus alone."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from peerwatt.market.community.devices import DAY_MINUTES, Floats, Horizon, Storage, availability

_DAYS_AHEAD = 7


@dataclass(frozen=True, eq=False)
class Needs:
    """At the end of each slot: the charge that a target asks for, or 0; and the least charge from
    which every later target and trip can still be met."""

    target_kwh: Floats
    least_kwh: Floats


def needs(store: Storage, horizon: Horizon, import_kw: float | None) -> Needs:
    """Looks a week past the horizon, and counts on half the connection at most for charging."""
    step = horizon.step_minutes
    next_minute = int(horizon.clock_minutes[-1]) + step
    ahead = Horizon.regular(step, _DAYS_AHEAD * DAY_MINUTES // step, next_minute)
    clock_minutes = np.concatenate([horizon.clock_minutes, ahead.clock_minutes])
    week = Horizon(step, clock_minutes, horizon.first_day)
    available, target_kwh = availability(store, week), _target_kwh(store, week)
    charge_kwh = np.minimum(available.charge_kwh, week.kwh(import_kw) / 2)
    gain_kwh = charge_kwh * store.charge_efficiency - available.trip_kwh
    floor_kwh, ceiling_kwh = store.soc_min * store.capacity_kwh, store.soc_max * store.capacity_kwh
    least_kwh, later_kwh = np.zeros(week.slots), floor_kwh
    for slot in reversed(range(week.slots)):
        least_kwh[slot] = min(max(later_kwh, target_kwh[slot], floor_kwh), ceiling_kwh)
        later_kwh = least_kwh[slot] - gain_kwh[slot]
    return Needs(target_kwh[: horizon.slots], least_kwh[: horizon.slots])


def _target_kwh(store: Storage, horizon: Horizon) -> Floats:
    """A target falls on the last slot that has ended by its time."""
    target_kwh = np.zeros(horizon.slots)
    for number, day in enumerate(horizon.days() if store.targets else ()):
        ends = horizon.clock_minutes[day] + horizon.step_minutes
        today = horizon.start_day + timedelta(days=number)
        for target in store.targets:
            slot = day.start + int(np.flatnonzero(ends <= target.minute).max(initial=-1))
            if target.falls_on(today) and slot >= 0:
                target_kwh[slot] = max(target_kwh[slot], target.soc * store.capacity_kwh)
    return target_kwh


def surplus_charge_kwh(
    store: Storage, stored_kwh: float, needed_kwh: float, surplus_kwh: float, most_kwh: float
) -> float:
    """The surplus, and from the grid only what it takes to hold `needed_kwh` after this slot."""
    room_kwh = store.flow_for(store.soc_max * store.capacity_kwh - stored_kwh)
    wanted_kwh = max(surplus_kwh, store.flow_for(needed_kwh - stored_kwh))
    return max(min(wanted_kwh, most_kwh, room_kwh), 0.0)
