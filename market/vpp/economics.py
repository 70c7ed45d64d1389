"""Yearly bills, and what they come to over the equipment's life. Arrays end in a member axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.market.tariffs.money import unrounded
from peerwatt.market.tariffs.taxes import add_taxes

PAYBACK_LIMIT_YEARS = 100


def taxes_eur(
    energy_eur: Floats,
    power_eur: Floats,
    meter_eur: float,
    electricity_tax_rate: float,
    vat_rate: float,
) -> Floats:
    """A year's taxes, from each month's net energy cost. A month's net income refunds no tax."""
    taxed = add_taxes(
        np.maximum(energy_eur, 0).sum(axis=0) + power_eur,
        meter_eur,
        electricity_tax_rate=electricity_tax_rate,
        vat_rate=vat_rate,
        rounding=unrounded,
    )
    return taxed.electricity_tax + taxed.vat


def battery_price_eur(capacity_kwh: float, models: Sequence[tuple[float, float]]) -> float:
    """Interpolate among (kWh, EUR) models. Beyond them, the nearest's price per kWh holds."""
    sizes_kwh, prices_eur = zip(*sorted(models), strict=True)
    nearest_kwh = min(max(capacity_kwh, sizes_kwh[0]), sizes_kwh[-1])
    return float(np.interp(nearest_kwh, sizes_kwh, prices_eur)) * capacity_kwh / nearest_kwh


@dataclass(frozen=True)
class Finance:
    """Equipment is paid for at the start of a year and bills at its end. Rates are per year."""

    years: int = 15
    discount_rate: float = 0.0
    price_growth: float = 0.0
    battery_ageing_per_year: float = 0.0
    battery_ageing_per_1000_cycles: float = 0.0
    battery_life_years: int | None = None

    def discount(self, years: int | None = None) -> Floats:
        """What 1 EUR at the end of each year is worth today."""
        return (1 + self.discount_rate) ** -np.arange(1.0, (years or self.years) + 1)

    def bill_worth(self, years: int | None = None) -> Floats:
        """The same for 1 EUR of a bill at the first year's prices."""
        return self.discount(years) * (1 + self.price_growth) ** np.arange(years or self.years)

    def battery_ages(self) -> Floats:
        return np.arange(float(self.years)) % (self.battery_life_years or self.years)

    def battery_purchases(self) -> Floats:
        """What 1 EUR of battery price costs today for each year: nothing unless one is bought."""
        return np.asarray((self.battery_ages() == 0) * self.discount() * (1 + self.discount_rate))

    def capacity_left(self, cycles_a_year: Floats) -> Floats:
        """The fraction of each battery's capacity that is left in the middle of each year."""
        fade = self.battery_ageing_per_1000_cycles * cycles_a_year / 1000
        lost = (self.battery_ages()[:, None] + 0.5) * (self.battery_ageing_per_year + fade)
        return np.asarray(np.maximum(1 - lost, 0.0))


@dataclass(frozen=True, eq=False)
class Lifetime:
    """`bills_eur` has a row a year, at the first year's prices. Results are present values."""

    finance: Finance
    bills_eur: Floats
    pv_eur: Floats
    battery_eur: Floats

    @property
    def running_eur(self) -> Floats:
        return self.finance.bill_worth() @ self.bills_eur

    @property
    def batteries_eur(self) -> Floats:
        """The first battery and its replacements."""
        return np.asarray(self.battery_eur * self.finance.battery_purchases().sum())

    @property
    def cost_eur(self) -> Floats:
        return self.pv_eur + self.batteries_eur + self.running_eur

    def pooled(self) -> "Lifetime":
        """With one more column, for all the members together."""
        bills, pv, battery = (
            np.concatenate([eur, eur.sum(axis=-1, keepdims=True)], axis=-1)
            for eur in (self.bills_eur, self.pv_eur, self.battery_eur)
        )
        return Lifetime(self.finance, bills, pv, battery)

    def cash_flow_eur(self, baseline: "Lifetime") -> Floats:
        """Discounted savings less equipment so far: at the start, and then at each year's end."""
        flows = (baseline.bills_eur - self.bills_eur) * self.finance.bill_worth()[:, None]
        flows = np.vstack([-self.pv_eur, flows])
        flows[:-1] -= np.outer(self.finance.battery_purchases(), self.battery_eur)
        return np.asarray(flows.cumsum(axis=0))

    def payback_years(self, baseline: "Lifetime") -> Floats:
        """When discounted savings have repaid the equipment for good, or NaN for never.

        Past the lifetime, the last year's saving is taken to go on with nothing more bought.
        """
        more = (0, PAYBACK_LIMIT_YEARS - self.finance.years), (0, 0)
        savings = np.pad(baseline.bills_eur - self.bills_eur, more, mode="edge")
        savings *= self.finance.bill_worth(PAYBACK_LIMIT_YEARS)[:, None]
        spent = np.pad(np.outer(self.finance.battery_purchases(), self.battery_eur), more)
        closing = (savings - spent).cumsum(axis=0) - self.pv_eur
        opening = closing - savings
        years = np.where(closing[-1] > 0, 0.0, np.nan)
        for member in np.flatnonzero((closing[-1] >= 0) & (opening < 0).any(axis=0)):
            last = np.flatnonzero(opening[:, member] < 0)[-1]
            years[member] = last - opening[last, member] / savings[last, member]
        return years

    def break_even_eur_per_kwh(self, rival: "Lifetime", capacity_kwh: Floats) -> Floats:
        """The installed battery price at which this costs what a case with no battery does."""
        margin_eur = rival.cost_eur - self.pv_eur - self.running_eur
        bought_kwh = capacity_kwh * self.finance.battery_purchases().sum()
        return np.asarray(margin_eur / np.where(bought_kwh > 0, bought_kwh, np.nan))
