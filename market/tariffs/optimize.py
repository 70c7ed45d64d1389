"""The cheapest contracted powers, and the capacitor bank that pays best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from peerwatt.market.tariffs.invoice import Prices, Terms, reactive_lines
from peerwatt.market.tariffs.power import PeriodDemand
from peerwatt.market.tariffs.reactive import compensate
from peerwatt.market.tariffs.rules import Tariff
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR, Calendar, Curve

DAYS_PER_YEAR = 365
# In steps: keeps 4.6 / 0.1 = 45.999… from landing on the wrong one.
_GRID_SLACK = 1e-6


def cheapest_powers(
    demands: Sequence[PeriodDemand],
    tariff: Tariff,
    *,
    step_kw: float,
    min_kw: Sequence[float] | None = None,
    max_kw: float = math.inf,
) -> tuple[float, ...]:
    """The multiples of `step_kw` that minimise power plus excess, within the tariff's limits.

    Each period's cost is convex in its own power, so pooling adjacent periods that break
    P1 <= … <= P6 and giving each pool its own best power is exact. Behind a switch no power
    goes below the period's peak, unless the ceiling does. Raises ValueError if nothing fits.
    """

    def steps_to_reach(kw: float) -> int:
        return math.ceil(kw / step_kw - _GRID_SLACK)

    def steps_within(kw: float) -> int:
        return math.floor(kw / step_kw + _GRID_SLACK)

    floors = [max(1, steps_to_reach(kw)) for kw in min_kw or [0.0] * len(demands)]
    floors[-1] = max(floors[-1], steps_within(tariff.above_kw) + 1)
    peaks = [steps_to_reach(demand.demand_kw.max(initial=0.0)) for demand in demands]
    ceiling = max(*floors, *peaks)
    limit_kw = min(max_kw, tariff.up_to_kw)
    if math.isfinite(limit_kw):
        ceiling = min(ceiling, steps_within(limit_kw))
    if ceiling < max(floors):
        raise ValueError(
            f"{tariff.name} needs at least {max(floors) * step_kw:g} kW in steps of "
            f"{step_kw:g} kW here, and the limit is {limit_kw:g} kW"
        )
    for period, demand in enumerate(demands):
        if demand.control == "switch":
            floors[period] = max(floors[period], min(peaks[period], ceiling))

    def best_steps(pool: list[int]) -> int:
        def cost_eur(steps: int) -> float:
            return sum(demands[period].cost_eur(steps * step_kw) for period in pool)

        low, high = max(floors[period] for period in pool), ceiling
        while low < high:
            middle = (low + high) // 2
            if cost_eur(middle + 1) < cost_eur(middle):
                low = middle + 1
            else:
                high = middle
        return low

    pools: list[tuple[list[int], int]] = []
    for period in range(len(demands)):
        pool = [period]
        steps = best_steps(pool)
        while tariff.ascending and pools and pools[-1][1] > steps:
            pool = pools.pop()[0] + pool
            steps = best_steps(pool)
        pools.append((pool, steps))
    return tuple(round(steps * step_kw, 6) for pool, steps in pools for _ in pool)


@dataclass(frozen=True)
class Bank:
    kvar: float
    price_eur: float
    automatic: bool = True

    def installed_on(self, curve: Curve) -> Curve:
        bank_kvarh = self.kvar / QUARTERS_PER_HOUR
        remaining = compensate(curve.reactive_kvarh, bank_kvarh, automatic=self.automatic)
        return replace(curve, reactive_kvarh=remaining)


@dataclass(frozen=True)
class BankAppraisal:
    """Before taxes and undiscounted. A bank that saves nothing has no payback."""

    bank: Bank
    yearly_saving_eur: float
    payback_years: float | None
    lifetime_gain_eur: float


def appraise_banks(
    banks: Sequence[Bank],
    life_years: float,
    curve: Curve,
    calendar: Calendar,
    terms: Terms,
    prices: Prices,
) -> list[BankAppraisal]:
    """Bill the reactive energy again with each bank, and scale the saving to a year."""

    def penalty_eur(metered: Curve) -> float:
        inductive, capacitive, _ = reactive_lines(metered, calendar, terms, prices)
        return float(inductive.eur.sum() + capacitive.eur.sum())

    years = float(calendar.days.sum()) / DAYS_PER_YEAR
    without_eur = penalty_eur(curve)
    appraisals = []
    for bank in banks:
        yearly_eur = (without_eur - penalty_eur(bank.installed_on(curve))) / years
        payback_years = bank.price_eur / yearly_eur if yearly_eur > 1e-9 else None
        gain_eur = yearly_eur * life_years - bank.price_eur
        appraisals.append(BankAppraisal(bank, yearly_eur, payback_years, gain_eur))
    return appraisals


def best_bank(appraisals: Sequence[BankAppraisal]) -> BankAppraisal | None:
    """The bank that gains most over its life, or None if none repays its price."""
    paying = [appraisal for appraisal in appraisals if appraisal.lifetime_gain_eur > 0]
    return max(paying, key=lambda item: (item.lifetime_gain_eur, -item.bank.kvar), default=None)
