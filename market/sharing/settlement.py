"""Split each hour's generation by coefficients, and price what each member buys and spills.

Arrays have a row for each member and a column for each hour, or for each month.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices
from peerwatt.market.tariffs.surplus import surplus_credit

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Roof:
    """Only hours marked `settled` count: the member belongs, and both meters have a value.

    Prices are EUR/kWh. `tolls` is the part of `buy_price` that surplus cannot offset. `month`
    numbers each member's invoices from 0, since they need not start on the same day.
    """

    generation_kwh: Floats
    consumed_kwh: Floats
    settled: Mask
    buy_price: Floats
    sell_price: Floats
    tolls: Floats
    month: Indices

    @cached_property
    def months(self) -> int:
        return int(self.month.max()) + 1

    def only(self, hours: Mask) -> "Roof":
        return replace(self, settled=self.settled & hours)

    def by_month(self, hourly: Floats) -> Floats:
        """Each member's monthly sums over its settled hours."""
        rows = zip(self.month, hourly * self.settled, strict=True)
        return np.array([np.bincount(month, values, self.months) for month, values in rows])


@dataclass(frozen=True, eq=False)
class Accounts:
    """By member and month. Euros are for energy alone, before taxes and unrounded."""

    consumed_kwh: Floats
    self_consumed_kwh: Floats
    surplus_kwh: Floats
    energy_cost_without: Floats
    energy_cost: Floats
    surplus_credit: Floats
    surplus_lost: Floats

    @property
    def bought_kwh(self) -> Floats:
        return self.consumed_kwh - self.self_consumed_kwh

    @property
    def allotted_kwh(self) -> Floats:
        return self.self_consumed_kwh + self.surplus_kwh


def settle(roof: Roof, shares: Floats) -> Accounts:
    allotted = shares * roof.generation_kwh
    used = np.minimum(roof.consumed_kwh, allotted)
    bought, surplus = roof.consumed_kwh - used, allotted - used
    bought_eur = roof.by_month(bought * roof.buy_price)
    surplus_eur = roof.by_month(surplus * roof.sell_price)
    credit_eur = surplus_credit(surplus_eur, bought_eur - roof.by_month(bought * roof.tolls))
    return Accounts(
        consumed_kwh=roof.by_month(roof.consumed_kwh),
        self_consumed_kwh=roof.by_month(used),
        surplus_kwh=roof.by_month(surplus),
        energy_cost_without=roof.by_month(roof.consumed_kwh * roof.buy_price),
        energy_cost=bought_eur - credit_eur,
        surplus_credit=credit_eur,
        surplus_lost=np.maximum(surplus_eur - credit_eur, 0.0),
    )
