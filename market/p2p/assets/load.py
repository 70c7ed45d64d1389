"""Demand, fixed or flexible."""

from collections.abc import Collection, Iterator

from peerwatt.market.p2p.assets.base import Asset, Measurement, Problem, Profile, Ramp, values_of
from peerwatt.market.p2p.assets.keys import Price, Unsigned, UnsignedPower
from peerwatt.market.p2p.links import Side


class Load(Asset):
    """Demand is positive. With `demand_min` it is flexible, and worth cost_a·p + cost_b."""

    kind = "load"
    listed_at = 2
    side = Side.BUYS
    ordered = (("demand_min", "demand"),)
    rci_uses_ramp = True

    demand: UnsignedPower
    demand_min: UnsignedPower | None = None
    cost_a: Unsigned = 0.0
    cost_b: Price = 0.0

    def ramps(self, hours: float) -> list[Ramp]:
        least = self.demand if self.demand_min is None else min(self.demand_min, self.demand)
        return [Ramp(-self.demand, -least, self.cost_a, self.cost_b)]

    @property
    def measurement(self) -> Measurement:
        return Measurement("demand", "demand")

    @classmethod
    def problems(cls, profile: Profile, given: Collection[str]) -> Iterator[Problem]:
        for key in ("cost_a", "cost_b"):
            if key in given and "demand_min" not in given:
                yield Problem(key, "only a flexible load has it. Add demand_min")
        if "demand_min" in given and "cost_b" not in given:
            yield Problem("cost_b", "a flexible load needs it, as the worth of its demand")

    @classmethod
    def most_demand(cls, profile: Profile) -> float:
        return max(values_of(profile, "demand"))

    @classmethod
    def highest_price(cls, profile: Profile, demand: float) -> float:
        return super().highest_price(profile, demand) if "demand_min" in profile else 0.0
