"""Simplified compensation of exported energy (RD 244/2019, art. 14)."""

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.market.tariffs.money import Floats


def surplus_credit(surplus_value_eur: ArrayLike, energy_cost_eur: ArrayLike) -> Floats:
    """What a month's exports take off its invoice before taxes, for one month or an array.

    The credit is the exports' value, up to the cost of that month's imports. The rest is lost,
    and a month whose exports have a negative value is charged nothing for them.
    """
    credit = np.minimum(surplus_value_eur, energy_cost_eur)
    return np.asarray(np.maximum(credit, 0.0), dtype=np.float64)
