"""What one invoice leaves for later ones: the bono social's allowance, and a virtual battery."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerwatt.market.tariffs.money import Floats

_ALLOWANCE_LIFE_MONTHS = 12


class Carried(NamedTuple):
    """By month: what was drawn, and what remains for the next one."""

    drawn: Floats
    balance: Floats


def carry_forward(
    deposits: Floats, wanted: Floats, *, opening: float, life_months: int | None
) -> Carried:
    """Draw each month on earlier months' deposits, the oldest first.

    A deposit serves the `life_months` after its own. `opening` dates from the month before the
    first.
    """
    held = np.concatenate([[opening], deposits])
    life = len(held) if life_months is None else life_months
    drawn, balance = np.zeros(len(wanted)), np.zeros(len(wanted))
    for month, want in enumerate(wanted):
        usable = held[max(month + 1 - life, 0) : month + 1]
        taken = np.clip(want - (usable.cumsum() - usable), 0.0, usable)
        usable -= taken
        drawn[month] = taken.sum()
        balance[month] = held[max(month + 2 - life, 0) : month + 2].sum()
    return Carried(drawn, balance)


@dataclass(frozen=True, eq=False)
class SocialBonus:
    """The bono social. Each array has an entry for each date, and the discount is a fraction."""

    discount: Floats
    allowance_kwh: Floats
    carried_kwh: float = 0.0


def discounted_share(import_kwh: Floats, allowance_kwh: Floats, carried_kwh: float) -> Floats:
    """The share of each month's energy term that is discounted (RD 897/2017, art. 6.3, annex I)."""
    spare_kwh = allowance_kwh - import_kwh
    earlier = carry_forward(
        np.maximum(spare_kwh, 0.0),
        np.maximum(-spare_kwh, 0.0),
        opening=carried_kwh,
        life_months=_ALLOWANCE_LIFE_MONTHS,
    )
    within_kwh = np.minimum(import_kwh, allowance_kwh) + earlier.drawn
    return np.divide(within_kwh, import_kwh, out=np.ones_like(within_kwh), where=import_kwh > 0)


@dataclass(frozen=True)
class VirtualBattery:
    """A supplier's account that keeps the surplus above the cap, to pay later invoices with."""

    kept_share: float = 1.0
    opening_eur: float = 0.0
    life_months: int | None = None
    fee_per_day: float = 0.0
