"""An invoice's totals by period, as a stand-in for its curve."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import Section
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import TIMEZONES, Indices, Times
from peerwatt.market.tariffs.usage import Curve
from peerwatt.studies.bill.contract import Amount, ByPeriod, Contract, Day, IndexedPrice
from peerwatt.studies.bill.curve import QUARTER, QUARTER_MINUTES, Metered
from peerwatt.studies.bill.statement import CREDITS, LABELS

_MAX_DAYS = 366
_YEARS = range(2000, 2101)


class Totals(Section):
    """`billed` holds the amounts that the invoice prints, under the names of the result's."""

    format: Literal[1] = 1
    first_day: Day
    last_day: Day
    kwh: ByPeriod
    export_kwh: ByPeriod = 0.0
    reactive_kvarh: ByPeriod | None = None
    peak_kw: ByPeriod | None = None
    excess_kw: ByPeriod | None = None
    energy_cost: Amount | None = None
    surplus_value: Amount | None = None
    billed: dict[str, Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]] = Field(
        default_factory=dict
    )

    @model_validator(mode="before")
    @classmethod
    def _is_not_a_contract(cls, document: object) -> object:
        if isinstance(document, dict) and "tariff" in document:
            raise ValueError(
                "has a contract's keys. Give the contract after --contract, and here a curve "
                "or a separate file with the invoice's first_day, last_day and kwh"
            )
        return document

    @model_validator(mode="after")
    def _is_one_invoice(self) -> Self:
        if self.first_day.year not in _YEARS:
            raise ValueError(f"first_day: must be in the years {_YEARS[0]} to {_YEARS[-1]}")
        if not 0 <= (self.last_day - self.first_day).days < _MAX_DAYS:
            raise ValueError("last_day: must be on or after first_day, and within a year of it")
        for name in self.billed:
            if name not in LABELS:
                raise ValueError(f"billed: {name!r:.40} is not one of {', '.join(LABELS)}")
        return self

    @property
    def dates(self) -> Times:
        return np.arange(np.datetime64(self.first_day), np.datetime64(self.last_day) + 1)

    @property
    def printed(self) -> dict[str, float]:
        """`billed` in an invoice's order. Invoices print credits with either sign."""
        return {
            name: 0.0 - abs(self.billed[name]) if name in CREDITS else self.billed[name]
            for name in LABELS
            if name in self.billed
        }


def priced_for(totals: Totals, contract: Contract, path: Path, *, own: bool) -> Contract:
    """The contract, with each hourly price replaced by the mean that the invoice implies.

    Only the invoice's `own` contract can be priced so.
    """
    has_tolls = contract.energy_price_includes_tolls or contract.sets("energy_tolls")
    cost = "the energy's cost" + (" without tolls and charges" if has_tolls else "")
    dates = totals.dates
    replaced: dict[str, object] = {}
    for key, amount, kwh, meaning in (
        ("energy_price", "energy_cost", totals.kwh, cost),
        ("surplus_price", "surplus_value", totals.export_kwh, "the exports' value"),
    ):
        prices = [span.value for span in contract.spans(dates, key)]
        amount_eur, total_kwh = getattr(totals, amount), float(np.sum(kwh))
        if any(isinstance(price, IndexedPrice) for price in prices):
            if not own and total_kwh:
                raise InputError(
                    f"{path}: an offer whose {key} changes by the hour cannot be compared from "
                    "totals. Use a curve, or name it first if it is this invoice's contract"
                )
            if amount_eur is None and total_kwh:
                raise InputError(
                    f"{path}: {amount}: the contract's {key} changes by the hour, which totals "
                    f"cannot follow. Give {meaning}, in EUR, as the invoice prints it"
                )
            replaced[key] = amount_eur / total_kwh if total_kwh else 0.0
        elif total_kwh and not isinstance(kwh, tuple) and any(np.ptp(one) for one in prices):
            raise InputError(f"{path}: {key} differs by period, so list the kWh of each period")
    changes = tuple(
        change.model_construct(change.model_fields_set - set(replaced), **dict(change))
        for change in contract.changes
    )
    if "energy_price" in replaced and contract.energy_price_includes_tolls:
        replaced["energy_price_includes_tolls"] = False
        if "energy_tolls" not in contract.model_fields_set:
            replaced["energy_tolls"] = "regulated"
    # An invoice's kWh are already netted.
    return contract.model_copy(update={**replaced, "changes": changes, "hourly_netting": False})


