"""Turn a time series into the quarter-hours that are billed."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.series import Gap, TimeSeries, read_series
from peerwatt.files.series.clock import day_edges, to_index, to_minutes
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR, Curve

QUARTER_MINUTES = 15
QUARTER = pd.Timedelta(minutes=QUARTER_MINUTES)
_EXTRA_COLUMNS = {
    "export_column": "export_kwh",
    "reactive_column": "reactive_kvarh",
    "capacitive_column": "capacitive_kvarh",
}
_COLUMN_HINTS = {
    "export_column": re.compile("export|exceden|vertid|surplus|sold", re.IGNORECASE),
    "reactive_column": re.compile("reactiv|inductiv", re.IGNORECASE),
    "capacitive_column": re.compile("capacitiv", re.IGNORECASE),
}


@dataclass(frozen=True, eq=False)
class Metered:
    """`index` holds the quarters' starts.

    `missing` marks those that the file lacks, and `estimated` those of them that were filled.
    With `from_totals` there was no curve, and each period's energy is spread evenly over it.
    """

    curve: Curve
    index: pd.DatetimeIndex
    missing: np.ndarray
    estimated: np.ndarray
    step_minutes: int
    has_reactive: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    from_totals: bool = False

    @property
    def end(self) -> pd.Timestamp:
        return self.index[-1] + QUARTER

    @property
    def missing_hours(self) -> float:
        return float(self.missing.sum()) / QUARTERS_PER_HOUR

    def gaps(self) -> pd.DataFrame:
        edges = np.flatnonzero(np.diff(self.missing, prepend=False, append=False))
        first, beyond = edges[::2], edges[1::2]
        return pd.DataFrame(
            {
                "start": self.index[first],
                "end": self.index[beyond - 1] + QUARTER,
                "hours": (beyond - first) / QUARTERS_PER_HOUR,
                "estimated": self.estimated[first],
            }
        )


def read_curve(path: str | Path, timezone: str, settings: Mapping[str, Any]) -> TimeSeries:
    """Read a meter's file. Gaps stay open unless `fill` is set: a bill should invent no energy."""
    chosen: dict[str, Any] = {"timezone": timezone, "fill": "none"} | {
        key: value for key, value in settings.items() if value is not None
    }
    named = {extra: chosen.pop(key) for key, extra in _EXTRA_COLUMNS.items() if key in chosen}
    series = read_series(path, **chosen)
    extras = dict(series.extras)
    for extra, column in named.items():
        other = read_series(path, **(chosen | {"column": column}))
        if not other.is_energy:
            raise InputError(f"{path}: column {column!r:.60} holds {other.unit}, not energy")
        extras[extra] = other.values.reindex(series.index)
    # Choosing a column can leave its companions unread.
    overlooked = tuple(
        f"Column {column!r:.60} is not billed. To bill it, name it with --{key.replace('_', '-')}."
        for key, extra in _EXTRA_COLUMNS.items()
        if extra not in extras
        for column in series.unread_columns
        if _COLUMN_HINTS[key].search(column) and column not in named.values()
    )
    return replace(series, extras=extras, warnings=series.warnings + overlooked)


def to_metered(
    series: TimeSeries, timezone: str, first_day: date | None, last_day: date | None
) -> Metered:
    """Cut the series to the days asked for, on the clock of `timezone`."""
    name = series.source
    if series.unit != "kWh":
        raise InputError(
            f"{name}: holds {series.unit}, and a bill needs a load curve. "
            "Choose the energy with --column, or give its unit with --unit"
        )
    if series.solar:
        raise InputError(
            f"{name}: holds PV output from PVGIS, and a bill needs a load curve. "
            "Give the meter's readings"
        )
    if series.step_minutes > 60:
        raise InputError(
            f"{name}: has a reading every {series.step_minutes:g} minutes, which cannot be split "
            "into tariff periods. Use the hourly or quarter-hourly curve"
        )
    quarters = _by_direction(series).resample(QUARTER_MINUTES)
    index = quarters.index.tz_convert(timezone)
    times = index.tz_localize(None).to_numpy().astype("datetime64[m]")
    kept = _days_asked_for(times.astype("datetime64[D]"), name, first_day, last_day)
    index = index[kept]
    missing = _within(series.gaps, index)
    if missing.all():
        raise InputError(f"{name}: has no reading on the days asked for. Widen --from and --to")
    curve = Curve(
        times[kept],
        import_kwh=quarters.values.to_numpy()[kept],
        export_kwh=quarters.extras["export_kwh"].to_numpy()[kept],
        reactive_kvarh=quarters.extras["reactive_kvarh"].to_numpy()[kept],
        day_share=_day_shares(index),
    )
    # The bill reports gaps itself, for the days billed, and has no use for the other columns.
    told = series.without_notes_on("open gaps", "other columns")
    notes = [text for text in told.notes if text not in told.warnings]
    if (series.values < 0).any():
        notes.append("Negative readings are billed as exports.")
    return Metered(
        curve,
        index,
        missing,
        estimated=_within([gap for gap in series.gaps if gap.filled], index),
        step_minutes=series.step_minutes,
        has_reactive=not {"reactive_kvarh", "capacitive_kvarh"}.isdisjoint(series.extras),
        warnings=told.warnings,
        notes=tuple(notes),
    )


def _by_direction(series: TimeSeries) -> TimeSeries:
    """Imports, with exports and net reactive energy as extras, and zeros in the gaps."""
    net_kwh = series.values.fillna(0.0)

    def extra(key: str) -> "pd.Series[float]":
        return series.extras.get(key, net_kwh * 0).fillna(0.0)

    extras = {
        # A file with both a signed column and an export column states its exports twice.
        "export_kwh": extra("export_kwh").abs().clip(lower=-net_kwh),
        "reactive_kvarh": extra("reactive_kvarh") - extra("capacitive_kvarh").abs(),
    }
    return replace(series, values=net_kwh.clip(lower=0.0), extras=extras)


def _within(gaps: Iterable[Gap], index: pd.DatetimeIndex) -> np.ndarray:
    """The quarters that touch a gap."""
    touched = np.zeros(len(index), dtype=bool)
    origin, quarter = index[0].value, QUARTER.value
    for gap in gaps:
        first = (gap.start.value - origin) // quarter
        beyond = math.ceil((gap.end.value - origin) / quarter)
        touched[max(first, 0) : max(beyond, 0)] = True
    return touched


def _days_asked_for(
    dates: np.ndarray, name: str, first_day: date | None, last_day: date | None
) -> np.ndarray:
    earliest, latest = dates[0].item(), dates[-1].item()
    for option, day in (("--from", first_day), ("--to", last_day)):
        if day is not None and not earliest <= day <= latest:
            raise InputError(
                f"{option} {day}: {name} runs from {earliest} to {latest}. Choose a day within it"
            )
    first_day, last_day = first_day or earliest, last_day or latest
    if last_day < first_day:
        raise InputError(f"--to {last_day}: must not be before --from {first_day}")
    return np.asarray((dates >= np.datetime64(first_day)) & (dates <= np.datetime64(last_day)))


def _day_shares(index: pd.DatetimeIndex) -> Floats:
    """How much of each date the quarters cover. Clock changes make days of 23 and 25 hours."""
    assert index.tz is not None
    edges = day_edges(to_minutes(index[0]), to_minutes(index[-1]) + 1, index.tz)
    midnights = to_index(edges, index.tz)
    quarters_in_day = (midnights[1:] - midnights[:-1]) / QUARTER
    return np.asarray(np.diff(index.searchsorted(midnights)) / quarters_in_day, dtype=np.float64)
