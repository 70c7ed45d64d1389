"""Sharing pro rata what the price leaves open: demand that is shed, and supply of equal cost.

At the market's price a tied agent is indifferent over a range of power. A second, made-up market
then finds the shares. In it the price crosses each agent's range at the same rate, the other agents
keep their power, and only links that lose nothing at the real prices are open. Its optimum puts all
tied agents equally far along their ranges, as far as those links allow.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from peerwatt.market.p2p.assets.base import Asset, Ramp
from peerwatt.market.p2p.curve import Curve

# Prices count as equal within this share, which is ten times the negotiation's tolerance.
_SAME_PRICE = 1e-4
_NEGLIGIBLE_PRICE = 1e-7
# Shares that differ by less are left as they are.
SAME_SHARE = 1e-4


def same_price(first: float, second: float, price_cap: float) -> bool:
    return abs(first - second) <= _SAME_PRICE * max(abs(first), _NEGLIGIBLE_PRICE * price_cap)


class Standing(NamedTuple):
    """An agent at an optimum: its marginal price, its power, and the range that is as good."""

    price: float
    power: float
    low: float
    high: float

    @property
    def share(self) -> float | None:
        """How far along its range it is, if it is tied."""
        return (self.power - self.low) / (self.high - self.low) if self.low < self.high else None


def standing_at(curve: Curve, power: float, prices: Iterable[float]) -> Standing:
    """`prices` are those that may be the agent's marginal one, the likeliest first."""
    prices = list(prices)
    corners = pairwise(zip(curve.prices, curve.powers, strict=True))
    steps = [(at, low, high) for (at, low), (right, high) in corners if at == right and low < high]
    for price in prices:
        if near := [step for step in steps if same_price(step[0], price, curve.price_cap)]:
            return Standing(price, power, min(near[0][1], power), max(near[-1][2], power))
    return Standing(prices[0] if prices else math.nan, power, power, power)


def middle_price(price_cap: float) -> float:
    """The made-up market's price when every share is a half."""
    return price_cap / 10


class Shareholder(Asset):
    """An agent in the made-up market."""

    low: float
    high: float
    price_cap: float
    size: float

    @classmethod
    def of(cls, standing: Standing, curve: Curve) -> "Shareholder":
        return cls(standing.low, standing.high, curve.price_cap, curve.size)

    def ramps(self, hours: float) -> list[Ramp]:
        middle = middle_price(self.price_cap)
        slope = middle / (self.high - self.low) if self.low < self.high else 0.0
        return [Ramp(self.low, self.high, slope, middle / 2 - slope * self.low)]

    @property
    def least_size(self) -> float:
        return self.size
