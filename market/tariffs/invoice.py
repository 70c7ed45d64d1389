"""A curve's monthly invoices under one contract."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.market.tariffs import reactive
from peerwatt.market.tariffs.credits import (
    SocialBonus,
    VirtualBattery,
    carry_forward,
    discounted_share,
)
from peerwatt.market.tariffs.money import Floats, round_cents
from peerwatt.market.tariffs.periods import Indices, Times, days_in_year
from peerwatt.market.tariffs.power import PeriodDemand, PowerControl
from peerwatt.market.tariffs.rules import Tariff
from peerwatt.market.tariffs.surplus import surplus_credit
from peerwatt.market.tariffs.taxes import add_taxes
from peerwatt.market.tariffs.usage import Calendar, Curve

_P6 = 5
_DAYS_IN_PRORATED_MONTH = 30


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices in EUR and tax rates as fractions, laid out along one curve."""

    # A row for each date, a column for each power period.
    power_per_kw_year: Floats
    excess_per_kw: Floats  # and per day, with a maximeter
    # An entry for each quarter-hour. The tolls are the part of `energy` that surplus cannot offset.
    energy_per_kwh: Floats
    tolls_per_kwh: Floats
    surplus_per_kwh: Floats
    # A row for each date.
    inductive_per_kvarh: Floats  # a column for each band of cos φ
    capacitive_per_kvarh: Floats
    fixed_per_day: Floats
    meter_rental_per_day: Floats
    electricity_tax_rate: Floats
    minimum_electricity_tax_per_kwh: Floats
    vat_rate: Floats
    meter_vat_rate: Floats
    social_financing_per_day: Floats
    social_bonus: SocialBonus | None


@dataclass(frozen=True)
class Terms:
    """Everything in a contract but its prices. `power_changes` replace `contracted_kw` by date."""

    tariff: Tariff
    contracted_kw: tuple[float, ...]
    control: PowerControl
    hourly_netting: bool = False
    prorate_excess: bool = False
    round_cos_phi: bool = False
    rounding: Callable[[ArrayLike], Floats] = round_cents
    power_changes: tuple[tuple[date, tuple[float, ...]], ...] = ()
    virtual_battery: VirtualBattery | None = None

    def kw_on(self, dates: Times) -> Floats:
        """The contracted powers, with a row for each date."""
        starts = np.array([start for start, _ in self.power_changes], dtype="datetime64[D]")
        powers = np.array([self.contracted_kw, *(kw for _, kw in self.power_changes)], dtype=float)
        return powers[np.searchsorted(starts, dates, side="right")]


@dataclass(frozen=True, eq=False)
class Lines:
    """One term. Each array has a row for each month and a column for each period."""

    quantity: Floats
    eur: Floats


@dataclass(frozen=True, eq=False)
class Invoices:
    """`amounts` gives each month's EUR by name, in the order of an invoice.

    `reactive` is inductive plus capacitive, and `before_tax` is the sum of all that precedes it.
    The credits `surplus`, `social_discount` and `virtual_battery` are negative.
    """

    lines: dict[str, Lines]
    amounts: dict[str, Floats]
    peak_kw: Floats
    cos_phi: Floats
    export_kwh: Floats
    surplus_lost_eur: Floats
    battery_balance_eur: Floats | None = None


def _stretches(calendar: Calendar, kw_by_day: Floats) -> Indices:
    """The first day of each month, and each day on which the contracted power changes."""
    changes = np.flatnonzero(np.diff(kw_by_day, axis=0).any(axis=1)) + 1
    return np.union1d(calendar.first_day, changes)


