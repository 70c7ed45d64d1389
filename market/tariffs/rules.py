"""What sets one access tariff, and one type of meter, apart from another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from peerwatt.market.tariffs.periods import (
    Indices,
    Times,
    Zone,
    six_periods,
    six_periods_in_season,
    three_periods,
    two_periods,
)

TariffName = Literal["2.0TD", "3.0TD", "6.1TD", "6.2TD", "6.3TD", "6.4TD"]
# The most that the PVPC, the bono social and the reduced rates of VAT and IGIC allow.
SMALL_SUPPLY_KW = 10.0


@dataclass(frozen=True)
class Tariff:
    """The largest contracted power lies in (`above_kw`, `up_to_kw`]."""

    name: TariffName
    power_periods: int = 6
    energy_periods: int = 6
    above_kw: float = 0.0
    up_to_kw: float = math.inf
    ascending: bool = True
    bills_inductive: bool = True
    bills_capacitive: bool = True

    def power_period(self, times: Times, zone: Zone) -> Indices:
        return six_periods(times, zone) if self.power_periods == 6 else two_periods(times)

    def energy_period(self, times: Times, zone: Zone) -> Indices:
        return six_periods(times, zone) if self.energy_periods == 6 else three_periods(times, zone)

    def in_season(self, dates: Times, zone: Zone) -> NDArray[np.bool_]:
        """A row for each date: which power periods its season has. 2.0TD has no seasons."""
        if self.power_periods == 6:
            return six_periods_in_season(dates, zone)
        return np.ones((len(dates), self.power_periods), dtype=np.bool_)

    def check_powers(self, contracted_kw: Sequence[float]) -> None:
        """Raise ValueError, saying why, if these powers cannot be contracted."""
        if len(contracted_kw) != self.power_periods:
            raise ValueError(
                f"{self.name} has {self.power_periods} power periods, not {len(contracted_kw)}"
            )
        if max(contracted_kw) > self.up_to_kw:
            raise ValueError(
                f"{self.name} allows up to {self.up_to_kw:g} kW. Above that the tariff is 3.0TD"
            )
        if max(contracted_kw) <= self.above_kw:
            raise ValueError(f"{self.name} needs more than {self.above_kw:g} kW in some period")
        for number, (earlier_kw, later_kw) in enumerate(pairwise(contracted_kw), start=1):
            if self.ascending and earlier_kw > later_kw:
                raise ValueError(
                    f"{self.name} needs P1 <= P2 <= ... <= P6, but P{number} is "
                    f"{earlier_kw:g} kW and P{number + 1} is {later_kw:g} kW"
                )


TARIFFS: dict[TariffName, Tariff] = {
    tariff.name: tariff
    for tariff in (
        Tariff(
            "2.0TD",
            power_periods=2,
            energy_periods=3,
            up_to_kw=15.0,
            ascending=False,
            bills_inductive=False,
            bills_capacitive=False,
        ),
        Tariff("3.0TD", above_kw=15.0, bills_capacitive=False),
        Tariff("6.1TD"),
        Tariff("6.2TD"),
        Tariff("6.3TD"),
        Tariff("6.4TD"),
    )
}


def usual_meter_type(largest_contracted_kw: float) -> int:
    """The type of metering point that goes with a contracted power (RD 1110/2007, art. 7)."""
    if largest_contracted_kw >= 10_000:
        return 1
    if largest_contracted_kw > 450:
        return 2
    if largest_contracted_kw > 50:
        return 3
    return 4 if largest_contracted_kw > 15 else 5
