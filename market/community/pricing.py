"""What members pay each other. Prices are EUR/kWh, and the grid never pays more than it charges.

Every rule balances: what buyers pay, less what sellers get, is the grid's bill for the net.
"""

from typing import Literal

import numpy as np

from peerwatt.market.community.devices import Floats

Rule = Literal["mmr", "sdr", "bill-sharing"]


def grid_cost(net_kwh: Floats, buy_price: Floats, sell_price: Floats) -> Floats:
    """EUR in each slot for energy that is bought at one price and sold at another."""
    return np.asarray(net_kwh * np.where(net_kwh > 0, buy_price, sell_price))


def bought_and_sold(net_kwh: Floats) -> tuple[Floats, Floats]:
    """Each slot's total purchases and sales, from a row of net energy for each member."""
    return np.maximum(net_kwh, 0).sum(axis=0), np.maximum(-net_kwh, 0).sum(axis=0)


def internal_prices(
    rule: Rule, bought_kwh: Floats, sold_kwh: Floats, buy_price: Floats, sell_price: Floats
) -> tuple[Floats, Floats]:
    """What buyers pay and sellers get. An empty side has the price that a first kWh would."""
    shared_kwh = np.minimum(bought_kwh, sold_kwh)
    # The part of each side's energy that stays inside the community.
    supplied = ratio(shared_kwh, bought_kwh, empty=sold_kwh > 0)
    absorbed = ratio(shared_kwh, sold_kwh, empty=bought_kwh > 0)
    match rule:
        case "mmr":
            shared_price = (buy_price + sell_price) / 2
        case "sdr":
            shared_price = _sdr_price(np.where(bought_kwh > 0, supplied, 1), buy_price, sell_price)
        case "bill-sharing":
            shared_price = np.zeros_like(buy_price)
    return (
        supplied * shared_price + (1 - supplied) * buy_price,
        absorbed * shared_price + (1 - absorbed) * sell_price,
    )


def _sdr_price(supplied: Floats, buy_price: Floats, sell_price: Floats) -> Floats:
    """The sellers' price, which falls from `buy_price` to `sell_price` as `supplied` goes to 1.

    The published curve is `sell + spread * w`, with `w = a(1 - r) / (a(1 - r) + b r)`, where `a`
    and `b` are the sell and buy prices. It has a pole once `a` is negative. Their magnitudes give
    the same curve for positive prices, and one that is continuous in both and bounded for any.
    """
    scarce, ample = np.abs(sell_price) * (1 - supplied), np.abs(buy_price) * supplied
    weight = ratio(scarce, scarce + ample, empty=1 - supplied)
    return np.asarray(sell_price + (buy_price - sell_price) * weight)


def ratio(part: Floats, whole: Floats, empty: np.typing.ArrayLike) -> Floats:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), empty)
