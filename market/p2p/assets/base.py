"""What every kind of asset has, and what it may declare about itself.

Power is positive when injected. Units are the scenario's: MW with prices per MWh, or kW with
prices per kWh.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, Literal, NamedTuple, Self, dataclass_transform, get_type_hints

from peerwatt.market.p2p.assets.keys import Key, key_of
from peerwatt.market.p2p.links import Side

# An asset through all intervals, as plain data: its `kind` and its fields. A list in a series
# holds a value for each interval, and repeats.
Profile = Mapping[str, Any]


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


class Problem(NamedTuple):
    """What is wrong with a scenario's key, and the remedy."""

    key: str
    text: str


class Measurement(NamedTuple):
    """What equipment can report, and the field that a fresh reading replaces."""

    quantity: Literal["demand", "pv", "soc"]
    field: str


def values_of(profile: Profile, field: str) -> Sequence[float]:
    """All the values that a field takes."""
    value = profile[field]
    return value if isinstance(value, list) else [value]


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class Asset:
    """An asset during one interval. A subclass is a frozen dataclass, whose fields are its keys.

    It needs a `kind` and `ramps`; all else has a default. Class methods judge a whole profile,
    when a scenario is loaded.
    """

    kind: ClassVar[str]
    # By field; filled in from the annotations.
    keys: ClassVar[Mapping[str, Key]] = {}
    # Pairs of keys, of which the first may never be above the second.
    ordered: ClassVar[Sequence[tuple[str, str]]] = ()
    # What an asset that only buys goes without at the price cap counts as shed.
    side: ClassVar[Side] = Side.BOTH
    # Whether `rci` takes the single ramp of a lone asset as its cost, in place of a virtual one.
    rci_uses_ramp: ClassVar[bool] = False
    # Its place wherever kinds are listed.
    listed_at: ClassVar[int] = 100

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
        hints = get_type_hints(cls, include_extras=True)
        cls.keys = {field.name: key_of(field.name, hints[field.name]) for field in fields(cls)}
        for field in cls.keys:
            if hasattr(Asset, field) or field in ("kind", "id", "safe_setpoint", "resell"):
                raise TypeError(f"{cls.__name__}.{field}: this name is taken. Choose another")

    def ramps(self, hours: float) -> list[Ramp]:
        """What it injects at any price is the sum of these."""
        raise NotImplementedError(f"{type(self).__name__} must define ramps")

    def cost(self, power: float) -> float:
        """Its part of the generators' cost per hour."""
        return 0.0

    @property
    def least_size(self) -> float:
        """The size that it negotiates with, even when its ramps are narrower."""
        return 0.0

    def charge_after(self, power: float, hours: float) -> float | None:
        """The state that it carries into the next interval, if it has one."""
        return None

    def with_charge(self, charge: float) -> Self:
        """The same asset in the state that `charge_after` gave."""
        return self

    def can_hold(self, charge: float) -> bool:
        return True

    @property
    def device(self) -> str:
        """Its name in the setpoints for equipment."""
        return self.kind

    @property
    def measurement(self) -> Measurement | None:
        return None

    def profile(self) -> Profile:
        """The inverse of `at`."""
        return {"kind": self.kind, **asdict(self)}

    @classmethod
    def at(cls, profile: Profile, index: int) -> Self:
        values = {field: value for field, value in profile.items() if field != "kind"}
        for field in cls._varying(profile):
            values[field] = profile[field][index % len(profile[field])]
        return cls(**values)

    @classmethod
    def each_interval(cls, profile: Profile) -> Iterator[Self]:
        """Only one, if nothing varies."""
        count = max((len(profile[field]) for field in cls._varying(profile)), default=1)
        return (cls.at(profile, index) for index in range(count))

    @classmethod
    def _varying(cls, profile: Profile) -> list[str]:
        return [
            field
            for field, value in profile.items()
            if isinstance(value, list) and cls.keys[field].shape == "series"
        ]

    @classmethod
    def problems(cls, profile: Profile, given: Collection[str]) -> Iterator[Problem]:
        """Keys that do not go together, or would do nothing. `given` are those the user wrote."""
        yield from ()

    @classmethod
    def side_of(cls, profile: Profile) -> Side:
        """The side that it trades on as an agent alone."""
        return cls.side

    @classmethod
    def most_demand(cls, profile: Profile) -> float:
        """The demand that the default price cap must let others serve."""
        most_injections = (
            sum(ramp.high for ramp in asset.ramps(1.0)) for asset in cls.each_interval(profile)
        )
        return max(-min(most_injections), 0.0)

    @classmethod
    def highest_price(cls, profile: Profile, demand: float) -> float:
        """The price, of either sign, that the default price cap must stay clear of.

        Output beyond the market's whole `demand` has no say: a limit may stand for "unlimited".
        """
        # In so short a time no charge narrows the range of prices.
        return max(
            abs(price)
            for asset in cls.each_interval(profile)
            for ramp in asset.ramps(1e-9)
            for price in ramp._replace(high=min(ramp.high, max(ramp.low, demand))).prices
        )
