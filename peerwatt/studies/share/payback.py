"""When the plant has paid for itself, for each member and at other sizes. Nothing is discounted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.wording import count
from peerwatt.market.sharing.settlement import Accounts
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.optimize import DAYS_PER_YEAR
from peerwatt.results.statement import Payback
from peerwatt.studies.share.period import Period
from peerwatt.studies.share.scenario import Scenario

_USUAL_SCALES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)
_WHOLE_YEAR_DAYS = 360


class Size(NamedTuple):
    """The whole plant at `scale` times its output. `gain` is over its life, less its cost."""

    scale: float
    kwp: float | None
    cost: float
    yearly_saving: float
    payback_years: float | None
    gain: float
    self_consumed_share: float | None
    surplus_lost: float


class Appraisal:
    """For a scenario that gives the plant's cost."""

    def __init__(self, scenario: Scenario, period: Period, cost_eur: float) -> None:
        self._scenario, self._period, self._cost_eur = scenario, period, cost_eur
        self._plant = plant = scenario.file.plant
        source = scenario.file.generation
        self._kwp = plant.kwp or (source[0] if isinstance(source, list) else source).kwp
        if plant.sizes_kwp and not self._kwp:
            raise InputError(f"{scenario.path}: plant: sizes_kwp needs the present size. Add kwp")
        sizes = [size / self._kwp for size in plant.sizes_kwp if self._kwp]
        self.scales = sorted({1.0, *(sizes or _USUAL_SCALES)})
        known_days = float(np.mean(~np.isnan(period.plant.kwh))) * period.calendar.days
        days = round(known_days)
        if days < _WHOLE_YEAR_DAYS:
            scenario.warnings.append(
                f"Payback rests on {count(days, 'day')}, scaled to a year whatever their season."
            )
        self._years = known_days / DAYS_PER_YEAR

    def size(self, scale: float, accounts: Accounts, saving_eur: Floats, lost_eur: float) -> Size:
        plant, allotted_kwh = self._plant, accounts.allotted_kwh.sum()
        cost = plant.fixed_cost + (self._cost_eur - plant.fixed_cost) * scale
        yearly = float(saving_eur.sum()) / self._years - plant.upkeep * scale
        return Size(
            scale,
            self._kwp * scale if self._kwp else None,
            cost,
            yearly,
            _years(cost, yearly),
            yearly * plant.years - cost,
            float(accounts.self_consumed_kwh.sum() / allotted_kwh) if allotted_kwh else None,
            lost_eur / self._years,
        )

    def paybacks(self, share: Floats, saving_eur: Floats) -> Sequence[Payback | None]:
        """What no member is said to have `paid` falls on the last day's, by their coefficients."""
        period, roof = self._period, self._period.roof
        last_hour = max(span.stop for span in period.spans)
        stake = share * [span.stop == last_hour for span in period.spans]
        paid = np.array([member.section.paid for member in period.members], dtype=float)
        rest_eur, open_stake = self._cost_eur - np.nansum(paid[stake > 0]), stake * np.isnan(paid)
        if rest_eur < -1 or (rest_eur > 1 and not open_stake.any()):
            self._scenario.warnings.append(
                f"The members paid {self._cost_eur - rest_eur:,.2f} EUR in all, and the plant's "
                f"cost is {self._cost_eur:,.2f} EUR."
            )
        paid = np.where(
            np.isnan(paid), max(rest_eur, 0) * open_stake / (open_stake.sum() or 1), paid
        )
        # A member who was there for part of the time is scaled by the sun of that part.
        sun = roof.generation_kwh + 1e-12
        years = self._years * (roof.settled @ sun) / sun.sum()
        upkeep = self._plant.upkeep * stake / (stake.sum() or 1)
        yearly = saving_eur / np.where(years > 0, years, 1) - upkeep
        short = roof.settled.sum(axis=1) < 24 * _WHOLE_YEAR_DAYS
        rows = zip(paid.tolist(), yearly.tolist(), years, short.tolist(), strict=True)
        return [
            Payback(eur, saved, _years(eur, saved), is_short) if eur > 0 and seen > 0 else None
            for eur, saved, seen, is_short in rows
        ]


def _years(cost_eur: float, yearly_eur: float) -> float | None:
    return cost_eur / yearly_eur if yearly_eur > 0.005 else None
