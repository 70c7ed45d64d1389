"""A member's battery behind its meter, one hour at a time.

An hour's kWh and its mean kW are the same number. A flow is at the battery's terminals, positive
when charging; a meter is positive when importing; a surplus is generation less load.

Each hour depends on the one before, so this is plain floats and comparisons: for a few members,
several times quicker than arrays.
"""

import math
from dataclasses import dataclass, replace

from peerwatt.market.community.devices import Home, Storage
from peerwatt.market.storage import ChargeEquation

_NO_BATTERY = Storage(capacity_kwh=0.0, charge_kw=0.0, discharge_kw=0.0)


@dataclass(frozen=True)
class Limits:
    """Fractions of capacity. Plans stay within `working`; nothing takes a charge out of `safe`.

    `band` is offered each way, or only upward if there is a `band_down`.
    """

    working: tuple[float, float] = (0.15, 0.85)
    safe: tuple[float, float] = (0.05, 0.95)
    band: float = 0.10
    band_down: float | None = None


def held_back(home: Home, limits: Limits) -> Home:
    """The home as a plan may use it: the band's charge and power are left free on each side."""
    store = home.battery
    if store is None:
        return home
    lowest, highest, up, down = _safe_range(store, limits)
    return replace(
        home,
        battery=replace(
            store,
            soc_min=min(max(limits.working[0], lowest + up), highest - down),
            soc_max=max(min(limits.working[1], highest - down), lowest + up),
            charge_kw=max(store.charge_kw - down * store.capacity_kwh, 0.0),
            discharge_kw=max(store.discharge_kw - up * store.capacity_kwh, 0.0),
        ),
    )


def _safe_range(store: Storage, limits: Limits) -> tuple[float, float, float, float]:
    """The lowest and highest charge, and as much of each band as the device has room for."""
    lowest = min(max(store.soc_min, limits.safe[0]), limits.safe[1])
    highest = max(min(store.soc_max, limits.safe[1]), lowest)
    capacity_kwh = store.capacity_kwh or math.inf
    up = min(limits.band, store.discharge_kw / capacity_kwh)
    down = limits.band if limits.band_down is None else limits.band_down
    down = min(down, store.charge_kw / capacity_kwh)
    fit = (highest - lowest) / (up + down) if up + down > highest - lowest else 1.0
    return lowest, highest, up * fit, down * fit


class Battery(ChargeEquation):
    """A home with no battery has one of no capacity."""

    def __init__(self, home: Home, limits: Limits) -> None:
        device = home.battery or _NO_BATTERY
        self.planned_home = held_back(home, limits)
        planned = self.planned_home.battery or _NO_BATTERY
        lowest, highest, up, down = _safe_range(device, limits)
        self.capacity_kwh = capacity = device.capacity_kwh
        self.floor_kwh, self.ceiling_kwh = planned.soc_min * capacity, planned.soc_max * capacity
        self.lowest_kwh, self.highest_kwh = lowest * capacity, highest * capacity
        self.band_up_kw, self.band_down_kw = up * capacity, down * capacity
        self.charge_kw, self.discharge_kw = planned.charge_kw, planned.discharge_kw
        self.charge_efficiency = device.charge_efficiency
        self.discharge_efficiency = device.discharge_efficiency
        self.import_kw = math.inf if home.import_kw is None else home.import_kw
        self.export_kw = math.inf if home.export_kw is None else home.export_kw
        self.start_kwh = self.level_kwh(device.soc_start)

    @property
    def band_kw(self) -> float:
        """The mean of the two bands."""
        return (self.band_up_kw + self.band_down_kw) / 2

    def level_kwh(self, soc: float) -> float:
        """The charge at a fraction of capacity, brought within the working range."""
        return min(max(soc * self.capacity_kwh, self.floor_kwh), self.ceiling_kwh)

    def flow(self, stored_kwh: float, wanted_kwh: float, surplus_kwh: float) -> float:
        """As much of a wanted flow as the working range, the power and the connection allow."""
        if wanted_kwh > 0:
            most = self.flow_for(self.ceiling_kwh - stored_kwh)
            if most > wanted_kwh:
                most = wanted_kwh
            if most > self.charge_kw:
                most = self.charge_kw
            if most > self.import_kw + surplus_kwh:
                most = self.import_kw + surplus_kwh
            return most if most > 0 else 0.0
        least = self.flow_for(self.floor_kwh - stored_kwh)
        if least < wanted_kwh:
            least = wanted_kwh
        if least < -self.discharge_kw:
            least = -self.discharge_kw
        if least < surplus_kwh - self.export_kw:
            least = surplus_kwh - self.export_kw
        return least if least < 0 else 0.0

    def after(self, stored_kwh: float, flow_kwh: float) -> float:
        return self.stored_after(stored_kwh, flow_kwh)

    def flow_to(self, stored_kwh: float, level_kwh: float, surplus_kwh: float) -> float:
        """The allowed flow that ends the hour nearest a charge."""
        return self.flow(stored_kwh, self.flow_for(level_kwh - stored_kwh), surplus_kwh)

    def bands(self, stored_kwh: float, meter_kwh: float) -> tuple[float, float]:
        """The kW up and down that could be delivered for a whole hour, beside the hour's own flow.

        `stored_kwh` is where that flow alone would leave the charge.
        """
        up = -self.flow_for(self.lowest_kwh - stored_kwh)
        if up > self.band_up_kw:
            up = self.band_up_kw
        if up > self.export_kw + meter_kwh:
            up = self.export_kw + meter_kwh
        down = self.flow_for(self.highest_kwh - stored_kwh)
        if down > self.band_down_kw:
            down = self.band_down_kw
        if down > self.import_kw - meter_kwh:
            down = self.import_kw - meter_kwh
        return (up if up > 0 else 0.0), (down if down > 0 else 0.0)
