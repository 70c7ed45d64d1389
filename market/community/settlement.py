"""One day's bills. Arrays have a row for each member and a column for each slot.

    cost = internal price × day-ahead + auction price × intraday + deviation at grid prices

That is the published rule, and `netting.py` prices the deviations otherwise.
A member that is silent in a slot has no position there, so all its energy is a deviation.
Bills are whole cents. Running totals are rounded, not each slot's amounts: the cents then balance
in every slot, and no member's day is more than about a cent from its exact cost.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from peerwatt.market.community.devices import Bools, Floats, Ints
from peerwatt.market.community.pricing import Rule, bought_and_sold, grid_cost, internal_prices

LINES = ("day_ahead", "intraday", "deviation")


@dataclass(frozen=True, eq=False)
class Books:
    """`alone_kwh` is the plan that each member made for itself, before the community's.

    In a hybrid market the community has bought `bilateral_kwh` in each slot, for `bilateral_eur`,
    in place of the grid. What that saves goes to the side whose energy it was.

    `claim_kwh` is what each member says that its meter would have read alone, less what it read.
    `negotiated_price` is the price on which the day-ahead negotiation ended, if it had one.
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
    negotiated_price: Floats | None = None
    claim_kwh: Floats | None = None

    @property
    def claims(self) -> Floats:
        return np.zeros_like(self.metered_kwh) if self.claim_kwh is None else self.claim_kwh

    @property
    def deviation_kwh(self) -> Floats:
        return self.metered_kwh - self.day_ahead_kwh * self.present - self.intraday_kwh

    @property
    def attended(self) -> Bools:
        """A slot that everyone missed was the coordinator's absence, and counts against nobody."""
        return np.asarray(self.present[:, self.present.any(axis=0)].all(axis=1))

    def outside_cost(self, net_kwh: Floats) -> Floats:
        from_grid_kwh = net_kwh - self.bilateral_kwh
        return grid_cost(from_grid_kwh, self.buy_price, self.sell_price) + self.bilateral_eur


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
    fee_cents: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    # Each member's day before rounding, by line.
    exact_cents: Floats = field(default_factory=lambda: np.zeros((1, len(LINES))))

    @property
    def bill_cents(self) -> Ints:
        return np.asarray(self.slot_cents.sum(axis=1) + self.guarantee_cents + self.fee_cents)

    @property
    def kept_cents(self) -> int:
        """All that stays with the coordinator."""
        return int(self.margin_cents.sum() + self.fee_cents.sum())


def settle(books: Books, rule: Rule, guarantee: bool = True) -> Settlement:
    """The published settlement. Its guarantee covers the day-ahead plan only."""
    buy, sell = books.buy_price, books.sell_price
    day = in_cents(books, rule)
    if not guarantee:
        return day
    unsettled = 100 * grid_cost(books.day_ahead_kwh - day.day_ahead_kwh, buy, sell).sum(axis=1)
    # The member's own rounding is counted in, so that the promise holds for the printed bill.
    rounding = day.slot_cents.sum(axis=1) - day.exact_cents.sum(axis=1)
    planned = day.exact_cents[:, 0] + unsettled + rounding
    alone = 100 * grid_cost(books.alone_kwh, buy, sell).sum(axis=1)
    return replace(day, guarantee_cents=no_loss_transfers(alone - planned, books.attended))


def side_prices(books: Books, rule: Rule, kwh: Floats) -> tuple[Floats, Floats]:
    """What buyers pay and sellers get for this energy, with what bilateral trades save on it."""
    buy, sell = books.buy_price, books.sell_price
    bought_kwh, sold_kwh = bought_and_sold(kwh)
    buyers_price, sellers_price = internal_prices(rule, bought_kwh, sold_kwh, buy, sell)
    net_kwh = bought_kwh - sold_kwh
    saved = grid_cost(net_kwh, buy, sell) - books.outside_cost(net_kwh)
    saved_per_kwh = saved / np.maximum(np.maximum(bought_kwh, sold_kwh), 1e-12)
    return (
        buyers_price - saved_per_kwh * (net_kwh > 0),
        sellers_price + saved_per_kwh * (net_kwh <= 0),
    )


def in_cents(books: Books, rule: Rule, total_eur: Floats | None = None) -> Settlement:
    """The three `LINES`. With `total_eur`, the deviation line is what brings each slot to that."""
    day_ahead_kwh = books.day_ahead_kwh * books.present
    buyers_price, sellers_price = side_prices(books, rule, day_ahead_kwh)
    day_ahead = grid_cost(day_ahead_kwh, buyers_price, sellers_price)
    intraday = books.intraday_kwh * books.auction_price
    if total_eur is None:
        deviation = grid_cost(books.deviation_kwh, books.buy_price, books.sell_price)
    else:
        deviation = total_eur - day_ahead - intraday
    lines = 100 * np.stack([day_ahead, intraday, deviation])
    exact = lines.sum(axis=0)
    grid = 100 * books.outside_cost(books.metered_kwh.sum(axis=0))
    # Netting the deviations can only gain; anything below zero is floating-point error.
    margin = np.maximum(exact.sum(axis=0) - grid, 0)
    grid_so_far, margin_so_far = (np.cumsum(c).round().astype(np.int64) for c in (grid, margin))
    so_far = apportion(np.cumsum(exact, axis=1).T, grid_so_far + margin_so_far).T
    exact_cents = lines.sum(axis=2).T
    return Settlement(
        buyers_price,
        sellers_price,
        day_ahead_kwh,
        books.deviation_kwh,
        slot_cents=np.diff(so_far, prepend=0),
        grid_cents=np.diff(grid_so_far, prepend=0),
        margin_cents=np.diff(margin_so_far, prepend=0),
        line_cents=apportion(exact_cents, so_far[:, -1]),
        guarantee_cents=np.zeros(len(exact), dtype=np.int64),
        fee_cents=np.zeros(len(exact), dtype=np.int64),
        exact_cents=exact_cents,
    )


def whole_gains(gain_cents: Floats) -> Ints:
    """Rounded down, so that a member who gives it all still pays no more than alone."""
    exact = gain_cents + 1e-4
    whole = np.floor(exact).astype(np.int64)
    if whole.sum() < 0:
        # Rounding every gain down leaves too little, so a few members bear part of a cent each.
        nearest = np.argsort(whole - exact, kind="stable")[: -whole.sum()]
        whole[nearest] += (exact - whole)[nearest] > 2e-4
    return whole


def no_loss_transfers(gain_cents: Floats, covered: Bools) -> Ints:
    """Those who gain make up the losses of the `covered`, in proportion, and at most their gain."""
    whole = whole_gains(np.where(covered, gain_cents, np.maximum(gain_cents, 0)))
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
