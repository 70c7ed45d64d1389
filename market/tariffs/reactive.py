"""Reactive energy: its penalties, and what a capacitor bank does to it. Inductive is positive."""

import math

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.market.tariffs.money import Floats, round_cents

# EUR/kVArh for 0.80 <= cos φ < 0.95, and below 0.80 (Orden ITC/688/2011, annex I).
INDUCTIVE_PRICES = (0.041554, 0.062332)
FREE_INDUCTIVE_SHARE = 0.33
FREE_CAPACITIVE_SHARE = math.tan(math.acos(0.98))


def cos_phi(active_kwh: Floats, reactive_kvarh: Floats) -> Floats:
    """The power factor; NaN where nothing flowed."""
    apparent = np.hypot(active_kwh, reactive_kvarh)
    return np.divide(active_kwh, apparent, out=np.full_like(apparent, np.nan), where=apparent > 0)


def inductive_excess_kvarh(active_kwh: Floats, reactive_kvarh: Floats) -> Floats:
    """What is billed of a period's net reactive energy over one invoice."""
    return np.maximum(reactive_kvarh - FREE_INDUCTIVE_SHARE * active_kwh, 0.0)


def inductive_price(
    power_factor: Floats, mild_price: ArrayLike, severe_price: ArrayLike, *, two_decimals: bool
) -> Floats:
    """EUR/kVArh in each power factor's band."""
    # Summing readings must not push a factor of exactly 0.80 into the dearer band.
    factor = round_cents(power_factor) if two_decimals else np.round(power_factor, 10)
    return np.where(factor < 0.80, severe_price, np.where(factor < 0.95, mild_price, 0.0))


def capacitive_excess_kvarh(active_kwh: Floats, reactive_kvarh: Floats) -> Floats:
    """What is billed of each hour's net reactive energy."""
    return np.maximum(-reactive_kvarh - FREE_CAPACITIVE_SHARE * active_kwh, 0.0)


def compensate(reactive_kvarh: Floats, bank_kvarh: float, *, automatic: bool) -> Floats:
    """Each interval's reactive energy with a bank that can give `bank_kvarh` in an interval.

    An automatic bank follows the load and never overshoots. A fixed one is always on.
    """
    if automatic:
        return reactive_kvarh - np.clip(reactive_kvarh, 0.0, bank_kvarh)
    return reactive_kvarh - bank_kvarh
