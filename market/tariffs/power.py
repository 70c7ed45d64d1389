"""What one period's contracted power costs: the power term and the excess term."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices

# Meter types 1 to 3 bill every quarter-hour above the contract, a maximeter bills the month's
# peak, and a switch cuts the supply.
PowerControl = Literal["quarter-hours", "maximeter", "switch"]


@dataclass(frozen=True, eq=False)
class PeriodDemand:
    """One power period: its quarter-hours' `demand_kw` and `month`, and its rates by month.

    Both rates are EUR/kW for the days billed in that month. A month in which the contracted power
    changes counts as one month for each power.
    """

    demand_kw: Floats
    month: Indices
    power_rate: Floats
    excess_rate: Floats
    control: PowerControl

    def peak_kw(self) -> Floats:
        peaks = np.zeros(len(self.power_rate))
        np.maximum.at(peaks, self.month, self.demand_kw)
        return peaks

    def excess_kw(self, contracted_kw: float | Floats) -> Floats:
        """Each month's billed excess, over one power or each month's own."""
        if self.control == "switch":
            return np.zeros(len(self.power_rate))
        if self.control == "maximeter":
            return np.maximum(self.peak_kw() - contracted_kw, 0.0)
        limit_kw = (
            contracted_kw[self.month] if isinstance(contracted_kw, np.ndarray) else contracted_kw
        )
        above_kw = np.maximum(self.demand_kw - limit_kw, 0.0)
        return np.sqrt(np.bincount(self.month, above_kw**2, len(self.power_rate)), dtype=np.float64)

    def cost_eur(self, contracted_kw: float) -> float:
        """Power plus excess over all months, unrounded. It is convex in the contracted power."""
        excess_eur = self.excess_rate @ self.excess_kw(contracted_kw)
        return float(self.power_rate.sum() * contracted_kw + excess_eur)
