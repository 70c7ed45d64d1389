"""Bill a curve under each contract, optimise if asked, and rank."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.series import TimeSeries
from peerwatt.files.tomlfile import load_model, locate
from peerwatt.market.tariffs.invoice import Prices, invoice, period_demands
from peerwatt.market.tariffs.optimize import (
    DAYS_PER_YEAR,
    Bank,
    appraise_banks,
    best_bank,
    cheapest_powers,
)
from peerwatt.market.tariffs.periods import TIMEZONES
from peerwatt.market.tariffs.usage import Calendar
from peerwatt.studies.bill import caveats
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.curve import Metered, read_curve, to_metered
from peerwatt.studies.bill.prices import PriceLayout
from peerwatt.studies.bill.result import BillResult
from peerwatt.studies.bill.statement import Bill, Optimized, Statement, cents

MAX_CONTRACTS = 50


def compute_bill(
    curve: str | Path | TimeSeries,
    contracts: str | Path | Sequence[str | Path],
    *,
    optimize: bool = False,
    first_day: date | None = None,
    last_day: date | None = None,
    **reading: Any,
) -> BillResult:
    """Bill a load curve under one or more contracts, each a file or a bundled name.

    `reading` goes to `read_series` (`column`, `unit`, `timezone`, ...), and may also hold
    `export_column`, `reactive_column` and `capacitive_column`. Times without an offset are taken
    to be on the clock of the contracts' zone, and gaps stay open unless `fill` is given.
    """
    given = [contracts] if isinstance(contracts, str | Path) else contracts
    if not 1 <= len(given) <= MAX_CONTRACTS:
        raise InputError(f"give from 1 to {MAX_CONTRACTS} contracts, not {len(given)}")
    paths = [locate(name, "contracts") for name in given]
    loaded = {path: load_model(Contract, path) for path in paths}
    zone = loaded[paths[0]].zone
    for path, contract in loaded.items():
        if contract.zone != zone:
            raise InputError(
                f"{path}: zone: is {contract.zone}, and {paths[0]} has {zone}. "
                "A supply point has one zone: give it in every contract"
            )
    if not isinstance(curve, TimeSeries):
        curve = read_curve(curve, TIMEZONES[zone], reading)
    metered = to_metered(curve, TIMEZONES[zone], first_day, last_day)

    names = {path: contract.name or path.stem for path, contract in loaded.items()}
    uses = Counter(names.values())
    bills = [
        _bill(metered, loaded[path], path, name if uses[name] == 1 else str(path), optimize)
        for path, name in names.items()
    ]
    bills.sort(key=lambda bill: bill.ranked_cost)
    return BillResult(
        metered,
        tuple(bills),
        warnings=(
            *caveats.curve_warnings(metered),
            *caveats.ranking_warnings(bills),
            *_merged({bill.name: bill.warnings for bill in bills}),
        ),
        notes=(*metered.notes, *_merged({bill.name: bill.notes for bill in bills})),
    )


def _merged(messages: dict[str, tuple[str, ...]]) -> list[str]:
    """Each message once, with its contracts' names unless it holds for all."""
    owners: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in dict.fromkeys(texts):
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(messages) else f"{', '.join(names)}: {text}"
        for text, names in owners.items()
    ]


def _bill(metered: Metered, contract: Contract, path: Path, name: str, optimize: bool) -> Bill:
    terms = contract.terms()
    calendar = Calendar(metered.curve, terms.tariff, contract.zone, contract.billing_day)
    layout = PriceLayout(contract, path, metered, calendar)
    prices = layout.prices()
    current = Statement(metered, calendar, terms, invoice(metered.curve, calendar, terms, prices))
    warnings = [*layout.warnings, *caveats.contract_warnings(contract, current, prices)]
    notes = [*layout.notes, *caveats.contract_notes(contract, current)]
    optimized = None
    if optimize:
        optimized = _optimize(current, contract, path, prices)
        warnings += caveats.optimum_warnings(contract, optimized)
        notes += caveats.optimum_notes(contract, optimized)
    return Bill(
        metered,
        calendar,
        terms,
        current.invoices,
        name=name,
        path=path,
        contract=contract,
        optimized=optimized,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def _best_powers(current: Statement, contract: Contract, prices: Prices) -> tuple[float, ...]:
    settings = contract.optimize
    min_kw = contract.per_power_period(settings.min_kw)
    demands = period_demands(current.metered.curve, current.calendar, current.terms, prices)
    found = cheapest_powers(
        demands,
        current.terms.tariff,
        step_kw=settings.step_kw,
        min_kw=min_kw,
        max_kw=settings.max_kw,
    )
    # Powers off the grid, such as 15.001 kW, can beat every point on it.
    allowed = all(
        floor_kw <= kw <= settings.max_kw
        and (demand.control != "switch" or demand.peak_kw().max() <= kw)
        for demand, kw, floor_kw in zip(demands, current.contracted_kw, min_kw, strict=True)
    )

    def cost_eur(powers: tuple[float, ...]) -> float:
        return sum(demand.cost_eur(kw) for demand, kw in zip(demands, powers, strict=True))

    return min([current.contracted_kw, found], key=cost_eur) if allowed else found


def _optimize(current: Statement, contract: Contract, path: Path, prices: Prices) -> Optimized:
    metered, calendar, settings = current.metered, current.calendar, contract.optimize
    try:
        terms = replace(current.terms, contracted_kw=_best_powers(current, contract, prices))
    except ValueError as error:
        raise InputError(f"{path}: optimize: {error}. Change min_kw, max_kw or step_kw") from None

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
