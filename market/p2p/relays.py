"""Agents that buy power and sell it on in the same interval."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from peerwatt.market.p2p.links import Link, Trade

# Less than this share of an agent's trades is the negotiation's tolerance, and not a relay.
_NEGLIGIBLE = 1e-4


class Dodge(NamedTuple):
    """Power goes from `seller` to `buyer` by way of `relay`, for less than their own link's fee."""

    seller: str
    buyer: str
    relay: str
    fee: float


def relayed_power(trades: Sequence[Trade]) -> dict[str, float]:
    sold: dict[str, float] = defaultdict(float)
    bought: dict[str, float] = defaultdict(float)
    for trade in trades:
        sold[trade.seller] += trade.power
        bought[trade.buyer] += trade.power
    return {
        name: min(power, bought[name])
        for name, power in sold.items()
        if min(power, bought[name]) > _NEGLIGIBLE * max(power, bought[name])
    }


def dodged_fees(trades: Sequence[Trade], links: Sequence[Link]) -> Iterator[Dodge]:
    relays = relayed_power(trades)
    fees: dict[str, dict[str, float]] = defaultdict(dict)
    for first, second, fee in links:
        if fee and relays:
            fees[first][second] = fees[second][first] = fee
    sales: dict[str, list[Trade]] = defaultdict(list)
    for trade in trades:
        sales[trade.seller].append(trade)
    for seller, own_fees in fees.items():
        # Each agent that the power reaches, the first relay on the way, and the fees so far.
        reached = [(one.buyer, one.buyer, one.fee) for one in sales[seller] if one.buyer in relays]
        seen = {seller}
        for name, relay, paid in reached:
            if name != relay and paid < own_fees.get(name, 0.0) * (1 - _NEGLIGIBLE):
                yield Dodge(seller, name, relay, own_fees[name])
            if name in relays and name not in seen and paid < max(own_fees.values()):
                seen.add(name)
                reached += [(one.buyer, relay, paid + one.fee) for one in sales[name]]
