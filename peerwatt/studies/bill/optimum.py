"""A contract's cheapest powers and capacitor bank, and its invoices with them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.errors import InputError
from peerwatt.market.tariffs.invoice import Prices, Terms, invoice, period_demands
from peerwatt.market.tariffs.optimize import (
    DAYS_PER_YEAR,
    Bank,
    appraise_banks,
    best_bank,
    cheapest_powers,
)
from peerwatt.market.tariffs.rules import SMALL_SUPPLY_KW
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.prices import PriceLayout
from peerwatt.studies.bill.statement import Optimized, Statement, cents


def _best_terms(
    current: Statement, contract: Contract, layout: PriceLayout, prices: Prices
) -> Terms:
    """The least power plus excess, unless staying within 10 kW saves more in VAT."""
    curve, calendar, settings = current.metered.curve, current.calendar, contract.optimize
    steady = replace(current.terms, power_changes=())
    min_kw = contract.per_power_period(settings.min_kw)
    max_kw = min(settings.max_kw, SMALL_SUPPLY_KW if contract.for_small_supplies else np.inf)
    # The bono social discounts power, and not its excess.
    paid = 1 - prices.social_bonus.discount[:, None] if prices.social_bonus else 1.0
    discounted = replace(prices, power_per_kw_year=prices.power_per_kw_year * paid)
    demands = period_demands(curve, calendar, steady, discounted)

    def cheapest(limit_kw: float) -> tuple[float, ...]:
        return cheapest_powers(
            demands, steady.tariff, step_kw=settings.step_kw, min_kw=min_kw, max_kw=limit_kw
        )

    def allowed(powers: tuple[float, ...]) -> bool:
        return all(
            floor_kw <= kw <= max_kw
            and (demand.control != "switch" or demand.peak_kw().max() <= kw)
            for demand, kw, floor_kw in zip(demands, powers, min_kw, strict=True)
        )

    def cost_eur(powers: tuple[float, ...]) -> float:
        return sum(demand.cost_eur(kw) for demand, kw in zip(demands, powers, strict=True))

    def at(powers: tuple[float, ...]) -> tuple[Terms, Prices]:
        terms = replace(steady, contracted_kw=powers)
        return terms, layout.at_other_powers(prices, terms)

    def total_eur(powers: tuple[float, ...]) -> float:
        return float(invoice(curve, calendar, *at(powers)).amounts["total"].sum())

    # Powers off the grid, such as 15.001 kW, can beat every point on it.
    present = [current.contracted_kw] if allowed(current.contracted_kw) else []
    best = min([*present, cheapest(max_kw)], key=cost_eur)
    rivals = list(present)
    if max(best) >= SMALL_SUPPLY_KW > steady.tariff.above_kw:
        # Some cuts hold up to 10 kW, and one only below it.
        for limit_kw in (SMALL_SUPPLY_KW, SMALL_SUPPLY_KW - settings.step_kw / 2):
            with suppress(ValueError):
                rivals += filter(allowed, [cheapest(limit_kw)])
    vat_rate = at(best)[1].vat_rate
    rivals = [powers for powers in rivals if (at(powers)[1].vat_rate < vat_rate).any()]
    return at(min([best, *rivals], key=total_eur) if rivals else best)[0]


def optimize_bill(
    current: Statement, contract: Contract, path: Path, layout: PriceLayout, prices: Prices
) -> Optimized:
    metered, calendar, settings = current.metered, current.calendar, contract.optimize
    try:
        terms = _best_terms(current, contract, layout, prices)
    except ValueError as error:
        raise InputError(f"{path}: optimize: {error}. Change min_kw, max_kw or step_kw") from None
    prices = layout.at_other_powers(prices, terms)

    # Without reactive readings a bank cannot be judged.
    offers = settings.capacitors if metered.has_reactive else []
    banks = [Bank(offer.kvar, offer.price, offer.automatic) for offer in offers]
    life_years = settings.capacitor_life_years
    appraisals = appraise_banks(banks, life_years, metered.curve, calendar, terms, prices)
    chosen = best_bank(appraisals)
    bank_cost_eur = 0.0
    if chosen:
        metered = replace(metered, curve=chosen.bank.installed_on(metered.curve))
        bank_cost_eur = chosen.bank.price_eur * calendar.days.sum() / DAYS_PER_YEAR / life_years

    invoices = invoice(metered.curve, calendar, terms, prices)
    after = Statement(metered, calendar, terms, invoices).total
    return Optimized(
        metered,
        calendar,
        terms,
        invoices,
        saving=cents(current.total["before_tax"] - after["before_tax"]),
        saving_with_taxes=cents(current.total["total"] - after["total"]),
        bank=chosen,
        bank_cost=cents(bank_cost_eur),
        appraisals=tuple(appraisals),
    )
