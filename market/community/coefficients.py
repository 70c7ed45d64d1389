"""Hourly sharing coefficients for a collective self-consumption (RD 244/2019, annex I)."""

from collections.abc import Iterator, Sequence

import numpy as np

from peerwatt.market.community.devices import Floats, Ints
from peerwatt.market.community.settlement import apportion

MILLION = 1_000_000


def sharing_millionths(bought_kwh: Floats) -> Ints:
    """Each member's share of each hour's surplus. Rows are hours, and add up to exactly a million.

    Shares follow the energy bought in the hour, as the internal market's do. An hour in which
    nobody buys, or of which nothing is known, follows the energy bought in all the others.
    """
    overall = bought_kwh.sum(axis=0)
    if overall.sum() <= 0:
        overall = np.ones_like(overall)
    return in_millionths(
        np.where(bought_kwh.sum(axis=1, keepdims=True) > 1e-9, bought_kwh, overall)
    )


def in_millionths(weights: Floats) -> Ints:
    """Each row scaled and rounded to add up to exactly a million."""
    exact = MILLION * weights / weights.sum(axis=1, keepdims=True)
    return apportion(exact, np.full(len(exact), MILLION))


def coefficient_rows(cups: Sequence[str], millionths: Ints, hour_digits: int = 1) -> Iterator[str]:
    """`CUPS;hour;coefficient` for each supply point in turn, or `CUPS;coefficient` if constant."""
    constant = bool((millionths == millionths[0]).all())
    for code, column in zip(cups, millionths.T, strict=True):
        for hour, share in enumerate((column[:1] if constant else column).tolist(), start=1):
            text = f"{share // MILLION},{share % MILLION:06d}"
            yield f"{code};{text}" if constant else f"{code};{hour:0{hour_digits}d};{text}"
