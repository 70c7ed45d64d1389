"""One day's bills. Arrays have a row for each member and a column for each slot.

    cost = internal price × day-ahead + auction price × intraday + deviation at grid prices

A member that is silent in a slot has no position there, so all its energy is a deviation.
Bills are whole cents. Running totals are rounded, not each slot's amounts: the cents then balance
in every slot, and no member's day is more than about a cent from its exact cost.
"""

from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Bools, Floats, Ints
from peerwatt.market.community.pricing import Rule, bought_and_sold, grid_cost, internal_prices

LINES = ("day_ahead", "intraday", "deviation")


@dataclass(frozen=True, eq=False)
class Books:
    """`alone_kwh` is the plan that each member made for itself, before the community's.

    In a hybrid market the community has bought `bilateral_kwh` in each slot, for `bilateral_eur`,
    in place of the grid. What that saves goes to the side whose energy it was.
    """

    buy_price: Floats
    sell_price: Floats
    auction_price: Floats
    alone_kwh: Floats
    day_ahead_kwh: Floats
    intraday_kwh: Floats
    metered_kwh: Floats
    present: Bools
    bilateral_kwh: Floats | float = 0.0
    bilateral_eur: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Settlement:
    """In every slot, `slot_cents` adds up to `grid_cents + margin_cents`.

    `line_cents` splits each member's day into `LINES`. `guarantee_cents` adds up to zero, and is
    negative for a member that is paid.
    """

    buyers_price: Floats
    sellers_price: Floats
    day_ahead_kwh: Floats
    deviation_kwh: Floats
    slot_cents: Ints
    grid_cents: Ints
    margin_cents: Ints
    line_cents: Ints
    guarantee_cents: Ints

    @property
    def bill_cents(self) -> Ints:
        return np.asarray(self.slot_cents.sum(axis=1) + self.guarantee_cents)


def settle(books: Books, rule: Rule, guarantee: bool = True) -> Settlement:
    buy, sell = books.buy_price, books.sell_price
    day_ahead_kwh = books.day_ahead_kwh * books.present
    bought_kwh, sold_kwh = bought_and_sold(day_ahead_kwh)
    buyers_price, sellers_price = internal_prices(rule, bought_kwh, sold_kwh, buy, sell)
    net_kwh = bought_kwh - sold_kwh
    saved = grid_cost(net_kwh, buy, sell) - _outside_cost(books, net_kwh)
    saved_per_kwh = saved / np.maximum(np.maximum(bought_kwh, sold_kwh), 1e-12)
    buyers_price = buyers_price - saved_per_kwh * (net_kwh > 0)
    sellers_price = sellers_price + saved_per_kwh * (net_kwh <= 0)
    deviation_kwh = books.metered_kwh - day_ahead_kwh - books.intraday_kwh
    lines = 100 * np.stack(
        [
            grid_cost(day_ahead_kwh, buyers_price, sellers_price),
            books.intraday_kwh * books.auction_price,
            grid_cost(deviation_kwh, buy, sell),
        ]
    )
    exact = lines.sum(axis=0)
    grid = 100 * _outside_cost(books, books.metered_kwh.sum(axis=0))
    # Netting the deviations can only gain; anything below zero is floating-point error.
    margin = np.maximum(exact.sum(axis=0) - grid, 0)
    grid_so_far, margin_so_far = (np.cumsum(c).round().astype(np.int64) for c in (grid, margin))
    so_far = apportion(np.cumsum(exact, axis=1).T, grid_so_far + margin_so_far).T

    transfers = np.zeros(len(exact), dtype=np.int64)
    if guarantee:
        unsettled = 100 * grid_cost(books.day_ahead_kwh - day_ahead_kwh, buy, sell)
        # The member's own rounding is counted in, so that the promise holds for the printed bill.
        planned = (lines[0] + unsettled).sum(axis=1) + so_far[:, -1] - exact.sum(axis=1)
        alone = 100 * grid_cost(books.alone_kwh, buy, sell).sum(axis=1)
        # A slot that everyone missed was the coordinator's absence, and costs nobody the promise.
        covered = books.present[:, books.present.any(axis=0)].all(axis=1)
        transfers = no_loss_transfers(alone - planned, np.asarray(covered))
    return Settlement(
        buyers_price,
        sellers_price,
        day_ahead_kwh,
        deviation_kwh,
        slot_cents=np.diff(so_far, prepend=0),
        grid_cents=np.diff(grid_so_far, prepend=0),
        margin_cents=np.diff(margin_so_far, prepend=0),
        line_cents=apportion(lines.sum(axis=2).T, so_far[:, -1]),
        guarantee_cents=transfers,
    )


def _outside_cost(books: Books, net_kwh: Floats) -> Floats:
    from_grid_kwh = net_kwh - books.bilateral_kwh
    return grid_cost(from_grid_kwh, books.buy_price, books.sell_price) + books.bilateral_eur


def no_loss_transfers(gain_cents: Floats, covered: Bools) -> Ints:
    """Those who gain make up the losses of the `covered`, in proportion, and at most their gain."""
    exact = np.where(covered, gain_cents, np.maximum(gain_cents, 0)) + 1e-4
    whole = np.floor(exact).astype(np.int64)
    if whole.sum() < 0:
        # Rounding every gain down leaves too little, so a few members bear part of a cent each.
        nearest = np.argsort(whole - exact, kind="stable")[: -whole.sum()]
        whole[nearest] += (exact - whole)[nearest] > 2e-4
    gains, losses = np.maximum(whole, 0), np.maximum(-whole, 0)
    fund = min(gains.sum(), losses.sum())
    if fund == 0:
        return np.zeros_like(whole)
    paid, received = (apportion(c * (fund / c.sum()), np.array(fund)) for c in (gains, losses))
    return paid - received


def apportion(exact: Floats, totals: Ints) -> Ints:
    """Whole numbers near `exact` that add up to `totals` along its last axis.

    The largest remainders are rounded up. An exact zero stays zero unless all are.
    """
    floors = np.floor(exact).astype(np.int64)
    takes_part = np.abs(exact) > 1e-7
    takes_part |= ~takes_part.any(axis=-1, keepdims=True)
    floors[~takes_part] = 0
    each, extra = np.divmod(totals - floors.sum(axis=-1), takes_part.sum(axis=-1))
    order = np.argsort(np.where(takes_part, floors - exact, 1), axis=-1, kind="stable")
    rank = np.argsort(order, axis=-1)
    return np.asarray(floors + takes_part * (each[..., None] + (rank < extra[..., None])))
