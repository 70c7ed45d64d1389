"""Amounts in EUR."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# 1.005 is stored as 1.00499999999999989; a millionth of a cent lifts it to the half.
_BINARY_SLACK_CENTS = 1e-6


def round_cents(amount_eur: ArrayLike) -> Floats:
    """Round as an invoice does: half a cent goes away from zero."""
    amount = np.asarray(amount_eur, dtype=np.float64)
    cents = np.floor(np.abs(amount) * 100 + 0.5 + _BINARY_SLACK_CENTS)
    rounded: Floats = np.copysign(cents, amount) / 100 + 0.0  # adding zero clears -0.0's sign
    return rounded


def unrounded(amount_eur: ArrayLike) -> Floats:
    """Stands in for `round_cents` where a study wants full precision."""
    return np.asarray(amount_eur, dtype=np.float64)
