"""A battery that trades around the value that it puts on stored energy."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Annotated, Self

from peerwatt.market.limits import clip
from peerwatt.market.p2p.assets.base import Asset, Measurement, Problem, Profile, Ramp, values_of
from peerwatt.market.p2p.assets.keys import Efficiency, Key, Price, Share, UnsignedPower
from peerwatt.market.storage import ChargeEquation


class Storage(Asset, ChargeEquation):
    """Injects elasticity·(price − value). Without a capacity it is never full or empty."""

    kind = "ess"
    listed_at = 4
    ordered = (("soc_min", "soc_max"), ("soc_min", "soc_start"), ("soc_start", "soc_max"))

    p_charge: UnsignedPower
    p_discharge: UnsignedPower
    value: Price
    elasticity: Annotated[float, Key(sign="positive")]
    capacity: Annotated[float, Key(shape="number", above=0)] | None = None
    soc: Annotated[float, Key(shape="number", least=0, most=1, name="soc_start")] = 0.5
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    value_slope: Annotated[float, Key(shape="number", sign="not negative")] = 0.0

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

    def after(self, power: float, hours: float) -> Self:
        """The same store once it has injected `power`, within its limits, for so long."""
        soc = self.charge_after(power, hours)
        return self if soc is None else self.with_charge(soc)

    def charge_after(self, power: float, hours: float) -> float | None:
        if self.capacity is None:
            return None
        soc = self.soc + self.stored_after(0.0, -power) * hours / self.capacity
        return clip(soc, min(self.soc_min, self.soc), max(self.soc_max, self.soc))

    def with_charge(self, charge: float) -> Self:
        return replace(self, soc=charge)

    def can_hold(self, charge: float) -> bool:
        return self.soc_min <= charge <= self.soc_max

    @property
    def least_size(self) -> float:
        """One that is all but empty can still pass power on."""
        return max(self.p_charge, self.p_discharge)

    @property
    def device(self) -> str:
        return "battery"

    @property
    def measurement(self) -> Measurement | None:
        return Measurement("soc", "soc") if self.capacity else None

    @classmethod
    def problems(cls, profile: Profile, given: Collection[str]) -> Iterator[Problem]:
        for key in ("soc_start", "soc_min", "soc_max", "value_slope"):
            if key in given and "capacity" not in profile:
                yield Problem(key, "only a store with a capacity has it. Add capacity")

    @classmethod
    def highest_price(cls, profile: Profile, demand: float) -> float:
        return super().highest_price(profile, demand) + max(values_of(profile, "value_slope"))
