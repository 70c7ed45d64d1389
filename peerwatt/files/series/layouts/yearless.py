"""Tables with a month, a day and an hour but no year, such as PVWatts' typical year."""

import calendar
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID, find_zone
from peerwatt.files.cells import matching
from peerwatt.files.series.dates import STAND_IN_YEAR
from peerwatt.files.series.extract import extract
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.registers import combined_codes
from peerwatt.files.series.settings import DEFAULT_YEAR, Settings
from peerwatt.files.series.table import Table
from peerwatt.files.series.timeseries import TimeSeries
from peerwatt.files.wording import setting

_OUTPUT = "ac system output w"


def recognise(table: Table) -> Layout | None:
    output = table.find(_OUTPUT)
    if output is None or "yearless" not in table.facts:
        return None
    return replace(generic.recognise(table), name="PVWatts", default=(output,), decimal="any")


def read(table: Table, layout: Layout, settings: Settings) -> TimeSeries:
    """Lay the rows on the year asked for."""
    is_pvwatts = layout.name == "PVWatts"
    if settings.year is None and not is_pvwatts:
        raise InputError(
            f"has months and days, but no year. Add it, such as {setting('year', 2026)}"
        )
    year = settings.year or DEFAULT_YEAR
    is_typical = is_pvwatts or _has_365_equal_days(table, layout)
    dated = table.once(("year", year), lambda: _in_year(table, layout.date, year, is_typical))
    warnings = []
    if settings.year is None:
        warnings.append(
            f"The typical year was laid on {year}. For another, add {setting('year', 2026)}."
        )
    if is_typical and layout.fixed_zone is None:
        zone = MADRID if settings.timezone is None else find_zone(settings.timezone)
        layout = replace(layout, fixed_zone=_standard_time(zone, year))
        told = f"The hours were read as standard time all year, in {zone}."
        if settings.timezone is None:
            warnings.append(
                f"{told} For another place, add {setting('timezone', 'America/Bogota')}."
            )
            settings = settings.model_copy(update={"timezone": MADRID.key})
        else:
            layout = replace(layout, notes=(*layout.notes, told))
    series = extract(dated, layout, settings)
    return replace(
        series,
        solar=is_pvwatts and series.is_energy,
        notes=(*warnings, *series.notes),
        warnings=(*warnings, *series.warnings),
    )


def _has_365_equal_days(table: Table, layout: Layout) -> bool:
    """A real year on the local clock has a short day and a long one."""
    rows_a_day = np.bincount(combined_codes(table, [layout.date]))
    return len(rows_a_day) == 365 and rows_a_day.min() == rows_a_day.max() > 1


def _standard_time(zone: tzinfo, year: int) -> tzinfo:
    offsets = (zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7))
    return timezone(min(offsets))


def _in_year(table: Table, date: int, year: int, is_typical: bool) -> Table:
    dates = pc.replace_substring_regex(table.texts(date), f"^{STAND_IN_YEAR}", str(year))
    rows = np.arange(len(dates))
    leap_day = matching(dates, r"-0?2-29$")
    if leap_day.any() and not calendar.isleap(year):
        raise InputError(f"has 29 February, and {year} has none. Set year (--year) to a leap year")
    if is_typical and calendar.isleap(year) and not leap_day.any():
        # 29 February repeats the 28th.
        again = np.flatnonzero(matching(dates, r"-0?2-28$"))
        rows = np.append(rows, again)
        dates = pc.if_else(np.arange(len(rows)) < len(dates), dates.take(rows), f"{year}-2-29")
    columns = [dates if i == date else table.texts(i, rows) for i in range(len(table.names))]
    return replace(table, columns=columns, lines=table.lines[rows], _memo={})
