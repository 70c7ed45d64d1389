"""A member's own invoices, without and with the roof."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.calendars import find_zone, midnight
from peerwatt.files.series import TimeSeries
from peerwatt.files.tomlfile import load_model
from peerwatt.market.tariffs.invoice import Invoices, invoice
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import TIMEZONES, Indices
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR, Calendar
from peerwatt.studies.bill import caveats
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.curve import QUARTER_MINUTES, to_metered
from peerwatt.studies.bill.prices import PriceLayout
from peerwatt.studies.bill.regulated import BUNDLED
from peerwatt.studies.bill.statement import Statement


class HourlyPrices(NamedTuple):
    """EUR/kWh, and the number of the invoice on which each hour falls."""

    buy: Floats
    sell: Floats
    tolls: Floats
    month: Indices


@dataclass(frozen=True, eq=False)
class Supply:
    """A contract, and the quarter-hours of the days on which its member belongs."""

    path: Path
    contract: Contract
    index: pd.DatetimeIndex
    kwh: Floats
    reactive_kvarh: Floats | None


def read_contract(path: Path, timezone: str) -> Contract:
    contract = load_model(Contract, path)
    day = date(2024, 1, 1)
    if midnight(day, find_zone(TIMEZONES[contract.zone])) != midnight(day, find_zone(timezone)):
        raise InputError(
            f"{path}: zone: {contract.zone} is not on the scenario's clock, {timezone}. Correct "
            f'the zone, or set timezone = "{TIMEZONES[contract.zone]}"'
        )
    return contract


class Retailer:
    """Bills one supply. It holds a price for every quarter-hour, so keep few at a time."""

    def __init__(self, supply: Supply) -> None:
        contract = supply.contract
        extras = {}
        if supply.reactive_kvarh is not None:
            extras["reactive_kvarh"] = pd.Series(supply.reactive_kvarh, supply.index)
        series = TimeSeries(pd.Series(supply.kwh, supply.index), QUARTER_MINUTES, "kWh", (), extras)
        self._contract = contract
        self._metered = metered = to_metered(series, TIMEZONES[contract.zone], None, None)
        self._curve = metered.curve
        # The allotted energy is set against each hour's consumption, as an export would be. Power
        # and reactive energy are still billed on what passed through the member's meter.
        self._terms = replace(contract.terms(), hourly_netting=True)
        self._calendar = Calendar(
            self._curve, self._terms.tariff, contract.zone, contract.billing_day
        )
        layout = PriceLayout(contract, supply.path, metered, self._calendar)
        self._prices = layout.prices()
        self._warnings, self.notes = layout.warnings, layout.notes
        if supply.path.parent == BUNDLED:
            self.notes.append(caveats.example_note(contract))

    def warnings(self, before: Invoices) -> list[str]:
        """What looks wrong in the contract, given the invoices without the roof."""
        bill = Statement(self._metered, self._calendar, self._terms, before)
        found = [*self._warnings, *caveats.contract_warnings(self._contract, bill, self._prices)]
        if not self._contract.sets("surplus_price"):
            found.append("The contract has no surplus_price, so surplus earns nothing.")
        return found

    def hourly_prices(self) -> HourlyPrices:
        curve, prices = self._curve, self._prices
        weights = curve.import_kwh + 1e-12

        def paid(per_kwh: Floats) -> Floats:
            return curve.by_hour(per_kwh * weights) / curve.by_hour(weights)

        return HourlyPrices(
            paid(prices.energy_per_kwh),
            curve.by_hour(prices.surplus_per_kwh) / QUARTERS_PER_HOUR,
            paid(prices.tolls_per_kwh),
            self._calendar.month[::QUARTERS_PER_HOUR],
        )

    def invoices(self, allotted_kwh: Floats) -> Invoices:
        """`allotted_kwh` has an entry for each hour."""
        by_quarter = np.repeat(allotted_kwh / QUARTERS_PER_HOUR, QUARTERS_PER_HOUR)
        curve = replace(self._curve, export_kwh=by_quarter)
        return invoice(curve, self._calendar, self._terms, self._prices)
