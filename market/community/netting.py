"""The default settlement, in which the bills add up to the grid's bill and any fee.

Every metered kWh is priced by the rule, on what all the meters read in that slot. Deviations so net
out, and no offer can move a price. To keep a reason to forecast, each deviation pays a small
charge, which goes back to the members by their metered energy. The guarantee covers the billing
period: each day's line brings the period so far up to date.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.market.community.guarantee import (
    Tally,
    accepted_alone_eur,
    fees_so_far,
    transfers_so_far,
)
from peerwatt.market.community.pricing import Rule, bought_and_sold, grid_cost, ratio
from peerwatt.market.community.settlement import Books, Settlement, in_cents, settle, side_prices

SettlementKind = Literal["netted", "published"]

# A share of the grid's spread, on each kWh.
DEVIATION_CHARGE = 0.25


@dataclass(frozen=True)
class Terms:
    """What the members signed. `fee` is the coordinator's, in EUR for each kWh shared."""

    settlement: SettlementKind
    pricing: Rule
    guarantee: bool = True
    fee: float = 0.0


def settle_day(books: Books, terms: Terms, before: Tally | None) -> tuple[Settlement, Tally | None]:
    """The day's bills, and the period with this day. `before` is None when a period starts."""
    if terms.settlement == "published":
        return settle(books, terms.pricing, terms.guarantee), None
    day = in_cents(books, terms.pricing, _slot_eur(books, terms.pricing))
    before = before or Tally.empty(len(books.metered_kwh))
    at_grid_prices = grid_cost(books.metered_kwh, books.buy_price, books.sell_price).sum(axis=1)
    now = replace(
        before,
        energy=before.energy + day.slot_cents.sum(axis=1),
        alone=before.alone + 100 * accepted_alone_eur(books),
        at_grid_prices=before.at_grid_prices + 100 * at_grid_prices,
        fee_due=before.fee_due + 100 * terms.fee * _shared_kwh(books.metered_kwh),
    )
    gain = now.alone - now.energy
    fees = fees_so_far(now.fee_due, gain if terms.guarantee else None)
    now = replace(now, fee=fees.astype(np.float64))
    if terms.guarantee:
        transfers = transfers_so_far(gain - fees, now.at_grid_prices - now.energy)
        now = replace(now, guarantee=transfers.astype(np.float64))
    return replace(
        day,
        guarantee_cents=(now.guarantee - before.guarantee).astype(np.int64),
        fee_cents=(now.fee - before.fee).astype(np.int64),
    ), now


def _slot_eur(books: Books, rule: Rule) -> Floats:
    metered_kwh, spread = books.metered_kwh, books.buy_price - books.sell_price
    eur = grid_cost(metered_kwh, *side_prices(books, rule, metered_kwh))
    eur += DEVIATION_CHARGE * spread * np.abs(books.deviation_kwh)
    # The charges, less any bilateral trade in a slot in which no meter moved.
    left_over = eur.sum(axis=0) - books.outside_cost(metered_kwh.sum(axis=0))
    volume_kwh = np.abs(metered_kwh).sum(axis=1, keepdims=True)
    shares = ratio(volume_kwh, volume_kwh.sum(axis=0), empty=1 / len(volume_kwh))
    return np.asarray(eur - left_over * shares)


def _shared_kwh(metered_kwh: Floats) -> Floats:
    """Each member's part in the energy shared: half is the buyers', and half the sellers'."""
    bought_kwh, sold_kwh = bought_and_sold(metered_kwh)
    side_kwh = np.where(metered_kwh > 0, bought_kwh, sold_kwh)
    parts = ratio(np.abs(metered_kwh), side_kwh, empty=0.0)
    return np.asarray(parts @ np.minimum(bought_kwh, sold_kwh) / 2)
