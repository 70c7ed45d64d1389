"""What each kind of asset injects at a price, during one interval.

Power is positive when injected. Units are the scenario's: MW with prices per MWh, or kW with
prices per kWh.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from peerwatt.market.storage import ChargeEquation


class Ramp(NamedTuple):
    """Power from `low` to `high` at the marginal cost `slope`·p + `intercept`."""

    low: float
    high: float
    slope: float = 0.0
    intercept: float = 0.0

    @property
    def prices(self) -> tuple[float, float]:
        return self.intercept + self.slope * self.low, self.intercept + self.slope * self.high

    def power(self, price: float, *, upper: bool = False) -> float:
        """The injection at a price. On a vertical step, `upper` picks its top."""
        start, end = self.prices
        if start == end == price:
            return self.high if upper else self.low
        if price <= start:
            return self.low
        if price >= end:
            return self.high
        return min(max((price - self.intercept) / self.slope, self.low), self.high)


@dataclass(frozen=True)
class Generator:
    """Cost per hour is cost_a/2·p² + cost_b·p + cost_c, or the convex line through cost_points."""

    p_max: float
    p_min: float = 0.0
    cost_a: float = 0.0
    cost_b: float = 0.0
    cost_c: float = 0.0
    cost_points: Sequence[Sequence[float]] = ()

    def _pieces(self) -> list[tuple[float, float, float]]:
        """Each straight piece as its first power, its cost there and its slope."""
        return [
            (p0, c0, (c1 - c0) / (p1 - p0)) for (p0, c0), (p1, c1) in pairwise(self.cost_points)
        ]

    def ramps(self, hours: float) -> list[Ramp]:
        if not self.cost_points:
            return [Ramp(self.p_min, self.p_max, self.cost_a, self.cost_b)]
        pieces = self._pieces()
        inner = [min(max(power, self.p_min), self.p_max) for power, _, _ in pieces[1:]]
        edges = pairwise([self.p_min, *inner, self.p_max])
        return [Ramp(self.p_min, self.p_min)] + [
            Ramp(0.0, end - start, 0.0, slope)
            for (start, end), (_, _, slope) in zip(edges, pieces, strict=True)
        ]

    def cost(self, power: float) -> float:
        if self.cost_points:
            return max(cost + slope * (power - start) for start, cost, slope in self._pieces())
        return self.cost_a / 2 * power**2 + self.cost_b * power + self.cost_c


@dataclass(frozen=True)
class Load:
    """Demand is positive. With `demand_min` it is flexible, and worth cost_a·p + cost_b."""

    demand: float
    demand_min: float | None = None
    cost_a: float = 0.0
    cost_b: float = 0.0

    def ramps(self, hours: float) -> list[Ramp]:
        least = self.demand if self.demand_min is None else min(self.demand_min, self.demand)
        return [Ramp(-self.demand, -least, self.cost_a, self.cost_b)]


@dataclass(frozen=True)
class Pv:
    """Gives all that is available at any positive price. Full output is worth `benefit` an hour."""

    available: float
    benefit: float = 0.0

    def ramps(self, hours: float) -> list[Ramp]:
        # Below this the curve's slope overflows, and there is nothing to sell anyway.
        if self.available < 1e-30:
            return [Ramp(0.0, 0.0)]
        worth = 2 * self.benefit / self.available
        return [Ramp(0.0, self.available, worth / self.available, -worth)]


@dataclass(frozen=True)
class Storage(ChargeEquation):
    """Injects elasticity·(price − value). Without a capacity it is never full or empty."""

    p_charge: float
    p_discharge: float
    value: float
    elasticity: float
    capacity: float | None = None
    soc: float = 0.5
    soc_min: float = 0.0
    soc_max: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    value_slope: float = 0.0

    @property
    def current_value(self) -> float:
        """`value` holds at half charge, and falls by `value_slope` from empty to full."""
        return self.value - self.value_slope * (self.soc - 0.5)

    def limits(self, hours: float) -> tuple[float, float]:
        """The least and most injection that can be held for so long."""
        if self.capacity is None:
            return -self.p_charge, self.p_discharge
        least_flow, most_flow = self.flow_limits(
            stock=(self.soc - self.soc_min) * self.capacity,
            room=(self.soc_max - self.soc) * self.capacity,
        )
        return -min(self.p_charge, most_flow / hours), min(self.p_discharge, -least_flow / hours)

    def ramps(self, hours: float) -> list[Ramp]:
        return [Ramp(*self.limits(hours), 1 / self.elasticity, self.current_value)]

    def after(self, power: float, hours: float) -> "Storage":
        """The same store once it has injected `power`, within its limits, for so long."""
        if self.capacity is None:
            return self
        soc = self.soc + self.stored_after(0.0, -power) * hours / self.capacity
        low, high = min(self.soc_min, self.soc), max(self.soc_max, self.soc)
        return replace(self, soc=min(max(soc, low), high))


@dataclass(frozen=True)
class Grid:
    """The market buys from it at `buy_price` and sells to it at `sell_price`."""

    buy_price: float
    sell_price: float
    p_max: float

    def ramps(self, hours: float) -> list[Ramp]:
        return [
            Ramp(-self.p_max, 0.0, 0.0, self.sell_price),
            Ramp(0.0, self.p_max, 0.0, self.buy_price),
        ]


Asset = Generator | Load | Pv | Storage | Grid

_KINDS: dict[str, type[Asset]] = {
    "generator": Generator,
    "load": Load,
    "pv": Pv,
    "ess": Storage,
    "grid": Grid,
}


def asset_at(profile: Mapping[str, Any], index: int) -> Asset:
    """One interval's asset, from plain data in which a list holds a value for each interval."""
    values = {
        key: value[index % len(value)]
        if isinstance(value, list) and key != "cost_points"
        else value
        for key, value in profile.items()
        if key != "kind"
    }
    return _KINDS[profile["kind"]](**values)


def with_charge(assets: Sequence[Asset], charges: Sequence[float | None]) -> list[Asset]:
    """Give each store the state of charge that `charges_after` left it with."""
    return [
        replace(asset, soc=soc) if isinstance(asset, Storage) and soc is not None else asset
        for asset, soc in zip(assets, charges, strict=True)
    ]


def charges_after(
    assets: Sequence[Asset], powers: Sequence[float], hours: float
) -> list[float | None]:
    return [
        asset.after(power, hours).soc if isinstance(asset, Storage) and asset.capacity else None
        for asset, power in zip(assets, powers, strict=True)
    ]


def generation_cost(assets: Sequence[Asset], powers: Sequence[float]) -> float:
    """The generators' cost per hour. One whose output is spilled still runs at its minimum."""
    return math.fsum(
        asset.cost(max(power, asset.p_min))
        for asset, power in zip(assets, powers, strict=True)
        if isinstance(asset, Generator)
    )


def kind_of(asset: Asset) -> str:
    return next(kind for kind, cls in _KINDS.items() if isinstance(asset, cls))
