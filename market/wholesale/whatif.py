"""Clear an auction again after changing some of its bids.

The start is the real outcome, not the offered curves. Whatever went against its own price did so
through a complex condition, and stays as it was: rejected, or matched at any price. So do flows
with other markets. The unchanged bids therefore always clear at the base price.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.market.wholesale.book import TOLERANCE_MW, Book, Flags, Floats
from peerwatt.market.wholesale.crossing import Bids, Crossing, cross, join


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

    `scarce` says that even the dearest purchase went short, and `coupled` that a zone which had
    cleared apart now shares its price with the other.
    """

    bids: Bids
    crossing: Crossing
    accepted_mw: Floats
    new_accepted_mw: float
    scarce: bool
    coupled: bool = False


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


def _entered(auction: Auction, new: Bids | None) -> tuple[Bids, Flags]:
    """The auction's bids, its inflow and the new bids, and which of them take any price."""
    old = auction.bids
    anchor = old.price[0] if auction.base_price is None else auction.base_price
    inflow = np.array([auction.import_mw])
    bids = join(old, Bids(inflow > 0, np.array([anchor]), np.abs(inflow)), *([new] if new else []))
    return bids, np.pad(np.append(auction.fixed, True), (0, len(new.price) if new else 0))


def _at_any_price(bids: Bids, fixed: Flags) -> Bids:
    limit = np.where(bids.sell, bids.price.min(), bids.price.max())
    return replace(bids, price=np.where(fixed, limit, bids.price))


def clear(auction: Auction, new: Bids | None = None) -> Outcome:
    """Cross the auction's bids, with those of a `new` unit if there is one."""
    bids, fixed = _entered(auction, new)
    bids = _at_any_price(bids, fixed)
    crossing = cross(bids, auction.base_price, fixed)
    count = len(auction.fixed)
    accepted_mw = crossing.accepted_mw
    purchases = ~bids.sell & ~fixed & (bids.power_mw > 0)
    dearest = purchases & (bids.price == bids.price[purchases].max(initial=-np.inf))
    scarce = bool((bids.power_mw - accepted_mw)[dearest].sum() > TOLERANCE_MW)
    new_accepted_mw = float(accepted_mw[count + 1 :].sum())
    return Outcome(bids, crossing, accepted_mw[:count], new_accepted_mw, scarce)


@dataclass(frozen=True)
class Split:
    """Two zones that cleared apart, with `flow_mw` from the first to the second.

    `links` marks each zone's steps that stand for that flow. The link was full, so the flow is its
    capacity. The curves do not tell the capacity the other way, which is taken to be the same.
    """

    auctions: Sequence[Auction]
    links: Sequence[Flags]
    new: Sequence[Bids | None]
    flow_mw: float

    def _zones(self, flow_mw: float, price: float | None) -> list[Auction]:
        zones = []
        for auction, link, sign in zip(self.auctions, self.links, (-1, 1), strict=True):
            bids = auction.bids
            entered_mw = float(np.where(bids.sell, bids.power_mw, -bids.power_mw)[link].sum())
            import_mw = auction.import_mw + entered_mw + sign * (flow_mw - self.flow_mw)
            bids = replace(bids, power_mw=bids.power_mw * ~link)
            zones.append(Auction(bids, auction.fixed, import_mw, price))
        return zones

    def clear(self) -> list[Outcome]:
        """The flow stays while it runs to the dearer zone. Otherwise it gives way."""
        apart = [clear(*pair) for pair in zip(self.auctions, self.new, strict=True)]
        spread = apart[1].crossing.price - apart[0].crossing.price
        carried = all(
            np.allclose(outcome.accepted_mw[link], auction.bids.power_mw[link], rtol=0)
            for outcome, auction, link in zip(apart, self.auctions, self.links, strict=True)
        )
        unchanged = all(
            outcome.crossing.price == auction.base_price
            for outcome, auction in zip(apart, self.auctions, strict=True)
        )
        if not self.flow_mw or (carried and (unchanged or spread * self.flow_mw > 0)):
            return apart

        exporter_price = self.auctions[self.flow_mw < 0].base_price
        zones = zip(self._zones(0.0, exporter_price), self.new, strict=True)
        (first, first_fixed), (second, second_fixed) = (_entered(*pair) for pair in zones)
        fixed = np.append(first_fixed, second_fixed)
        together = cross(_at_any_price(join(first, second), fixed), exporter_price, fixed)
        sold_mw = together.accepted_mw[: len(first.sell)] @ np.where(first.sell, 1.0, -1.0)
        flow_mw = float(np.clip(sold_mw, -abs(self.flow_mw), abs(self.flow_mw)))
        zones = zip(self._zones(flow_mw, together.price), self.new, strict=True)
        outcomes = [clear(*pair) for pair in zones]
        if outcomes[0].crossing.price != outcomes[1].crossing.price:
            return outcomes
        low, high = together.low, together.high
        return [
            replace(each, crossing=replace(each.crossing, low=low, high=high), coupled=True)
            for each in outcomes
        ]