def period_demands(
    curve: Curve, calendar: Calendar, terms: Terms, prices: Prices
) -> list[PeriodDemand]:
    """Circular 3/2020, arts. 9.2 and 9.4.b.3: each power, price and season counts its own days."""
    starts = _stretches(calendar, terms.kw_on(curve.dates))
    stretch = (np.searchsorted(starts, np.arange(len(curve.dates)), side="right") - 1)[curve.day]
    daily_power_price = prices.power_per_kw_year / days_in_year(curve.dates)[:, None]
    power_rate = calendar.over_days(daily_power_price, starts)
    if terms.control == "maximeter":
        excess_rate = calendar.over_days(prices.excess_per_kw * calendar.in_season, starts)
    elif terms.prorate_excess:
        excess_rate = calendar.over_days(prices.excess_per_kw, starts) / _DAYS_IN_PRORATED_MONTH
    else:
        days_in_month = calendar.days[calendar.month_of_day[starts], None]
        excess_rate = calendar.over_days(prices.excess_per_kw, starts) / days_in_month
    demands = []
    for period in range(terms.tariff.power_periods):
        inside = calendar.power_period == period
        demands.append(
            PeriodDemand(
                curve.demand_kw[inside],
                stretch[inside],
                power_rate[:, period],
                excess_rate[:, period],
                terms.control,
            )
        )
    return demands


def power_lines(
    curve: Curve, calendar: Calendar, terms: Terms, prices: Prices
) -> tuple[Lines, Lines, Floats]:
    """The power and excess terms, and the peak demand by month and period.

    Where the power changes within a month, the quantities are its mean and the largest excess.
    """
    demands = period_demands(curve, calendar, terms, prices)
    kw_by_day = terms.kw_on(curve.dates)
    starts = _stretches(calendar, kw_by_day)
    months = np.searchsorted(starts, calendar.first_day)
    contracted_kw = kw_by_day[starts]
    excess_kw = np.column_stack(
        [demand.excess_kw(kw) for demand, kw in zip(demands, contracted_kw.T, strict=True)]
    )
    power_eur = contracted_kw * np.column_stack([demand.power_rate for demand in demands])
    excess_eur = excess_kw * np.column_stack([demand.excess_rate for demand in demands])
    return (
        Lines(
            calendar.mean_over_days(kw_by_day).round(9),
            terms.rounding(np.add.reduceat(power_eur, months)),
        ),
        Lines(
            np.maximum.reduceat(excess_kw, months),
            terms.rounding(np.add.reduceat(excess_eur, months)),
        ),
        np.maximum.reduceat(np.column_stack([demand.peak_kw() for demand in demands]), months),
    )


def reactive_lines(
    curve: Curve, calendar: Calendar, terms: Terms, prices: Prices
) -> tuple[Lines, Lines, Floats]:
    """The inductive and capacitive terms, and the power factor by month and period."""
    active_kwh = calendar.by_energy_period(curve.import_kwh)
    net_kvarh = calendar.by_energy_period(curve.reactive_kvarh)
    power_factor = reactive.cos_phi(active_kwh, net_kvarh)

    inductive_kvarh = np.zeros_like(active_kwh)
    if terms.tariff.bills_inductive:
        inductive_kvarh[:, :_P6] = reactive.inductive_excess_kvarh(active_kwh, net_kvarh)[:, :_P6]
    bands = calendar.mean_over_days(prices.inductive_per_kvarh)
    inductive_price = reactive.inductive_price(
        power_factor, bands[:, :1], bands[:, 1:], two_decimals=terms.round_cos_phi
    )

    # Each hour's excess is put on its first quarter.
    capacitive_kvarh = np.zeros_like(curve.import_kwh)
    if terms.tariff.bills_capacitive:
        first_quarters = np.flatnonzero(np.diff(curve.hour, prepend=-1))
        capacitive_kvarh[first_quarters] = reactive.capacitive_excess_kvarh(
            curve.by_hour(curve.import_kwh), curve.by_hour(curve.reactive_kvarh)
        )
        capacitive_kvarh[calendar.energy_period != _P6] = 0.0
    capacitive_eur = capacitive_kvarh * prices.capacitive_per_kvarh[curve.day]

    return (
        Lines(inductive_kvarh, terms.rounding(inductive_kvarh * inductive_price)),
        Lines(
            calendar.by_energy_period(capacitive_kvarh),
            terms.rounding(calendar.by_energy_period(capacitive_eur)),
        ),
        power_factor,
    )


