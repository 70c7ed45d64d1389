"""A curve's monthly invoices under one contract."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.market.tariffs import reactive
from peerwatt.market.tariffs.money import Floats, round_cents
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


@dataclass(frozen=True)
class Terms:
    """Everything in a contract but its prices."""

    tariff: Tariff
    contracted_kw: tuple[float, ...]
    control: PowerControl
    hourly_netting: bool = False
    prorate_excess: bool = False
    round_cos_phi: bool = False
    rounding: Callable[[ArrayLike], Floats] = round_cents


@dataclass(frozen=True, eq=False)
class Lines:
    """One term. Each array has a row for each month and a column for each period."""

    quantity: Floats
    eur: Floats


@dataclass(frozen=True, eq=False)
class Invoices:
    """`amounts` gives each month's EUR by name, in the order of an invoice.

    `reactive` is inductive plus capacitive, `surplus` is a credit and so negative, and
    `before_tax` is the sum of all that precedes it.
    """

    lines: dict[str, Lines]
    amounts: dict[str, Floats]
    peak_kw: Floats
    cos_phi: Floats
    export_kwh: Floats
    surplus_lost_eur: Floats


def period_demands(
    curve: Curve, calendar: Calendar, terms: Terms, prices: Prices
) -> list[PeriodDemand]:
    years = curve.dates.astype("datetime64[Y]")
    days_in_year = ((years + 1).astype("datetime64[D]") - years).astype(np.float64)
    power_rate = calendar.over_days(prices.power_per_kw_year / days_in_year[:, None])
    if terms.control == "maximeter":
        excess_rate = calendar.over_days(prices.excess_per_kw)
    elif terms.prorate_excess:
        excess_rate = calendar.over_days(prices.excess_per_kw) / _DAYS_IN_PRORATED_MONTH
    else:
        excess_rate = calendar.mean_over_days(prices.excess_per_kw)
    demands = []
    for period in range(terms.tariff.power_periods):
        inside = calendar.power_period == period
        demands.append(
            PeriodDemand(
                curve.demand_kw[inside],
                calendar.month[inside],
                power_rate[:, period],
                excess_rate[:, period],
                terms.control,
            )
        )
    return demands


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
    demands = period_demands(curve, calendar, terms, prices)
    contracted_kw = np.tile(np.array(terms.contracted_kw, dtype=float), (len(calendar.months), 1))
    excess_kw = np.column_stack(
        [demand.excess_kw(kw) for demand, kw in zip(demands, terms.contracted_kw, strict=True)]
    )
    power_rate = np.column_stack([demand.power_rate for demand in demands])
    excess_rate = np.column_stack([demand.excess_rate for demand in demands])
    traded = curve.netted_by_hour() if terms.hourly_netting else curve
    inductive, capacitive, power_factor = reactive_lines(curve, calendar, terms, prices)
    lines = {
        "power": Lines(contracted_kw, rounding(contracted_kw * power_rate)),
        "excess": Lines(excess_kw, rounding(excess_kw * excess_rate)),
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
    supply_eur = rounding(sum(amounts.values()))
    amounts["meter_rental"] = rounding(calendar.over_days(prices.meter_rental_per_day))
    amounts["before_tax"] = rounding(supply_eur + amounts["meter_rental"])

    # Taxes accrue when the invoice falls due, so its last day's rates apply to all of it.
    due = calendar.last_day
    taxed = add_taxes(
        supply_eur,
        amounts["meter_rental"],
        electricity_tax_rate=prices.electricity_tax_rate[due],
        vat_rate=prices.vat_rate[due],
        minimum_electricity_tax_eur=prices.minimum_electricity_tax_per_kwh[due]
        * calendar.by_month(traded.import_kwh),
        rounding=rounding,
    )
    return Invoices(
        lines,
        amounts | taxed._asdict(),
        peak_kw=np.column_stack([demand.peak_kw() for demand in demands]),
        cos_phi=power_factor,
        export_kwh=calendar.by_month(traded.export_kwh),
        surplus_lost_eur=rounding(np.maximum(surplus_eur - credit_eur, 0.0)),
    )
