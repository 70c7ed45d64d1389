"""A metered curve, sorted into invoices, days and tariff periods."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices, Times, Zone
from peerwatt.market.tariffs.rules import Tariff

QUARTERS_PER_HOUR = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """Consecutive quarter-hours, with zeros where readings are missing.

    `times` are their starts on the local clock. `reactive_kvarh` is inductive less capacitive.
    `day_share` has an entry for each date touched: 1, or less where the curve starts or ends
    within the day. `recorded_kw` replaces the demand where the energy is only spread from totals.
    """

    times: Times
    import_kwh: Floats
    export_kwh: Floats
    reactive_kvarh: Floats
    day_share: Floats
    recorded_kw: Floats | None = None

    @property
    def demand_kw(self) -> Floats:
        if self.recorded_kw is not None:
            return self.recorded_kw
        return self.import_kwh * QUARTERS_PER_HOUR

    @cached_property
    def day(self) -> Indices:
        """Each quarter's position in `dates`."""
        dates = self.times.astype("datetime64[D]")
        return np.asarray(dates - dates[0]).astype(np.intp)

    @cached_property
    def dates(self) -> Times:
        return np.asarray(self.times[0].astype("datetime64[D]") + np.arange(len(self.day_share)))

    @cached_property
    def hour(self) -> Indices:
        """Each quarter's hour, counted so that autumn's repeated hour stays two hours."""
        first_quarter = int(self.times[0].astype("datetime64[m]").astype(np.int64)) % 60 // 15
        return (np.arange(len(self.times)) + first_quarter) // QUARTERS_PER_HOUR

    def by_hour(self, values: Floats) -> Floats:
        return _add_up(self.hour, values)

    def netted_by_hour(self) -> "Curve":
        """Set each hour's exports against its imports, keeping the shape of what remains."""
        offset_kwh = np.minimum(self.by_hour(self.import_kwh), self.by_hour(self.export_kwh))

        def remainder(kwh: Floats) -> Floats:
            hourly_kwh = self.by_hour(kwh)
            share = np.divide(
                offset_kwh, hourly_kwh, out=np.zeros_like(hourly_kwh), where=hourly_kwh > 0
            )
            return np.asarray(kwh * (1 - share[self.hour]))

        return replace(
            self, import_kwh=remainder(self.import_kwh), export_kwh=remainder(self.export_kwh)
        )


class Calendar:
    """Where each day and quarter of a curve falls.

    A month starts on its `billing_day`. With None, the whole curve is one invoice.
    """

    def __init__(
        self, curve: Curve, tariff: Tariff, zone: Zone, billing_day: int | None = 1
    ) -> None:
        if billing_day is None:
            starts_in = np.full(len(curve.dates), curve.dates[0].astype("datetime64[M]"))
        else:
            starts_in = (curve.dates - np.timedelta64(billing_day - 1, "D")).astype("datetime64[M]")
        self.months, self.first_day, self.month_of_day = np.unique(
            starts_in, return_index=True, return_inverse=True
        )
        self.last_day = np.append(self.first_day[1:], len(curve.dates)) - 1
        self.month = self.month_of_day[curve.day]
        self.power_period = tariff.power_period(curve.times, zone)
        self.energy_period = tariff.energy_period(curve.times, zone)
        self.in_season = tariff.in_season(curve.dates, zone)
        self._energy_periods = tariff.energy_periods
        self._day_share = curve.day_share
        self.days = self.over_days(np.ones(len(curve.dates)))

    def over_days(self, per_day: Floats, starts: Indices | None = None) -> Floats:
        """Add up a daily rate, with a row for each date, by month or from each of `starts`."""
        first_days = self.first_day if starts is None else starts
        return np.add.reduceat((per_day.T * self._day_share).T, first_days)

    def mean_over_days(self, per_day: Floats) -> Floats:
        return (self.over_days(per_day).T / self.days).T

    def by_month(self, per_quarter: Floats) -> Floats:
        return _add_up(self.month, per_quarter)

    def by_energy_period(self, per_quarter: Floats) -> Floats:
        """Totals with a row for each month and a column for each period."""
        shape = (len(self.months), self._energy_periods)
        cell = self.month * shape[1] + self.energy_period
        return _add_up(cell, per_quarter, shape[0] * shape[1]).reshape(shape)


def _add_up(group: Indices, values: Floats, groups: int = 0) -> Floats:
    return np.asarray(np.bincount(group, values, groups), dtype=np.float64)