def invoice(curve: Curve, calendar: Calendar, terms: Terms, prices: Prices) -> Invoices:
    """Bill each month. Every line is rounded, and every sum is a sum of rounded lines."""
    rounding = terms.rounding
    power, excess, peak_kw = power_lines(curve, calendar, terms, prices)
    traded = curve.netted_by_hour() if terms.hourly_netting else curve
    inductive, capacitive, power_factor = reactive_lines(curve, calendar, terms, prices)
    lines = {
        "power": power,
        "excess": excess,
        "energy": Lines(
            calendar.by_energy_period(traded.import_kwh),
            rounding(calendar.by_energy_period(traded.import_kwh * prices.energy_per_kwh)),
        ),
        "inductive": inductive,
        "capacitive": capacitive,
    }

    # Rounding a sum of cents only clears binary noise.
    amounts = {
        name: rounding(lines[name].eur.sum(axis=1)) for name in ("power", "excess", "energy")
    }
    amounts["reactive"] = rounding((inductive.eur + capacitive.eur).sum(axis=1))
    surplus_eur = rounding(calendar.by_month(traded.export_kwh * prices.surplus_per_kwh))
    tolls_eur = calendar.by_month(traded.import_kwh * prices.tolls_per_kwh)
    credit_eur = rounding(surplus_credit(surplus_eur, amounts["energy"] - tolls_eur))
    amounts["surplus"] = 0.0 - credit_eur
    amounts["fixed"] = rounding(calendar.over_days(prices.fixed_per_day))
    amounts["social_financing"] = rounding(calendar.over_days(prices.social_financing_per_day))
    import_kwh = calendar.by_month(traded.import_kwh)
    discount_eur = _social_discount(amounts, import_kwh, calendar, prices.social_bonus)
    amounts["social_discount"] = 0.0 - rounding(discount_eur)
    supply_eur = rounding(sum(amounts.values()))
    amounts["meter_rental"] = rounding(calendar.over_days(prices.meter_rental_per_day))
    battery = terms.virtual_battery
    amounts["battery_fee"] = rounding(calendar.days * (battery.fee_per_day if battery else 0.0))
    services_eur = amounts["meter_rental"] + amounts["battery_fee"]
    amounts["before_tax"] = rounding(supply_eur + services_eur)

    # Taxes accrue when the invoice falls due, so its last day's rates apply to all of it.
    due = calendar.last_day
    amounts["electricity_tax"], amounts["vat"], taxed_eur = add_taxes(
        supply_eur,
        services_eur,
        electricity_tax_rate=prices.electricity_tax_rate[due],
        vat_rate=prices.vat_rate[due],
        meter_vat_rate=prices.meter_vat_rate[due],
        minimum_electricity_tax_eur=prices.minimum_electricity_tax_per_kwh[due] * import_kwh,
        rounding=rounding,
    )

    lost_eur = rounding(np.maximum(surplus_eur - credit_eur, 0.0))
    drawn_eur, balance_eur = np.zeros_like(taxed_eur), None
    if battery:
        kept_eur = rounding(lost_eur * battery.kept_share)
        lost_eur = rounding(lost_eur - kept_eur)
        carried = carry_forward(
            kept_eur, taxed_eur, opening=battery.opening_eur, life_months=battery.life_months
        )
        drawn_eur, balance_eur = rounding(carried.drawn), rounding(carried.balance)
    amounts["virtual_battery"] = 0.0 - drawn_eur
    amounts["total"] = rounding(taxed_eur - drawn_eur)
    return Invoices(
        lines,
        amounts,
        peak_kw=peak_kw,
        cos_phi=power_factor,
        export_kwh=calendar.by_month(traded.export_kwh),
        surplus_lost_eur=lost_eur,
        battery_balance_eur=balance_eur,
    )


def _social_discount(
    amounts: dict[str, Floats], import_kwh: Floats, calendar: Calendar, bonus: SocialBonus | None
) -> Floats:
    """The discount falls on what is left after the surplus credit (RD 244/2019, art. 14.6)."""
    if bonus is None:
        return np.zeros_like(import_kwh)
    share = discounted_share(import_kwh, calendar.over_days(bonus.allowance_kwh), bonus.carried_kwh)
    energy_eur = share * (amounts["energy"] + amounts["surplus"])
    discounted_eur = amounts["power"] + amounts["social_financing"] + energy_eur
    return calendar.mean_over_days(bonus.discount) * discounted_eur
