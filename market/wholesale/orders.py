"""A whole day's auction in two zones, as it is before the clearing."""

from dataclasses import dataclass

import numpy as np

from peerwatt.market.wholesale.book import Flags, Floats, Integers

# The order of a simple step, and the group of an order that is in none.
NONE = -1


@dataclass(frozen=True)
class Steps:
    """One entry a step and period. `zone` is 0 or 1; `period` and `order` count from 0.

    `minimum_mw` is the least that a scalable order trades in the period, on any of its steps there.
    """

    zone: Integers
    period: Integers
    sell: Flags
    price: Floats
    power_mw: Floats
    minimum_mw: Floats
    order: Integers

    @property
    def sign(self) -> Floats:
        return np.where(self.sell, 1.0, -1.0)


@dataclass(frozen=True)
class Orders:
    """One entry for each set of steps that is accepted or rejected as a whole.

    A `block` trades the same share of all its steps, at least `ratio`, and the shares in one
    `group` add up to 1 at most. Any other order is scalable: above its minimum, each step follows
    its own period's price. An accepted order gains at least `fixed_eur` over its steps' prices.
    """

    block: Flags
    ratio: Floats
    group: Integers
    fixed_eur: Floats


@dataclass(frozen=True)
class Border:
    """The limits of a flow out of the first zone, for each period."""

    low_mw: Floats
    high_mw: Floats


@dataclass(frozen=True)
class Market:
    """`link` leads to the second zone, and `abroad` to a market that trades at `abroad_price`.

    `demand_mw` is taken in the first zone at any price.
    """

    steps: Steps
    orders: Orders
    step_hours: float
    link: Border
    abroad: Border
    abroad_price: Floats
    demand_mw: Floats

    @property
    def periods(self) -> int:
        return len(self.demand_mw)

    @property
    def node(self) -> Integers:
        """Each step's place among the prices: the first zone's periods, then the second's."""
        return self.steps.zone * self.periods + self.steps.period
