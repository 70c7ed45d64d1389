"""The marginal price that an auction's outcome implies, and the steps that set it.

The price is at least that of every matched sale and unmatched purchase, and at most that of every
matched purchase. Unmatched sales bound nothing: complex conditions reject cheap ones too.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.market.wholesale.book import TOLERANCE_MW, Book, Flags

Certainty = Literal["exact", "bounded", "estimated"]


@dataclass(frozen=True)
class MarginalPrice:
    """`exact`: the curves meet on a step. `bounded`: the price is from `price` up to `high`.

    `estimated`: no price agrees with every step, and this one contradicts the least power.
    """

    price: float
    high: float
    certainty: Certainty


def marginal_price(book: Book) -> MarginalPrice | None:
    """None if nothing was matched."""
    matched = book.matched_mw > 0
    telling = ~(book.flow | book.block)
    if not (matched & telling).any():
        telling = ~book.flow
    if not (matched & telling).any():
        return None
    sell = book.sell[telling]
    matched_mw, unmatched_mw = book.matched_mw[telling], book.unmatched_mw[telling]
    levels, level = np.unique(book.price[telling], return_inverse=True)
    floors = np.bincount(level, np.where(sell, matched_mw, unmatched_mw))
    ceilings = np.bincount(level, np.where(sell, 0.0, matched_mw))
    contradicted_mw = (floors.sum() - floors.cumsum()) + (ceilings.cumsum() - ceilings)
    best = levels[contradicted_mw <= contradicted_mw.min() + TOLERANCE_MW]
    low, high = float(best[0]), float(best[-1])
    if contradicted_mw.min() > TOLERANCE_MW:
        return MarginalPrice(low, high, "estimated")
    if low == high and ceilings.any():
        return MarginalPrice(low, low, "exact")
    if _partly_matched(book, low).any():
        return MarginalPrice(low, low, "exact")
    return MarginalPrice(low, high if ceilings.any() else np.inf, "bounded")


def _partly_matched(book: Book, price: float) -> Flags:
    """The matched steps at this price, on a side that also has some left over at it."""
    at_price = (book.price == price) & ~(book.flow | book.block)
    found = np.zeros(len(at_price), dtype=bool)
    for side in (book.sell, ~book.sell):
        if book.unmatched_mw[at_price & side].any():
            found |= at_price & side & (book.matched_mw > 0)
    return found


def marginal_steps(book: Book, price: float) -> Flags:
    """The steps that set the price, or the dearest matched sales if it lies between steps."""
    partly = _partly_matched(book, price)
    if partly.any():
        return partly
    sold = book.sell & (book.matched_mw > 0) & (book.price <= price) & ~book.flow
    if (sold & ~book.block).any():
        sold &= ~book.block
    dearest: Flags = sold & (book.price == book.price[sold].max(initial=-np.inf))
    return dearest
