"""The bids of one auction: one period in one price area."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]

# Far below the 0.1 MW that bids are made in, far above the rounding error of their sums.
TOLERANCE_MW = 1e-6


@dataclass(frozen=True)
class Book:
    """One entry a step: what a unit offered at a price, and how much of that was matched.

    A `flow` is an exchange with another area, which the operator enters as a matched step. A
    `block` is accepted on what it earns over several periods. Neither tells this period's price.
    """

    unit: Integers
    sell: Flags
    price: Floats
    offered_mw: Floats
    matched_mw: Floats
    flow: Flags
    block: Flags

    @property
    def unmatched_mw(self) -> Floats:
        left = self.offered_mw - self.matched_mw
        return np.where(left > TOLERANCE_MW, left, 0.0)


def pair_rows(
    *,
    auction: Integers,
    unit: Integers,
    sell: Flags,
    price: Floats,
    power_mw: Floats,
    matched: Flags,
    flow: Flags,
    block: Flags,
) -> dict[int, Book]:
    """Each auction's book, from rows in which a matched quantity repeats an offered one."""
    if not len(auction):
        return {}
    levels, level = np.unique(price, return_inverse=True)
    # Steps come out in order of price, which makes every later search of them quick.
    key = ((auction * len(levels) + level) * (unit.max() + 1) + unit) * 8
    key += sell * 4 + flow * 2 + block
    _, first, step = np.unique(key, return_index=True, return_inverse=True)
    offered_mw = np.bincount(step, np.where(matched, 0.0, power_mw))
    matched_mw = np.bincount(step, np.where(matched, power_mw, 0.0))
    auctions, starts = np.unique(auction[first], return_index=True)
    books = {}
    for name, start, end in zip(auctions, starts, [*starts[1:], len(first)], strict=True):
        rows = first[start:end]
        books[int(name)] = Book(
            unit=unit[rows],
            sell=sell[rows],
            price=price[rows],
            offered_mw=offered_mw[start:end].astype(np.float64),
            matched_mw=matched_mw[start:end].astype(np.float64),
            flow=flow[rows],
            block=block[rows],
        )
    return books
