"""The intraday double auction for one slot: one price, and partial fills."""

from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Floats, Ints

_DUST_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class Clearing:
    """`filled_kwh` has each order's sign. A trade names its two orders by their place.

    With no trade the price is the midpoint of the grid's, and applies to nothing.
    """

    price: float
    filled_kwh: Floats
    sellers: Ints
    buyers: Ints
    traded_kwh: Floats


def clear(kwh: Floats, limit: Floats, buy_price: float, sell_price: float) -> Clearing:
    """Match bids (`kwh` > 0) with asks (`kwh` < 0) as far as their limits allow.

    A limit that is NaN, or worse for its owner than the grid's price, is the grid's price. Better
    limits are filled first, and equal ones pro rata. The price lies between the last ask and the
    last bid filled: nearer the bid, the larger demand's share of the volume offered between them.
    """
    limit = np.where(kwh > 0, np.fmin(limit, buy_price), np.fmax(limit, sell_price))
    bids, asks = np.flatnonzero(kwh > _DUST_KWH), np.flatnonzero(kwh < -_DUST_KWH)
    demand, supply = _Side(kwh[bids], -limit[bids]), _Side(-kwh[asks], limit[asks])
    filled_kwh = np.zeros(len(kwh))
    volume = np.minimum(demand.total_kwh, supply.up_to(-demand.levels)).max(initial=0.0)
    if volume <= 0:
        none = np.zeros(0, dtype=np.int64)
        return Clearing((buy_price + sell_price) / 2, filled_kwh, none, none, np.zeros(0))

    filled_kwh[bids], filled_kwh[asks] = demand.fill(volume), -supply.fill(volume)
    highest, lowest = -demand.last_level(volume), supply.last_level(volume)
    wanted, offered = demand.up_to(np.array(-lowest)), supply.up_to(np.array(highest))
    price = min(lowest + (highest - lowest) * float(wanted / (wanted + offered)), highest)

    # Laid end to end, the two sides' fills cut each other into the fewest trades.
    bought, sold = np.cumsum(filled_kwh[bids]), np.cumsum(-filled_kwh[asks])
    cuts = np.concatenate([[0.0], np.union1d(bought, sold)])
    cuts = cuts[cuts <= min(bought[-1], sold[-1])]
    real = np.diff(cuts) > _DUST_KWH
    ends = cuts[1:][real]
    sellers, buyers = asks[np.searchsorted(sold, ends)], bids[np.searchsorted(bought, ends)]
    return Clearing(price, filled_kwh, sellers, buyers, np.diff(cuts)[real])


class _Side:
    """Orders grouped by level, the lowest first. A bid's level is its limit negated."""

    def __init__(self, kwh: Floats, levels: Floats) -> None:
        self._kwh = kwh
        self.levels, self._level_of = np.unique(levels, return_inverse=True)
        self._level_kwh = np.bincount(self._level_of, kwh, len(self.levels)).astype(float)
        self.total_kwh = np.cumsum(self._level_kwh)

    def up_to(self, levels: Floats) -> Floats:
        totals = np.concatenate([[0.0], self.total_kwh])
        return totals[np.searchsorted(self.levels, levels, side="right")]

    def last_level(self, volume_kwh: float) -> float:
        return float(self.levels[np.searchsorted(self.total_kwh, volume_kwh - _DUST_KWH / 2)])

    def fill(self, volume_kwh: float) -> Floats:
        share = np.clip((volume_kwh - self.total_kwh) / self._level_kwh + 1, 0, 1)
        share[self.levels > self.last_level(volume_kwh)] = 0
        return np.asarray(self._kwh * share[self._level_of])
