"""PVGIS: hourly PV output scaled to any size, and typical years turned into output."""

import re
from dataclasses import replace
from datetime import UTC, date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.calendars import find_zone, midnight
from peerwatt.files.cells import flags
from peerwatt.files.series.extract import extract
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts.pvmodel import model_output
from peerwatt.files.series.settings import DEFAULT_YEAR, Settings
from peerwatt.files.series.table import Table
from peerwatt.files.series.timeseries import TimeSeries
from peerwatt.files.wording import setting

_UNITS = {"p": "W", "t2m": "°C", "rh": "%"}
_NOMINAL = r"nominal power.*kwp\)"


def recognise(table: Table) -> Layout | None:
    stamps = table.date_column
    stamped = re.fullmatch(r"\d{8}:\d{4}", table.first(stamps))
    if not stamped or table.find("p|t2m|g i|g h") is None:
        return None
    # A stamp such as 00:10 is when the satellite looked, and stands for that whole hour.
    table.columns[stamps] = pc.replace_substring_regex(
        table.texts(stamps), r":(\d\d)\d\d", r":\100"
    )
    choices = [i for i, name in enumerate(table.names) if i != stamps and name[:7] != "column "]
    units = {
        i: _UNITS.get(table.folded[i], "W/m2" if table.folded[i][:1] == "g" else "none")
        for i in choices
    }
    typical = table.find("g h") is not None and table.find("p") is None
    return Layout(
        name="PVGIS typical year" if typical else "PVGIS hourly",
        date=stamps,
        choices=tuple(choices),
        default=table.find_all("p")[:1],
        units=units,
        stamps="start",
        decimal="any",
        step_minutes=60,
        fixed_zone=UTC,
    )


def preamble_number(table: Table, label: str) -> float | None:
    for line in table.preamble:
        if found := re.match(
            rf"{label}[^:]*:[\s;,\"]*(-?\d+(?:[.,\s]\d+)?)", line[:300], re.IGNORECASE
        ):
            return float(re.sub(r"[,\s]", ".", found[1]))
    return None


def read_hourly(table: Table, layout: Layout, settings: Settings) -> TimeSeries:
    if not layout.default and settings.column is None:
        raise InputError(
            'has no PV power column P. Download it again with "PV power" ticked, or choose a '
            f"weather column, such as {setting('column', table.names[layout.choices[0]])}"
        )
    series = extract(table, layout, settings)
    if series.column.lower() != "p":
        if settings.kwp is not None:
            raise InputError("kwp (--kwp) scales the column P only. Remove it, or the column")
        return series
    nominal_kwp = preamble_number(table, _NOMINAL)
    if settings.kwp is None:
        size = "" if nominal_kwp is None else f", {nominal_kwp:g} kWp"
        note = (
            f"The output is for the file's own system{size}. To scale it, add {setting('kwp', 5)}."
        )
        return replace(
            series, solar=True, notes=(note, *series.notes), warnings=(note, *series.warnings)
        )
    if not nominal_kwp:
        raise InputError(
            'the line "Nominal power of the PV system" is missing, so the output cannot be scaled. '
            "Use the file as PVGIS gives it, or remove kwp (--kwp)"
        )
    scale = settings.kwp / nominal_kwp
    note = f"Scaled from {nominal_kwp:g} kWp to {settings.kwp:g} kWp."
    return replace(
        series,
        values=series.values * scale,
        total=series.total * scale,
        notes=(*series.notes, note),
        solar=True,
    )


def read_typical_year(table: Table, layout: Layout, settings: Settings) -> TimeSeries:
    """Lay the months, which come from different years, on one year of the local calendar."""
    year = settings.year or DEFAULT_YEAR
    zone = UTC if settings.timezone is None else find_zone(settings.timezone)
    one_year = table.once("one year", lambda: _in_one_year(table, layout))

    def weather(column: str) -> TimeSeries:
        series = extract(
            one_year, layout, settings.model_copy(update={"column": column, "timezone": None})
        )
        if len(series.values) != 8760:
            raise InputError("does not hold a whole typical year. Download it again from PVGIS")
        return series

    series = weather(settings.column or "G(h)")
    warnings = list(series.warnings)
    if settings.column is None:
        latitude, longitude = (preamble_number(table, label) for label in ("latitude", "longitude"))
        if latitude is None or longitude is None or abs(latitude) > 90:
            raise InputError("its Latitude or Longitude line is missing. Download it again")
        offset_hours = preamble_number(table, "irradiance time offset") or 0.0
        values, assumed = model_output(
            lambda name: weather(name).values, latitude, longitude, offset_hours, settings
        )
        series = replace(series, unit="kWh", column="PV output", file_unit="weather", solar=True)
        warnings += assumed
    else:
        values = np.asarray(series.values, np.float64)
    if settings.year is None:
        warnings.append(
            f"The typical year was laid on {year}. For another, add {setting('year', 2026)}."
        )
    first, last = (pd.Timestamp(midnight(date(y, 1, 1), zone)) for y in (year, year + 1))
    hours = pd.date_range(
        first.floor("h"), last.ceil("h"), freq="h", inclusive="left", name="start"
    )
    # 29 February repeats the 28th.
    day = hours.day_of_year.to_numpy() - 1 - (hours.is_leap_year & (hours.day_of_year > 59))
    values = values[day * 24 + hours.hour.to_numpy()]
    return replace(
        series,
        values=pd.Series(values, index=hours.tz_convert(zone), name=series.column),
        total=float(np.nansum(values)),
        gaps=tuple(
            replace(
                gap,
                start=_moved(gap.start, year).tz_convert(zone),
                end=_moved(gap.end, year).tz_convert(zone),
            )
            for gap in series.gaps
        ),
        notes=tuple(warnings),
        warnings=tuple(warnings),
    )


def _moved(stamp: pd.Timestamp, year: int) -> pd.Timestamp:
    return stamp.replace(year=stamp.year + year - DEFAULT_YEAR)


def _in_one_year(table: Table, layout: Layout) -> Table:
    dates = pc.replace_substring_regex(table.columns[layout.date], r"^\s*\d{4}", str(DEFAULT_YEAR))
    keep = pc.invert(pc.starts_with(dates, f"{DEFAULT_YEAR}0229"))
    columns = [dates if i == layout.date else table.texts(i) for i in range(len(table.names))]
    lines = table.lines[flags(keep)]
    return replace(
        table, columns=[column.filter(keep) for column in columns], lines=lines, _memo={}
    )
