"""The tax rates of each invoice: the contract's own, or else those in force on its last day."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from peerwatt.market.tariffs.invoice import Terms
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Times, Zone
from peerwatt.market.tariffs.rules import SMALL_SUPPLY_KW
from peerwatt.market.tariffs.usage import Calendar
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.regulated import Regulated, Term

_LOCAL_TAXES: dict[Zone, Term] = {"canarias": "igic", "ceuta": "ipsi", "melilla": "ipsi"}
# About how long after its last day an invoice is issued.
_DAYS_TO_ISSUE = 7


def minimum_tax_name(contract: Contract) -> str:
    """High voltage counts as industrial use (Ley 38/1992, art. 99.2)."""
    return "industrial_minimum" if contract.tariff.startswith("6.") else "minimum"


class TaxLayout:
    """Rates come as fractions, with an entry for each date: that of the invoice it belongs to."""

    def __init__(self, contract: Contract, dates: Times, calendar: Calendar, regulated: Regulated):
        self._contract = contract
        self._dates = dates
        self._calendar = calendar
        self._regulated = regulated
        self._last_days = dates[calendar.last_day]

    def electricity_tax(self) -> tuple[Floats, Floats]:
        """The rate, and its floor in EUR/kWh. A rate set by hand has no floor unless one is set."""
        percent, _ = self._own("electricity_tax_percent")
        minimum, has_minimum = self._own("electricity_tax_minimum")
        minimum[~np.isnan(percent) & ~has_minimum] = 0.0
        self._fill(percent, np.isnan(percent), "electricity_tax", ["percent"])
        name = minimum_tax_name(self._contract)
        by_law = self._regulated.peek("electricity_tax", [name], self._last_days)[:, 0]
        minimum = np.where(np.isnan(minimum), by_law, minimum)
        month = self._calendar.month_of_day
        return percent[month] / 100, minimum[month]

    def vat_rates(self, terms: Terms) -> tuple[Floats, Floats]:
        """VAT, IGIC or IPSI, on the supply and on the meter. A rate set by hand holds for both."""
        percent, _ = self._own("vat_percent")
        meter_percent, has_meter_percent = self._own("meter_vat_percent")
        meter_percent[~has_meter_percent] = percent[~has_meter_percent]
        term = _LOCAL_TAXES.get(self._contract.zone, "vat")
        largest_kw = terms.kw_on(self._last_days).max(axis=1)
        for kw in np.unique(largest_kw):
            names, invoices = self._supply_names(kw), largest_kw == kw
            self._fill(percent, invoices & np.isnan(percent), term, names)
            self._fill(meter_percent, invoices & np.isnan(meter_percent), term, ["meter", *names])
        month = self._calendar.month_of_day
        return percent[month] / 100, meter_percent[month] / 100

    def _supply_names(self, largest_kw: float) -> list[str]:
        bonus = self._contract.social_bonus
        applies = {
            "severe": bonus is not None and bonus.level == "severe",
            "under_10_kw": largest_kw < SMALL_SUPPLY_KW,
            "up_to_10_kw": largest_kw <= SMALL_SUPPLY_KW,
            "general": True,
        }
        return [name for name, holds in applies.items() if holds]

    def _own(self, key: str) -> tuple[Floats, NDArray[np.bool_]]:
        """By invoice: the contract's number or NaN, and whether it has the key at all."""
        numbers = np.full(len(self._dates), np.nan)
        given = np.zeros(len(self._dates), dtype=np.bool_)
        for span in self._contract.spans(self._dates, key):
            given[span.days] = span.given
            if span.given and span.value != "regulated":
                numbers[span.days] = span.value
        return numbers[self._calendar.last_day], given[self._calendar.last_day]

    def _fill(
        self, rates: Floats, invoices: NDArray[np.bool_], term: Term, names: Sequence[str]
    ) -> None:
        if not invoices.any():
            return
        last_days = self._last_days[invoices]
        rates[invoices] = self._regulated.prices(term, names, last_days, term)[:, 0]
        first_days = self._dates[self._calendar.first_day[invoices]]
        issued = last_days + np.timedelta64(_DAYS_TO_ISSUE, "D")
        near_a_change = np.zeros(len(last_days), dtype=np.bool_)
        for days in (first_days, issued):
            near_a_change |= self._regulated.peek(term, names, days)[:, 0] != rates[invoices]
        self._regulated.warnings += [
            f"A tax rate changes during or just after the invoice that ends on {day}. That day's "
            "rates are applied. If your supplier went by another date, set vat_percent and "
            "electricity_tax_percent as on the invoice."
            for day in last_days[near_a_change]
        ]
