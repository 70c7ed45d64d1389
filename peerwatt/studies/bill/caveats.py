"""What a reader should know before trusting a bill or acting on its advice."""

from collections.abc import Iterator, Sequence

import numpy as np

from peerwatt.market.tariffs.invoice import Prices
from peerwatt.market.tariffs.optimize import DAYS_PER_YEAR
from peerwatt.market.tariffs.rules import usual_meter_type
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR
from peerwatt.results.money import money
from peerwatt.studies.bill.contract import Contract, IndexedPrice
from peerwatt.studies.bill.curve import QUARTER_MINUTES, Metered
from peerwatt.studies.bill.regulated import bundled_tables
from peerwatt.studies.bill.statement import Bill, CheckedLine, Optimized, Statement
from peerwatt.studies.bill.taxes import minimum_tax_name

_GAPS_NAMED = 5
# Suppliers round each toll and each price's days on a line of its own.
_ROUNDING_EUR = 0.03
_TARIFFS_BEGAN = np.datetime64("2021-06-01")
_DAILY_EXCESS_BEGAN = np.datetime64("2025-04-01")


def curve_warnings(metered: Metered) -> Iterator[str]:
    yield from metered.warnings
    gaps = metered.gaps()
    if len(gaps):
        longest = gaps.nlargest(_GAPS_NAMED, "hours").sort_index()
        places = "; ".join(
            f"{start:%Y-%m-%d %H:%M%z} to {end:%Y-%m-%d %H:%M%z}"
            for start, end in zip(longest["start"], longest["end"], strict=True)
        )
        if len(gaps) > len(longest):
            places += f"; and {len(gaps) - len(longest)} more gaps, listed by --json and --out"
        if metered.estimated.any():
            hours = metered.estimated.sum() / QUARTERS_PER_HOUR
            treatment = f"{hours:g} h of that are billed on estimates"
        else:
            treatment = "Power is billed for that time, but no energy. --fill week estimates it"
        yield (
            f"{metered.missing_hours:g} h of the curve ({metered.missing.mean():.2%}) missing: "
            f"{places}. {treatment}."
        )
    if metered.curve.dates[0] < _TARIFFS_BEGAN:
        yield f"These tariffs began on {_TARIFFS_BEGAN}, and are applied to earlier days too."


def ranking_warnings(bills: Sequence[Bill]) -> Iterator[str]:
    tariffs = sorted({bill.contract.tariff for bill in bills})
    if len(tariffs) > 1 and tariffs != ["2.0TD", "3.0TD"]:
        yield (
            f"{' and '.join(tariffs)} are for different voltages. "
            "The ranking leaves out the cost of another connection."
        )


def contract_warnings(contract: Contract, bill: Statement, prices: Prices) -> Iterator[str]:
    yield from _suspect_units(contract, prices)
    curve = bill.metered.curve
    first = curve.dates[0]
    yield from _floor_left_out(contract, bill, prices)
    if contract.control == "maximeter" and first < _DAILY_EXCESS_BEGAN and bill.total["excess"]:
        yield (
            f"Excess is billed by the daily rule in force from {_DAILY_EXCESS_BEGAN}. For earlier "
            "days, set excess_price to 2 × the excess term / 30."
        )
    if contract.control == "switch":
        above = curve.demand_kw > bill.limit_kw + 1e-9
        if above.any() and bill.metered.from_totals:
            yield "peak_kw is above the contracted power. If your meter bills it, set excess_price."
        elif above.any():
            yield (
                f"Demand is above the contracted power for {above.sum() / QUARTERS_PER_HOUR:g} h, "
                f"up to {curve.demand_kw[above].max():.2f} kW. A type 5 meter would cut the "
                "supply; if yours bills excess instead, set excess_price."
            )
    if contract.social_bonus is not None and not any(
        isinstance(price_list.energy_price, IndexedPrice) or price_list.power_price == "pvpc"
        for _, price_list in contract.price_lists()
    ):
        yield (
            "The bono social is only granted on the PVPC, and this contract has fixed prices. "
            "The discount is applied all the same; to compare a free-market offer, remove it."
        )
    if curve.export_kwh.any() and not contract.sets("surplus_price"):
        yield (
            f"{curve.export_kwh.sum():,.1f} kWh were exported and earn nothing. "
            "Set surplus_price if the contract compensates them."
        )


