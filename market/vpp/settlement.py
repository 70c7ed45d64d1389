"""What each member earns in each hour, by source. A balance is EUR before tax; income is positive.

Energy that members do not share goes to the market in three stages: the day-ahead bid, the
intraday change to it, and the imbalance that the meters then show. Imports and exports are kept
in separate books, since setting one against the other is sharing, and owes the toll.
"""

from dataclasses import dataclass, field

import numpy as np

from peerwatt.market.community.devices import Bools, Floats
from peerwatt.market.community.pricing import grid_cost, internal_prices
from peerwatt.market.vpp.commitment import BandRule
from peerwatt.market.vpp.operation import Operation, Switches

SOURCES = ("day_ahead", "intraday", "imbalance", "sharing", "reserve")


@dataclass(frozen=True, eq=False)
class Prices:
    """EUR/kWh in each hour, and the band's in EUR/kW. `down` is negative if it must be paid for.

    `band` is the price each way, or only upward if there is a `band_down`.
    """

    buy: Floats
    pool: Floats
    band: Floats
    up: Floats
    down: Floats
    toll: float = 0.088
    intraday_markup: float = 0.05
    imbalance_markup: float = 0.10
    band_down: Floats | None = None
    shortfall_penalty: float = BandRule.penalty
    aggregator_share: float = 0.0


def called_price(price: Floats, called: Floats) -> Floats:
    """What each hour's called energy is worth a kWh, when each quarter has its own price.

    Both have a row an hour and a column a quarter. A battery's band is the same in all four.
    """
    weights = np.where(called.any(axis=1, keepdims=True), called, 1.0)
    return np.asarray(np.average(price, axis=1, weights=weights))


def marked_up(price: Floats, markup: float) -> Floats:
    """A price made dearer, or with a negative markup cheaper, whatever its sign."""
    return np.asarray(price + np.abs(price) * markup)


def shared_kwh(meter_kwh: Floats, lent_kwh: Floats, sharing: Bools) -> Floats:
    """What each member gets from the others, or gives them if negative: the first two checks.

    If all are short or all are long nothing is shared; otherwise surpluses cover deficits pro
    rata. In hours without `sharing`, only what batteries lend or take changes hands.
    """
    short, long = np.maximum(meter_kwh, 0), np.maximum(-meter_kwh, 0)
    if not sharing.all():
        free = sharing[:, None]
        lending = (lent_kwh < 0).any(axis=1, keepdims=True)
        taking = (lent_kwh > 0).any(axis=1, keepdims=True)
        short = np.where(free | lending, short, np.clip(lent_kwh, 0, short))
        long = np.where(free | taking, long, np.clip(-lent_kwh, 0, long))
    deficit, surplus = short.sum(axis=1, keepdims=True), long.sum(axis=1, keepdims=True)
    shared = np.minimum(deficit, surplus)
    return np.asarray(
        short * (shared / np.where(deficit > 0, deficit, 1))
        - long * (shared / np.where(surplus > 0, surplus, 1))
    )


@dataclass(frozen=True, eq=False)
class Settlement:
    """By source: the members' balances, and the community's own with the world outside it.

    `market_kwh` is the community's net purchase in each stage, and `reserve_eur` has the parts of
    the members' reserve balance.
    """

    members_eur: dict[str, Floats]
    community_eur: dict[str, Floats]
    market_kwh: dict[str, Floats]
    shared_kwh: Floats
    reserve_eur: dict[str, Floats] = field(default_factory=dict)


def settle(
    operation: Operation, prices: Prices, switches: Switches, bid_sharing: Bools, sharing: Bools
) -> Settlement:
    """`bid_sharing` and `sharing` mark the hours in which sharing was planned, and took place."""
    bid, ordered, metered = (
        meter - shared_kwh(meter, lent, hours)
        for meter, lent, hours in (
            (operation.bid_kwh, operation.bid_lent_kwh, bid_sharing),
            (operation.ordered_kwh, operation.lent_kwh, sharing),
            (operation.meter_kwh, operation.lent_kwh, sharing),
        )
    )
    markup = prices.imbalance_markup
    stages = {
        "day_ahead": (np.zeros_like(bid), bid, prices.buy, prices.pool),
        "intraday": (bid, ordered, marked_up(prices.buy, prices.intraday_markup), prices.pool),
        "imbalance": (
            ordered,
            metered,
            marked_up(prices.buy, markup),
            marked_up(prices.pool, -markup),
        ),
    }
    members_eur, community_eur, market_kwh = {}, {}, {}
    for source, (before, after, buy_price, sell_price) in stages.items():
        imports, exports = (
            _trade(book(after, 0) - book(before, 0), buy_price, sell_price, switches.pooling)
            for book in (np.maximum, np.minimum)
        )
        members_eur[source] = imports[0] + exports[0]
        community_eur[source] = imports[1] + exports[1]
        market_kwh[source] = (after - before).sum(axis=1)

    shared = operation.meter_kwh - metered
    # Givers and takers gain, or lose, the same against the market.
    giver_price = (prices.buy + prices.pool - prices.toll) / 2
    members_eur["sharing"] = -grid_cost(
        shared, (giver_price + prices.toll)[:, None], giver_price[:, None]
    )
    community_eur["sharing"] = -prices.toll * np.maximum(shared, 0).sum(axis=1)
    reserve_eur = _reserve(operation, prices)
    members_eur["reserve"] = np.sum(list(reserve_eur.values()), axis=0)
    community_eur["reserve"] = members_eur["reserve"].sum(axis=1)
    return Settlement(members_eur, community_eur, market_kwh, shared, reserve_eur)


def _reserve(operation: Operation, prices: Prices) -> dict[str, Floats]:
    """The whole committed band is paid, and the part that could not be delivered is charged."""
    up_price = prices.band[:, None]
    down_price = up_price if prices.band_down is None else prices.band_down[:, None]
    short_up_kw = operation.committed_up_kw - operation.band_up_kw
    short_down_kw = operation.committed_down_kw - operation.band_down_kw
    parts = {
        "band_up": operation.committed_up_kw * up_price,
        "band_down": operation.committed_down_kw * down_price,
        "energy_up": operation.up_kwh * prices.up[:, None],
        "energy_down": operation.down_kwh * prices.down[:, None],
        "penalty": -prices.shortfall_penalty
        * (short_up_kw * up_price + short_down_kw * down_price),
    }
    net_eur = np.sum(list(parts.values()), axis=0)
    # The aggregator shares in the whole run's gain, and bears no loss.
    return parts | {"aggregator": -net_eur * prices.aggregator_share * (net_eur.sum() > 0)}


def _trade(
    change_kwh: Floats, buy_price: Floats, sell_price: Floats, pooled: bool
) -> tuple[Floats, Floats]:
    """The members' and the community's balance. Pooled, opposite changes meet at the mid price."""
    bought, sold = np.maximum(change_kwh, 0).sum(axis=1), np.maximum(-change_kwh, 0).sum(axis=1)
    if pooled:
        community_eur = -grid_cost(bought - sold, buy_price, sell_price)
        buy_price, sell_price = internal_prices("mmr", bought, sold, buy_price, sell_price)
    else:
        community_eur = sold * sell_price - bought * buy_price
    return -grid_cost(change_kwh, buy_price[:, None], sell_price[:, None]), community_eur
