"""Choose the days to run, and read a scenario's series onto their hours."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource, TimeSeries
from peerwatt.market.community.devices import Floats
from peerwatt.market.vpp.outlook import Days
from peerwatt.studies.community.calendar import Calendar
from peerwatt.studies.community.scenario import Scenario
from peerwatt.studies.community.sections import LoadSource, PriceSource, PvSource, WindSource
from peerwatt.studies.vpp.indicators import INDICATORS, narrowed
from peerwatt.studies.vpp.sections import VppFile

DEFAULT_FIRST_DAY = date(2023, 1, 1)
MAX_DAYS = 366
_LIKELY_EUR_PER_KWH = 2.0


def choose_calendar(
    scenario: Scenario[VppFile], first_day: date | None, days: int | None
) -> Calendar:
    """A year from the scenario's `day` if its files cover that, or else from where they start."""
    if days is not None and not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days must be from 1 to {MAX_DAYS}, not {days}")
    start, end = _covered(scenario)
    if first_day is None:
        first_day = scenario.file.day or start or DEFAULT_FIRST_DAY
        if start and end and not start <= first_day <= end - timedelta(days or 365):
            first_day = start
    if not 1971 <= first_day.year <= 2198:
        raise InputError(f"the first day must be in the years 1971 to 2198, not {first_day}")
    if days is None:
        year_days = (pd.Timestamp(first_day) + pd.DateOffset(years=1)).date() - first_day
        days = year_days.days
        if end and first_day < end:
            days = min(days, (end - first_day).days)
    return scenario.calendar(first_day, days, 60)


def _covered(scenario: Scenario[VppFile]) -> tuple[date | None, date | None]:
    """The first whole day that every file covers, and the day after the last."""
    spans: dict[str, tuple[date, date]] = {}
    for key, source in _files(scenario.file):
        # The indicators of one export may each cover other days.
        name = f"{source.file} ({key})" if key in INDICATORS else source.file
        if name not in spans:
            series = read_file(scenario, narrowed(scenario, source, key), key)
            # PV years run in UTC, and the reader adds the dark hours that a local year lacks.
            slack = pd.Timedelta(hours=12 if series.solar else 0)
            start, end = (series.start - slack).tz_localize(None), series.end + slack
            spans[name] = start.ceil("D").date(), end.date()
    if not spans:
        return None, None
    latest = max(spans, key=lambda file: spans[file][0])
    earliest = min(spans, key=lambda file: spans[file][1])
    start_day, end_day = spans[latest][0], spans[earliest][1]
    if start_day >= end_day:
        raise InputError(
            f"{scenario.path}: the files have no whole day in common: {latest} starts on "
            f"{start_day}, and {earliest} ends before {end_day}. Use files of the same year"
        )
    return start_day, end_day


def _files(file: VppFile) -> Iterator[tuple[str, SeriesSource]]:
    tables = [("", file), ("afrr.", file.afrr), *((f"homes[{h.id!r}].", h) for h in file.homes)]
    for prefix, table in tables:
        for key, value in table:
            if isinstance(value, SeriesSource):
                yield prefix + key, value


def read_file(scenario: Scenario[VppFile], source: SeriesSource, key: str) -> TimeSeries:
    try:
        return source.read(scenario.path.parent, timezone=scenario.file.timezone)
    except InputError as error:
        raise InputError(f"{scenario.path}: {key}: {error}") from None


class Sources:
    """A scenario's series on one calendar. Each is read or generated once."""

    def __init__(self, scenario: Scenario[VppFile], calendar: Calendar) -> None:
        self.scenario, self.calendar = scenario, calendar
        self.days = Days(
            calendar.horizon.days(),
            calendar.horizon.clock_minutes // 60,
            [day.weekday() >= 5 for day in calendar.dates],
        )
        self.quarters = replace(calendar, step_minutes=15)
        self.hours = len(calendar.index)
        self.years = 1.0 if calendar.days >= 365 else calendar.days / 365
        self._known: dict[tuple[str, str], Floats] = {}

    def energy(self, source: LoadSource | PvSource | WindSource | None, key: str) -> Floats:
        if ("energy", repr(source)) not in self._known:
            self._known["energy", repr(source)] = self.scenario.energy(source, key, self.calendar)
        return self._known["energy", repr(source)]

    def price(self, source: PriceSource, key: str) -> Floats:
        if ("price", repr(source)) not in self._known:
            self._known["price", repr(source)] = self.scenario.price(source, key, self.calendar)
        price = self._known["price", repr(source)]
        if abs(mean := price.mean()) > _LIKELY_EUR_PER_KWH:
            self.scenario.note(f"{key} averages {mean:.4g} EUR/kWh. Is it in cents or EUR/MWh?")
        return price

    def sale_price(self, source: PriceSource, key: str, buy_price: Floats) -> Floats:
        """Never above the purchase price, or buying to sell would earn without limit."""
        price = self.price(source, key)
        if above := int((price > buy_price).sum()):
            self.scenario.note(f"{key} is above buy_price in {above} hours, and is lowered to it.")
        return np.minimum(price, buy_price)

    def in_units(
        self, source: SeriesSource, key: str, *units: str, on: Calendar | None = None
    ) -> tuple[Floats, str]:
        """A file that may be in any of some units, and the one that it is in.

        The values are for the run's hours, or for the slots of the calendar `on`.
        """
        calendar = on or self.calendar
        series = read_file(self.scenario, source, key)
        try:
            if series.unit not in units:
                raise InputError(
                    f"{source.file} holds {series.unit}, and {' or '.join(units)} is needed here. "
                    "Set its unit, or choose another column"
                )
            values = series.window(calendar.start, calendar.end, calendar.step_minutes)
            if values.min() < 0 and series.unit != "kWh":
                raise InputError(f"{source.file} is negative at {self.when(values < 0, calendar)}")
        except InputError as error:
            raise InputError(f"{self.scenario.path}: {key}: {error}") from None
        for text in series.warnings:
            self.scenario.note(f"{source.file}: {text}")
        return values, series.unit

    def when(self, hours: np.typing.NDArray[np.bool_], on: Calendar | None = None) -> str:
        """The first of some hours, for a message."""
        return f"{(on or self.calendar).index[int(hours.argmax())]:%Y-%m-%d %H:%M}"
