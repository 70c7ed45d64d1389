"""Lay a contract's prices out along a curve."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.errors import InputError
from peerwatt.market.tariffs.invoice import Prices
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import TIMEZONES
from peerwatt.market.tariffs.rules import TARIFFS
from peerwatt.market.tariffs.usage import Calendar
from peerwatt.studies.bill.contract import Contract, IndexedPrice
from peerwatt.studies.bill.curve import QUARTER, QUARTER_MINUTES, Metered
from peerwatt.studies.bill.regulated import Term, regulated_prices


class PriceLayout:
    """Builds `Prices`, and collects `warnings` and `notes` on where they came from."""

    def __init__(self, contract: Contract, path: Path, metered: Metered, calendar: Calendar):
        self._contract = contract
        self._path = path
        self._metered = metered
        self._calendar = calendar
        self._dates = metered.curve.dates
        self._tariff = TARIFFS[contract.tariff]
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def prices(self) -> Prices:
        self._check_validity()
        contract = self._contract
        periods = self._tariff.power_periods
        excess: Term = "excess_quarter_hours" if contract.meter <= 3 else "excess_maximeter"
        energy = self._by_quarter("energy_price")
        tolls = self._by_quarter("energy_tolls")
        return Prices(
            power_per_kw_year=self._by_day("power_price", periods, "power"),
            excess_per_kw=self._by_day("excess_price", periods, excess),
            energy_per_kwh=energy if contract.energy_price_includes_tolls else energy + tolls,
            tolls_per_kwh=tolls,
            surplus_per_kwh=self._by_quarter("surplus_price"),
            inductive_per_kvarh=self._by_day("reactive_price", 2),
            capacitive_per_kvarh=self._by_day("capacitive_price")[:, 0],
            fixed_per_day=self._by_day("fixed_charge")[:, 0],
            meter_rental_per_day=self._by_day("meter_rental")[:, 0],
            electricity_tax_rate=self._by_day("electricity_tax_percent")[:, 0] / 100,
            minimum_electricity_tax_per_kwh=self._by_day("electricity_tax_minimum")[:, 0],
            vat_rate=self._by_day("vat_percent")[:, 0] / 100,
        )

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

    def _spans(self, key: str) -> Iterator[tuple[slice, Any, str]]:
        """Each value that a key takes on the curve: its days, the value, and where it stands."""
        starts = [(0, getattr(self._contract, key), key)]
        for position, change in enumerate(self._contract.changes):
            if key in change.model_fields_set:
                day = int(np.searchsorted(self._dates, np.datetime64(change.start)))
                starts.append((day, getattr(change, key), f"changes[{position}].{key}"))
        ends = [day for day, _, _ in starts[1:]] + [len(self._dates)]
        for (start, value, where), end in zip(starts, ends, strict=True):
            if start < end:
                yield slice(start, end), value, f"{self._path}: {where}"

    def _by_day(self, key: str, columns: int = 1, term: Term = "energy") -> Floats:
        """A row for each date. Days priced from a file stay at zero."""
        table = np.zeros((len(self._dates), columns))
        for days, value, where in self._spans(key):
            if value == "regulated":
                table[days], sources = regulated_prices(
                    term, self._tariff.name, self._dates[days], where
                )
                self.notes += [f"Regulated prices: {source}." for source in sources]
            elif not isinstance(value, IndexedPrice):
                table[days] = value
        return table

    def _by_quarter(self, key: str) -> Floats:
        day = self._metered.curve.day
        prices = self._by_day(key, self._tariff.energy_periods)[day, self._calendar.energy_period]
        for days, value, where in self._spans(key):
            if isinstance(value, IndexedPrice):
                quarters = slice(*np.searchsorted(day, [days.start, days.stop]))
                try:
                    prices[quarters] = self._from_file(value, quarters)
                except InputError as error:
                    raise InputError(f"{where}: {error}") from None
        return prices

    def _from_file(self, source: IndexedPrice, quarters: slice) -> Floats:
        series = source.read(self._path.parent, timezone=TIMEZONES[self._contract.zone])
        if series.unit != "EUR/kWh":
            raise InputError(
                f"{source.file} holds {series.unit}, not prices. Name the prices' `column`, "
                'or give their `unit`, such as "EUR/MWh"'
            )
        self.warnings += [f"{source.file}: {text}" for text in series.warnings]
        index = self._metered.index[quarters]
        quoted = series.window(index[0], index[-1] + QUARTER, QUARTER_MINUTES)
        return np.asarray(source.factor * quoted + source.add, dtype=np.float64)
