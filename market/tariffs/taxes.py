"""The taxes on an electricity invoice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.market.tariffs.money import Floats, round_cents

# The general rates of Ley 38/1992, art. 99, and Ley 37/1992, art. 90. Decrees have cut both.
ELECTRICITY_TAX_RATE = 0.0511269632
VAT_RATE = 0.21


class Taxed(NamedTuple):
    electricity_tax: Floats
    vat: Floats
    total: Floats


def add_taxes(
    supply_eur: ArrayLike,
    meter_rental_eur: ArrayLike = 0.0,
    *,
    electricity_tax_rate: ArrayLike = ELECTRICITY_TAX_RATE,
    vat_rate: ArrayLike = VAT_RATE,
    meter_vat_rate: ArrayLike | None = None,
    minimum_electricity_tax_eur: ArrayLike = 0.0,
    rounding: Callable[[ArrayLike], Floats] = round_cents,
) -> Taxed:
    """Tax one invoice, or an array of them. Rates are fractions.

    `supply_eur` is power, excess, energy and reactive energy less the surplus credit. The
    electricity tax falls on that alone; VAT falls on it, on that tax and on the meter rental.
    IGIC and IPSI stand in for VAT, and have a `meter_vat_rate` of their own.
    """
    supply = np.asarray(supply_eur, dtype=np.float64)
    electricity_tax = rounding(
        np.maximum(supply * np.asarray(electricity_tax_rate), minimum_electricity_tax_eur)
    )
    rental, rate = np.asarray(meter_rental_eur), np.asarray(vat_rate)
    vat_base = supply + electricity_tax + rental
    vat = rounding(vat_base * rate)
    if meter_vat_rate is not None:
        meter_rate = np.asarray(meter_vat_rate)
        apart = rounding((supply + electricity_tax) * rate) + rounding(rental * meter_rate)
        vat = np.where(meter_rate == rate, vat, rounding(apart))
    return Taxed(electricity_tax, vat, rounding(vat_base + vat))