def spread(totals: Totals, contract: Contract, path: Path) -> Metered:
    """Quarter-hours that add up to the totals, in the periods of this contract."""
    terms, zone = contract.terms(), contract.zone
    index = _quarters(totals.first_day, totals.last_day, TIMEZONES[zone])
    times = index.tz_localize(None).to_numpy().astype("datetime64[m]")
    period = terms.tariff.energy_period(times, zone)

    def evenly(key: str) -> Floats:
        amounts = _listed(totals, key, terms.tariff.energy_periods, period, path)
        return np.asarray(amounts[period] / np.bincount(period)[period])

    def over_all_hours(kwh: float) -> Floats:
        return np.full(len(times), kwh / len(times))

    # With one price at all hours and no term that goes by period, the split changes nothing.
    by_period = contract.sets("energy_tolls") or contract.energy_price_includes_tolls
    imports, exports = totals.kwh, totals.export_kwh
    recorded_kw, warnings = _recorded_kw(totals, contract, times, path)
    curve = Curve(
        times,
        import_kwh=evenly("kwh")
        if isinstance(imports, tuple) or by_period or totals.reactive_kvarh is not None
        else over_all_hours(imports),
        export_kwh=evenly("export_kwh") if isinstance(exports, tuple) else over_all_hours(exports),
        reactive_kvarh=evenly("reactive_kvarh"),
        day_share=np.ones(len(totals.dates)),
        recorded_kw=recorded_kw,
    )
    complete = np.zeros(len(times), dtype=np.bool_)
    return Metered(
        curve,
        index,
        missing=complete,
        estimated=complete,
        step_minutes=QUARTER_MINUTES,
        has_reactive=totals.reactive_kvarh is not None,
        warnings=warnings,
        notes=(),
        from_totals=True,
    )


def _quarters(first_day: date, last_day: date, timezone: str) -> pd.DatetimeIndex:
    end = last_day + timedelta(days=1)
    return pd.date_range(first_day, end, freq=QUARTER, tz=timezone, inclusive="left")


def _listed(totals: Totals, key: str, periods: int, period: Indices, path: Path) -> Floats:
    value = getattr(totals, key)
    if value is None:
        return np.zeros(periods)
    if np.size(value) != periods:
        raise InputError(
            f"{path}: {key}: the contract's tariff has {periods} periods for it. "
            f"List {periods} numbers from P1, with 0 where there is none"
        )
    amounts = np.array(value)
    absent = np.flatnonzero((amounts > 0) & (np.bincount(period, minlength=periods) == 0))
    if len(absent):
        raise InputError(
            f"{path}: {key}: P{absent[0] + 1} has no hours from {totals.first_day} to "
            f"{totals.last_day}. Check the days, the contract's zone and the order of the list"
        )
    return amounts


def _recorded_kw(
    totals: Totals, contract: Contract, times: Times, path: Path
) -> tuple[Floats, tuple[str, ...]]:
    """A demand that gives the invoice's excess, and a warning if the totals do not say it."""
    terms = contract.terms()
    periods = terms.tariff.power_periods
    period = terms.tariff.power_period(times, contract.zone)
    key = "excess_kw" if terms.control == "quarter-hours" else "peak_kw"
    stated_kw = _listed(totals, key, periods, period, path)
    warnings: tuple[str, ...] = ()
    if getattr(totals, key) is None and terms.control != "switch":
        warnings = (
            f"No excess is billed: a type {contract.meter} meter needs {key} in the totals.",
        )
    if key == "peak_kw":
        return stated_kw[period], warnings
    demand_kw = np.zeros(len(times))
    for number in np.flatnonzero(stated_kw):
        # One quarter-hour's excess is its own root of the sum of squares.
        quarter = np.argmax(period == number)
        contracted_kw = terms.kw_on(times[[quarter]].astype("datetime64[D]"))[0, number]
        demand_kw[quarter] = contracted_kw + stated_kw[number]
    return demand_kw, warnings