def _floor_left_out(contract: Contract, bill: Statement, prices: Prices) -> Iterator[str]:
    if contract.sets("electricity_tax_minimum") or not contract.sets("electricity_tax_percent"):
        return
    law = next(table for table in bundled_tables() if table.term == "electricity_tax")
    floor_eur = bill.months["import_kwh"] * np.max(law.prices[minimum_tax_name(contract)])
    taxed = prices.electricity_tax_rate[bill.calendar.last_day] > 0
    if (taxed & (bill.months["electricity_tax"] < floor_eur - 0.01)).any():
        yield (
            "The electricity tax is below the law's floor, which a rate set by hand leaves out. "
            'Set electricity_tax_minimum = "regulated" to apply it, or 0 to go without.'
        )


def check_warnings(check: Sequence[CheckedLine]) -> Iterator[str]:
    wrong = [line for line in check if abs(line.difference) > _ROUNDING_EUR]
    if wrong:
        differences = ", ".join(f"{line.term} {line.difference:+,.2f}" for line in wrong)
        yield f"The invoice differs from the contract by more than rounding: {differences} EUR."


def check_notes(check: Sequence[CheckedLine]) -> Iterator[str]:
    largest_eur = max((abs(line.difference) for line in check), default=np.inf)
    if largest_eur <= _ROUNDING_EUR:
        margin = f"within {money(largest_eur)} EUR" if largest_eur else "to the cent"
        yield f"The invoice agrees with the contract {margin}."


def _suspect_units(contract: Contract, prices: Prices) -> Iterator[str]:
    if 0 < prices.power_per_kw_year.max() < 1:
        yield "power_price looks like a daily price. Give that as power_price_per_day."
    if contract.sets("power_price_per_day") and prices.power_per_kw_year.max() > DAYS_PER_YEAR:
        yield "power_price_per_day is above 1 EUR/kW/day. Give a yearly price as power_price."
    battery_fee = contract.virtual_battery.fee if contract.virtual_battery else 0.0
    for key, per_day in (
        ("social_financing", prices.social_financing_per_day.max()),
        ("virtual_battery.fee", battery_fee),
    ):
        if per_day > 0.5:
            yield f"{key} is {per_day:g} EUR a day. Is that the price of a month or a year?"
    for key, price in (
        ("energy_price", prices.energy_per_kwh),
        ("surplus_price", prices.surplus_per_kwh),
    ):
        if price.mean() > 2:
            yield f"{key} averages {price.mean():.4g} EUR/kWh. Is it in cents or EUR/MWh?"
    if contract.control == "maximeter" and prices.excess_per_kw.max() > 1:
        yield (
            f"excess_price is in EUR/kW/day for a type {contract.meter} meter, "
            "and this looks like the EUR/kW price of types 1 to 3."
        )
    if 0 < prices.vat_rate.max() < 0.005:
        yield "vat_percent looks like a fraction. It is a percentage: write 21 for 21%."
    if 0 < prices.electricity_tax_rate.max() < 0.001:
        yield "electricity_tax_percent looks like a fraction. Write 5.11 for 5.11%."


def example_note(contract: Contract) -> str:
    if contract.for_small_supplies:
        largest_kw = max(contract.per_power_period(contract.contracted_kw))
        return f"This bundled contract assumes {largest_kw:g} kW. docs/bills.md shows your own."
    return "This contract is an example. Its prices are invented, and are no supplier's offer."


