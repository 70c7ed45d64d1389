"""Clear an auction again after changing some of its bids.

The start is the real outcome, not the offered curves. Whatever went against its own price did so
through a complex condition, and stays as it was: rejected, or matched at any price. So do flows
with other areas. The unchanged bids therefore always clear at the base price.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.market.wholesale.book import TOLERANCE_MW, Book, Flags, Floats
from peerwatt.market.wholesale.crossing import Bids, Crossing, cross


@dataclass(frozen=True)
class Change:
    """The chosen bids' total x becomes `scale`·x + `add_mw`, and their prices move by `shift`."""

    scale: float = 1.0
    add_mw: float = 0.0
    shift: float = 0.0


@dataclass(frozen=True)
class Auction:
    """A book's steps as they enter a new clearing, in the book's order.

    `fixed` steps take any price. `import_mw` is the net inflow that the book has no step for.
    """

    bids: Bids
    fixed: Flags
    import_mw: float
    base_price: float | None


@dataclass(frozen=True)
class Outcome:
    """`bids` are the auction's, then the inflow, then the new ones, as they were crossed.

    `scarce` says that even the dearest purchase went short.
    """

    bids: Bids
    crossing: Crossing
    accepted_mw: Floats
    new_accepted_mw: float
    scarce: bool


def reopen(book: Book, base_price: float) -> Auction:
    """What was matched, and what a move of the price could still bring in."""
    margin = np.where(book.sell, base_price - book.price, book.price - base_price)
    fixed = (book.matched_mw > 0) & (book.flow | (margin < 0))
    waiting = (margin <= 0) & ~fixed & ~book.flow
    power_mw = book.matched_mw + np.where(waiting, book.unmatched_mw, 0.0)
    import_mw = float(book.matched_mw[~book.sell].sum() - book.matched_mw[book.sell].sum())
    return Auction(Bids(book.sell, book.price, power_mw), fixed, import_mw, base_price)


def as_offered(book: Book) -> Auction:
    """The offered curves, with no regard for complex conditions or flows."""
    return Auction(Bids(book.sell, book.price, book.offered_mw), np.zeros_like(book.sell), 0, None)


def apply_change(
    auctions: Sequence[Auction], chosen: Sequence[Flags], change: Change
) -> list[Auction]:
    """Change the auctions of one period, one for each price area.

    `add_mw` is shared among the chosen bids of all areas in proportion to their size, so it has
    no effect where there are none. No bid goes below zero.
    """
    pairs = list(zip(auctions, chosen, strict=True))
    total_mw = sum(float(auction.bids.power_mw[mask].sum()) for auction, mask in pairs)
    factor = max(change.scale + change.add_mw / total_mw, 0.0) if total_mw > 0 else 1.0
    changed = []
    for auction, mask in pairs:
        bids = auction.bids
        # Rounded, so that a shifted step ties with one that was already at its price.
        shifted = np.round(bids.price + change.shift, 8) if change.shift else bids.price
        power_mw = np.where(mask, bids.power_mw * factor, bids.power_mw)
        price = np.where(mask, shifted, bids.price)
        changed.append(replace(auction, bids=Bids(bids.sell, price, power_mw)))
    return changed


def clear(auction: Auction, new: Bids | None = None) -> Outcome:
    """Cross the auction's bids, with those of a `new` unit if there is one."""
    old = auction.bids
    if new is None:
        new = Bids(np.zeros(0, dtype=bool), np.zeros(0), np.zeros(0))
    anchor = old.price[0] if auction.base_price is None else auction.base_price
    sell = np.concatenate([old.sell, [auction.import_mw > 0], new.sell])
    price = np.concatenate([old.price, [anchor], new.price])
    power_mw = np.concatenate([old.power_mw, [abs(auction.import_mw)], new.power_mw])
    fixed = np.concatenate([auction.fixed, [True], np.zeros_like(new.sell)])
    bids = Bids(sell, np.where(fixed, np.where(sell, price.min(), price.max()), price), power_mw)
    crossing = cross(bids, auction.base_price)
    count = len(old.price)
    accepted_mw = crossing.accepted_mw
    purchases = ~sell & ~fixed & (power_mw > 0)
    dearest = purchases & (price == price[purchases].max(initial=-np.inf))
    scarce = bool((power_mw - accepted_mw)[dearest].sum() > TOLERANCE_MW)
    new_accepted_mw = float(accepted_mw[count + 1 :].sum())
    return Outcome(bids, crossing, accepted_mw[:count], new_accepted_mw, scarce)
