"""Aggregate curves, and where supply meets demand."""

from dataclasses import dataclass

import numpy as np

from peerwatt.market.wholesale.book import TOLERANCE_MW, Flags, Floats


@dataclass(frozen=True)
class Bids:
    sell: Flags
    price: Floats
    power_mw: Floats


def join(*parts: Bids) -> Bids:
    return Bids(
        np.concatenate([part.sell for part in parts]),
        np.concatenate([part.price for part in parts]),
        np.concatenate([part.power_mw for part in parts]),
    )


@dataclass(frozen=True)
class Crossing:
    """Every price from `low` to `high` clears the bids. `accepted_mw` has one entry a bid."""

    price: float
    low: float
    high: float
    volume_mw: float
    accepted_mw: Floats


def aggregate(bids: Bids, *, sell: bool) -> tuple[Floats, Floats]:
    """One side's prices in merit order, and the power accumulated up to and including each."""
    side = (bids.sell == sell) & (bids.power_mw > 0)
    levels, level = np.unique(bids.price[side], return_inverse=True)
    power_mw = np.bincount(level, bids.power_mw[side]).astype(np.float64)
    order = slice(None, None, 1 if sell else -1)
    return levels[order], power_mw[order].cumsum()


def cross(bids: Bids, reference: float | None = None, firm: Flags | None = None) -> Crossing:
    """Clear at one price: of those that clear, the nearest to `reference`, or else the lowest.

    Bids at that very price share what is left in proportion to their size, the `firm` ones first.
    """
    prices = bids.price if reference is None else np.append(bids.price, reference)
    levels = np.unique(prices)
    level = np.searchsorted(levels, bids.price)
    sales = np.bincount(level, np.where(bids.sell, bids.power_mw, 0.0), len(levels))
    purchases = np.bincount(level, np.where(bids.sell, 0.0, bids.power_mw), len(levels))
    supply, demand = sales.cumsum(), purchases[::-1].cumsum()[::-1]
    low = float(levels[supply >= demand - purchases - TOLERANCE_MW][0])
    high = float(levels[demand >= supply - sales - TOLERANCE_MW][-1])
    price = low if reference is None else min(max(reference, low), high)

    at = np.searchsorted(levels, price)
    volume_mw = float(min(supply[at], demand[at]))
    in_the_money = np.where(bids.sell, bids.price < price, bids.price > price)
    accepted_mw = np.where(in_the_money, bids.power_mw, 0.0)
    for side, curve, steps in ((bids.sell, supply, sales), (~bids.sell, demand, purchases)):
        left_mw = volume_mw - curve[at] + steps[at]
        marginal = side & (level == at)
        for turn in [marginal] if firm is None else [marginal & firm, marginal & ~firm]:
            if (turn_mw := bids.power_mw[turn].sum()) > 0:
                accepted_mw[turn] = min(max(left_mw / turn_mw, 0.0), 1.0) * bids.power_mw[turn]
                left_mw -= turn_mw
    return Crossing(price, low, high, volume_mw, accepted_mw)
