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
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR, Calendar, Curve
from peerwatt.studies.bill import caveats
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.curve import QUARTER_MINUTES, to_metered
from peerwatt.studies.bill.prices import PriceLayout
from peerwatt.studies.bill.regulated import BUNDLED
from peerwatt.studies.bill.statement import Statement

_RETAILERS_KEPT = 24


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
    """One contract's prices on some days. It is large, and slow to set up: see `Retailers`."""

    def __init__(self, supply: Supply) -> None:
        self._contract = contract = supply.contract
        series = TimeSeries(pd.Series(0.0, supply.index), QUARTER_MINUTES, "kWh")
        self._metered = to_metered(series, TIMEZONES[contract.zone], None, None)
        # The allotted energy is set against each hour's consumption, as an export would be. Power
        # and reactive energy are still billed on what passed through the member's meter.
        self._terms = replace(contract.terms(), hourly_netting=True)
        self._calendar = Calendar(
            self._metered.curve, self._terms.tariff, contract.zone, contract.billing_day
        )
        layout = PriceLayout(contract, supply.path, self._metered, self._calendar)
        self._prices = layout.prices()
        self._warnings, self.notes = layout.warnings, layout.notes
        if supply.path.parent == BUNDLED:
            self.notes.append(caveats.example_note(contract))

    def hourly_prices(self, supply: Supply) -> HourlyPrices:
        curve, prices = self._metered.curve, self._prices
        weights = supply.kwh + 1e-12

        def paid(per_kwh: Floats) -> Floats:
            return curve.by_hour(per_kwh * weights) / curve.by_hour(weights)

        return HourlyPrices(
            paid(prices.energy_per_kwh),
            curve.by_hour(prices.surplus_per_kwh) / QUARTERS_PER_HOUR,
            paid(prices.tolls_per_kwh),
            self._calendar.month[::QUARTERS_PER_HOUR],
        )

    def invoices(self, supply: Supply, allotted_kwh: Floats) -> Invoices:
        """`allotted_kwh` has an entry for each hour."""
        by_quarter = np.repeat(allotted_kwh / QUARTERS_PER_HOUR, QUARTERS_PER_HOUR)
        curve = replace(self._curve(supply), export_kwh=by_quarter)
        return invoice(curve, self._calendar, self._terms, self._prices)

    def warnings(self, supply: Supply, before: Invoices) -> list[str]:
        """What looks wrong in the contract, given the invoices without the roof."""
        metered = replace(self._metered, curve=self._curve(supply))
        bill = Statement(metered, self._calendar, self._terms, before)
        found = [*self._warnings, *caveats.contract_warnings(self._contract, bill, self._prices)]
        if not self._contract.sets("surplus_price"):
            found.append("The contract has no surplus_price, so surplus earns nothing.")
        return found

    def _curve(self, supply: Supply) -> Curve:
        curve = replace(self._metered.curve, import_kwh=supply.kwh)
        kvarh = supply.reactive_kvarh
        return curve if kvarh is None else replace(curve, reactive_kvarh=kvarh)


class Retailers:
    """Members with the same contract and days share a retailer. Only the latest few are kept."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Path, pd.Timestamp, int], Retailer] = {}

    def of(self, supply: Supply) -> Retailer:
        key = supply.path, supply.index[0], len(supply.index)
        retailer = self._kept.pop(key) if key in self._kept else Retailer(supply)
        self._kept[key] = retailer
        if len(self._kept) > _RETAILERS_KEPT:
            del self._kept[next(iter(self._kept))]
        return retailer
