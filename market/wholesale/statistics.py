"""Statistics of bid prices from their counts, which add up over days without the bids."""

from dataclasses import dataclass

import numpy as np

from peerwatt.market.wholesale.book import Floats, Integers


@dataclass(frozen=True)
class PriceStatistics:
    """Every bid counts once. `deviation` is the sample's; of several modes, the lowest.

    The whiskers are the furthest bids within 1.5 times the quartiles' distance from them.
    """

    mean: float
    median: float
    mode: float
    deviation: float
    minimum: float
    lower_quartile: float
    upper_quartile: float
    maximum: float
    lower_whisker: float
    upper_whisker: float


def describe(prices: Floats, counts: Integers) -> PriceStatistics:
    """`prices` are distinct and ascending. Quartiles interpolate linearly between bids."""
    total = int(counts.sum())
    if total == 0:
        return PriceStatistics(*[np.nan] * 10)
    mean = float(prices @ counts) / total
    spread = float((prices - mean) ** 2 @ counts)
    ranks = np.array([0.25, 0.5, 0.75]) * (total - 1)
    below, above = (
        prices[np.searchsorted(counts.cumsum(), rank, side="right")]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    lower, median, upper = (below + (above - below) * (ranks % 1)).tolist()
    reach = 1.5 * (upper - lower)
    near = prices[(prices >= lower - reach) & (prices <= upper + reach)]
    return PriceStatistics(
        mean=mean,
        median=median,
        mode=float(prices[counts.argmax()]),
        deviation=(spread / (total - 1)) ** 0.5 if total > 1 else np.nan,
        minimum=float(prices[0]),
        lower_quartile=lower,
        upper_quartile=upper,
        maximum=float(prices[-1]),
        lower_whisker=float(near.min(initial=lower)),
        upper_whisker=float(near.max(initial=upper)),
    )
