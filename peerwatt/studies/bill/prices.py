"""Lay a contract's prices out along a curve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.errors import InputError
from peerwatt.market.tariffs.credits import SocialBonus
from peerwatt.market.tariffs.invoice import Prices, Terms
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import TIMEZONES, days_in_year
from peerwatt.market.tariffs.rules import TARIFFS
from peerwatt.market.tariffs.usage import Calendar
from peerwatt.studies.bill.contract import Contract, IndexedPrice, Span
from peerwatt.studies.bill.curve import QUARTER, QUARTER_MINUTES, Metered
from peerwatt.studies.bill.regulated import BUNDLED, HOUSEHOLDS, Regulated, Term
from peerwatt.studies.bill.taxes import TaxLayout


class PriceLayout:
    """Builds `Prices`, and collects `warnings` and `notes` on where they came from."""

    def __init__(self, contract: Contract, path: Path, metered: Metered, calendar: Calendar):
        self._contract = contract
        self._path = path
        self._metered = metered
        self._calendar = calendar
        self._dates = metered.curve.dates
        self._tariff = TARIFFS[contract.tariff]
        self._is_bundled = path.parent == BUNDLED
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._regulated = Regulated(path, contract.regulated_file, self.warnings, self.notes)
        self._taxes = TaxLayout(contract, self._dates, calendar, self._regulated)

    def prices(self) -> Prices:
        self._check_validity()
        contract = self._contract
        periods = self._tariff.power_periods
        excess: Term = "excess_quarter_hours" if contract.meter <= 3 else "excess_maximeter"
        energy = self._by_quarter("energy_price")
        tolls = self._by_quarter("energy_tolls")
        vat_rate, meter_vat_rate = self._taxes.vat_rates(contract.terms())
        electricity_tax_rate, minimum_tax_per_kwh = self._taxes.electricity_tax()
        return Prices(
            power_per_kw_year=self._power_per_kw_year(),
            excess_per_kw=self._by_day("excess_price", periods, excess),
            energy_per_kwh=energy if contract.energy_price_includes_tolls else energy + tolls,
            tolls_per_kwh=tolls,
            surplus_per_kwh=self._by_quarter("surplus_price"),
            inductive_per_kvarh=self._by_day("reactive_price", 2),
            capacitive_per_kvarh=self._by_day("capacitive_price")[:, 0],
            fixed_per_day=self._by_day("fixed_charge")[:, 0],
            meter_rental_per_day=self._by_day("meter_rental")[:, 0],
            electricity_tax_rate=electricity_tax_rate,
            minimum_electricity_tax_per_kwh=minimum_tax_per_kwh,
            vat_rate=vat_rate,
            meter_vat_rate=meter_vat_rate,
            social_financing_per_day=self._social_financing(),
            social_bonus=self._social_bonus(),
        )

    def at_other_powers(self, prices: Prices, terms: Terms) -> Prices:
        """The same prices, with the VAT that goes with the powers in `terms`."""
        vat_rate, meter_vat_rate = self._taxes.vat_rates(terms)
        return replace(prices, vat_rate=vat_rate, meter_vat_rate=meter_vat_rate)

    def _check_validity(self) -> None:
        first, last = self._dates[0].item(), self._dates[-1].item()
        if first < self._contract.valid_from:
            raise InputError(
                f"{self._path}: valid_from: the prices start on {self._contract.valid_from}, and "
                f"the curve on {first}. Give the earlier prices, or bill from there with --from"
            )
        if last > self._contract.valid_until:
            raise InputError(
                f"{self._path}: valid_until: the prices end on {self._contract.valid_until}, and "
                f"the curve on {last}. Give the later prices, or stop there with --to"
            )

    def _look_up(self, term: Term, span: Span, name: str | None = None) -> Floats:
        return self._regulated.prices(
            term, [name or self._tariff.name], self._dates[span.days], span.where
        )

    def _by_day(self, key: str, columns: int = 1, term: Term = "energy") -> Floats:
        """A row for each date. Days priced from a file stay at zero."""
        table = np.zeros((len(self._dates), columns))
        for span in self._contract.spans(self._dates, key):
            if span.value == "regulated":
                table[span.days] = self._look_up(term, span)
            elif key == "energy_tolls" and not span.given:
                table[span.days] = self._tolls_within_the_price(span)
            elif not isinstance(span.value, IndexedPrice):
                table[span.days] = span.value
        return table

    def _tolls_within_the_price(self, span: Span) -> Floats | float:
        """Surplus cannot offset the tolls in an all-in price (RD 244/2019, art. 14.3)."""
        contract, dates = self._contract, self._dates[span.days]
        if not (contract.energy_price_includes_tolls and contract.sets("surplus_price")):
            return 0.0
        tolls = np.zeros((len(dates), self._tariff.energy_periods))
        known = self._regulated.covers("energy", [contract.tariff], dates)
        if known.any():
            tolls[known] = self._regulated.prices(
                "energy", [contract.tariff], dates[known], span.where
            )
        if not known.all():
            self.warnings.append(
                f"No tolls are known for {contract.tariff} from {dates[~known][0]} to "
                f"{dates[~known][-1]}, so surplus offsets them too and the bill may be too low. "
                "Set energy_tolls, or add their table with regulated_file."
            )
        return tolls

    def _power_per_kw_year(self) -> Floats:
        table = np.zeros((len(self._dates), self._tariff.power_periods))
        for span in self._contract.spans(self._dates, "power_price", "power_price_per_day"):
            if span.key == "power_price_per_day":
                table[span.days] = days_in_year(self._dates[span.days])[:, None] * span.value
            elif span.value == "pvpc":
                table[span.days] = self._look_up("power", span) + self._look_up("pvpc_margin", span)
            elif span.value == "regulated":
                table[span.days] = self._look_up("power", span)
            else:
                table[span.days] = span.value
        return table

    def _social_financing(self) -> Floats:
        per_day = np.zeros(len(self._dates))
        for span in self._contract.spans(self._dates, "social_financing"):
            if span.value == "regulated":
                yearly_eur = self._look_up("social_financing", span, "yearly")[:, 0]
                per_day[span.days] = yearly_eur / days_in_year(self._dates[span.days])
            else:
                per_day[span.days] = span.value
        return per_day

    def _social_bonus(self) -> SocialBonus | None:
        settings, dates = self._contract.social_bonus, self._dates
        if settings is None:
            return None
        percent = self._regulated.prices("social_discount", [settings.level], dates, "social_bonus")
        if settings.people is None:
            yearly_kwh = np.full(len(dates), settings.yearly_kwh)
        else:
            household = HOUSEHOLDS[min(max(settings.people, 2), 5)]
            limits = self._regulated.prices("social_limit", [household], dates, "social_bonus")
            yearly_kwh = limits[:, 0]
        return SocialBonus(
            percent[:, 0] / 100, yearly_kwh / days_in_year(dates), settings.carried_kwh
        )

    def _by_quarter(self, key: str) -> Floats:
        day = self._metered.curve.day
        by_day = self._by_day(key, self._tariff.energy_periods)
        if self._metered.from_totals:
            # With no curve, prices share the energy by their days (Circular 3/2020, art. 9.3).
            by_day[:] = by_day.mean(axis=0)
        prices = by_day[day, self._calendar.energy_period]
        for span in self._contract.spans(self._dates, key):
            if isinstance(span.value, IndexedPrice):
                quarters = slice(*np.searchsorted(day, [span.days.start, span.days.stop]))
                try:
                    prices[quarters] = self._from_file(span.value, quarters)
                except InputError as error:
                    raise InputError(f"{self._path}: {span.where}: {error}") from None
        return prices

    def _from_file(self, source: IndexedPrice, quarters: slice) -> Floats:
        if self._is_bundled and not Path(source.file).exists():
            raise InputError(
                f"this contract reads the hourly PVPC from {source.file} in the current folder, "
                "which has none. Export ESIOS's indicator 1001 for the days billed, and save it "
                "under that name"
            )
        # Nobody can put a file beside a bundled contract.
        folder = Path() if self._is_bundled else self._path.parent
        series = source.read(folder, timezone=TIMEZONES[self._contract.zone])
        if series.unit != "EUR/kWh":
            raise InputError(
                f"{source.file} holds {series.unit}, not prices. Name the prices' `column`, "
                'or give their `unit`, such as "EUR/MWh"'
            )
        self.warnings += [f"{source.file}: {text}" for text in series.warnings]
        index = self._metered.index[quarters]
        quoted = series.window(index[0], index[-1] + QUARTER, QUARTER_MINUTES)
        return np.asarray(source.factor * quoted + source.add, dtype=np.float64)
