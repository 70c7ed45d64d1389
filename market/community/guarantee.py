"""What a member would have paid alone, as far as a coordinator can tell, and the promise on it.

A member with nothing to schedule would have had the same meter alone. Any other sends a claim: how
its meter would have differed. The claim is checked against the member's own choices. It took its
position as the cheapest at the negotiated prices, so no other schedule of the same devices can be
cheaper at those prices. A claim that is, is refused, and the member's meter stands in for it.
"""

from dataclasses import dataclass, fields

import numpy as np

from peerwatt.market.community.devices import Bools, Floats, Ints
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.settlement import Books, apportion, whole_gains

# Replanning within the day is not done at the negotiated prices, so it may cost a little at them:
# this share of the grid's spread on each kWh off the position is allowed for.
_REPLANNING_SHARE = 0.2
_STORAGE_LOSS = 0.15
_ROUNDING_EUR = 0.005


def refused_claims(books: Books) -> Bools:
    price, spread = _choosing_price(books), books.buy_price - books.sell_price
    position_kwh = books.day_ahead_kwh * books.present
    allowed = _REPLANNING_SHARE * np.abs(books.metered_kwh - position_kwh) @ spread
    # An appliance is fixed before the prices are final, and may end up dearer than in the offer.
    # That explains energy that moved, and some lost in a store, but no offer that just holds less.
    moved_kwh = books.day_ahead_kwh - books.alone_kwh
    regret = moved_kwh @ price
    if books.negotiated_price is not None:
        more_kwh = moved_kwh.sum(axis=1) - _STORAGE_LOSS * np.abs(moved_kwh).sum(axis=1)
        regret -= np.maximum(more_kwh, 0) * price.max()
    allowed += np.maximum(regret, 0) + _ROUNDING_EUR
    return np.asarray(books.claims @ price < -allowed)


def _choosing_price(books: Books) -> Floats:
    """Without a negotiated price, what one more kWh would have cost the community."""
    if books.negotiated_price is not None:
        return books.negotiated_price
    return np.where(books.day_ahead_kwh.sum(axis=0) > 0, books.buy_price, books.sell_price)


def accepted_alone_eur(books: Books) -> Floats:
    """A member that was silent did not run its devices as it would have, so it has no claim."""
    stands = books.attended & ~refused_claims(books)
    alone_kwh = books.metered_kwh + books.claims * stands[:, None]
    return np.asarray(grid_cost(alone_kwh, books.buy_price, books.sell_price).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Tally:
    """Each member's cents over a billing period so far. `energy` is its bill's first lines."""

    energy: Floats
    alone: Floats
    at_grid_prices: Floats
    fee_due: Floats
    fee: Floats
    guarantee: Floats

    @classmethod
    def empty(cls, members: int) -> "Tally":
        return cls(*np.zeros((len(fields(cls)), members)))


def fees_so_far(fee_due: Floats, gain_cents: Floats | None) -> Ints:
    """With a guarantee, the fee is never more than the community's gain."""
    total = round(float(fee_due.sum()))
    if gain_cents is not None:
        total = min(total, max(int(whole_gains(gain_cents).sum()), 0))
    if total == 0:
        return np.zeros(len(fee_due), dtype=np.int64)
    return apportion(fee_due * (total / fee_due.sum()), np.array(total))


def transfers_so_far(gain_cents: Floats, weights: Floats) -> Ints:
    """Those who gain make up the others' losses, by `weights` and at most with their gain.

    The weights come from the meters, so that a lower claim does not lower what a member gives.
    """
    whole = whole_gains(gain_cents)
    gains, losses = np.maximum(whole, 0), np.maximum(-whole, 0)
    fund = int(min(gains.sum(), losses.sum()))
    if fund == 0:
        return np.zeros_like(whole)
    weights = np.maximum(weights, 0) + 1e-3
    spent = gains == 0
    paid = np.zeros_like(whole)
    while not spent.all():
        left = fund - int(gains[spent].sum())
        shares = weights[~spent] * (left / weights[~spent].sum())
        beyond = shares >= gains[~spent]
        if not beyond.any():
            paid[~spent] = apportion(shares, np.array(left))
            break
        spent[np.flatnonzero(~spent)[beyond]] = True
    paid[spent] = gains[spent]
    return paid - apportion(losses * (fund / losses.sum()), np.array(fund))