def contract_notes(contract: Contract, bill: Statement) -> Iterator[str]:
    metered, invoices = bill.metered, bill.invoices
    data = "totals have" if metered.from_totals else "curve has"
    if bill.terms.tariff.bills_inductive and not metered.has_reactive:
        remedy = "reactive_kvarh" if metered.from_totals else "--reactive-column"
        yield f"The {data} no reactive energy, so none is billed (see {remedy})."
    if contract.sets("surplus_price") and not metered.curve.export_kwh.any():
        remedy = "export_kwh" if metered.from_totals else "--export-column"
        yield f"The {data} no exports, so no surplus is credited (see {remedy})."
    if contract.control == "switch" and "excess_price" in contract.model_fields_set:
        yield "excess_price is zero, so the type 5 meter is taken to cut the supply."
    if contract.control != "switch" and metered.step_minutes > QUARTER_MINUTES:
        yield (
            f"Each {metered.step_minutes}-minute reading counts as equal quarter-hours. "
            "A meter that records quarter-hours may bill more excess."
        )
    capacitive_kvarh = invoices.lines["capacitive"].quantity.sum()
    if capacitive_kvarh and not contract.sets("capacitive_price"):
        yield (
            f"{capacitive_kvarh:,.0f} kVArh of capacitive energy are beyond cos φ = 0.98 in P6. "
            "They cost nothing unless capacitive_price is set."
        )
    if invoices.surplus_lost_eur.any():
        yield (
            f"Surplus worth {money(invoices.surplus_lost_eur.sum())} EUR is above the monthly cap "
            "and is not credited."
        )
    if bill.battery_balance:
        yield (
            f"The virtual battery ends with {money(bill.battery_balance)} EUR, "
            "which the total does not count."
        )
    netted_kwh = metered.curve.export_kwh.sum() - metered.curve.netted_by_hour().export_kwh.sum()
    if netted_kwh > 0.05 and "hourly_netting" not in contract.model_fields_set:
        yield (
            f"{netted_kwh:,.1f} kWh were both imported and exported within an hour, and are "
            "billed as metered. Set hourly_netting = true if your distributor nets each hour."
        )


def optimum_warnings(contract: Contract, optimized: Optimized) -> Iterator[str]:
    metered, calendar = optimized.metered, optimized.calendar
    read_days = calendar.days.sum() * (1 - metered.missing.mean())
    if read_days < 0.95 * DAYS_PER_YEAR:
        seen = set(calendar.power_period[~metered.missing].tolist())
        unseen = [f"P{p + 1}" for p in range(len(optimized.contracted_kw)) if p not in seen]
        yield (
            f"The optimum rests on readings for {read_days:.0f} of {DAYS_PER_YEAR} days"
            + (f", none in {', '.join(unseen)}" if unseen else "")
            + ". Use a whole year before changing a contract or buying a capacitor bank."
        )
    if contract.control == "switch":
        yield (
            f"The optimum covers the highest {max(metered.step_minutes, QUARTER_MINUTES)}-minute "
            "mean, and a switch trips on shorter peaks. Leave a margin with optimize.min_kw."
        )
    largest_kw = max(optimized.contracted_kw)
    new_type = usual_meter_type(largest_kw)
    if (new_type <= 3) != (contract.meter <= 3):
        remedy = "optimize.max_kw = 50" if new_type <= 3 else "optimize.min_kw above 50 in P6"
        yield (
            f"{largest_kw:g} kW goes with a type {new_type} meter, which bills excess by another "
            f"rule than the type {contract.meter} assumed here. Compare a contract of that type, "
            f"or set {remedy}."
        )


def optimum_notes(contract: Contract, optimized: Optimized) -> Iterator[str]:
    if contract.terms().power_changes:
        yield "The optimum is one set of powers for all the days, in place of the changes."
    if optimized.total["reactive"] and not optimized.appraisals:
        yield "To size a capacitor bank, list sizes and prices in optimize.capacitors."
    elif optimized.appraisals and optimized.bank is None:
        years = contract.optimize.capacitor_life_years
        yield f"No capacitor bank on the list repays its price within {years:g} years."
