"""A meter's files, laid on the hours of a period. A missing reading is NaN, never zero."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.cups import find_cups, supply_point
from peerwatt.files.series import SeriesSource, TimeSeries, list_columns
from peerwatt.files.series.timeseries import rebin
from peerwatt.market.sharing.settlement import Mask
from peerwatt.market.tariffs.money import Floats
from peerwatt.studies.community.calendar import Calendar

_LARGEST_KWH = 1e6
_NOTICEABLE_KWH = 1.0


class Readings(NamedTuple):
    kwh: Floats
    estimated: Mask
    reactive_kvarh: Floats | None = None


@dataclass(frozen=True, eq=False)
class Meter:
    """One meter, from one file or several. Where they overlap, the later in the list wins."""

    pieces: Sequence[TimeSeries]
    warnings: Sequence[str]

    @property
    def cups(self) -> str | None:
        return next(filter(None, (find_cups(piece.column) for piece in self.pieces)), None)

    @property
    def is_modelled(self) -> bool:
        return self.pieces[0].solar

    @property
    def days(self) -> tuple[date, date]:
        """The first and the last day of which it has the most part."""
        starts = [piece.index[~_in_gaps(piece)][[0, -1]] for piece in self.pieces]
        first, last = min(ends[0] for ends in starts), max(ends[1] for ends in starts)
        half_a_day = timedelta(hours=11.99)
        return (first + half_a_day).date(), (last - half_a_day).date()

    def on(self, calendar: Calendar) -> Readings:
        kwh, reactive = np.full((2, len(calendar.index)), np.nan)
        estimated = np.zeros(len(kwh), dtype=bool)
        for piece in self.pieces:
            values = _on_slots(piece, np.asarray(piece.values, np.float64), calendar)
            guessed = _on_slots(piece, _in_gaps(piece).astype(float), calendar) > 0
            better = ~np.isnan(values) & (np.isnan(kwh) | ~guessed)
            kwh[better], estimated[better] = values[better], guessed[better]
            if "reactive_kvarh" in piece.extras:
                kvarh = np.asarray(piece.extras["reactive_kvarh"], np.float64)
                reactive[better] = _on_slots(piece, kvarh, calendar)[better]
        reactive = np.nan_to_num(reactive)
        return Readings(kwh, estimated, reactive if reactive.any() else None)


def read_load(sources: Sequence[SeriesSource], folder: Path, zone: str, cups: str | None) -> Meter:
    pieces, warnings = [], []
    for source in sources:
        if source.fill == "zero":
            raise InputError(
                'fill = "zero" would bill missing readings as zero. Use "week" or "none"'
            )
        source = _for_supply_point(source, folder, cups)
        series = _read(source, folder, zone)
        if series.solar:
            raise InputError(f"{source.file} is PV output from PVGIS. Give the member's meter file")
        found = find_cups(series.column)
        cups = cups or found
        if found and cups and supply_point(found) != supply_point(cups):
            raise InputError(
                f"{source.file} holds the readings of {found}, not of {cups}. Give this member's "
                "own file, or correct the CUPS"
            )
        warnings += [*_reader_warnings(source, series), *_doubts(source, series, folder, zone)]
        pieces.append(_as_load(series))
    return Meter(pieces, warnings)


def read_generation(sources: Sequence[SeriesSource], folder: Path, zone: str) -> Meter:
    pieces, warnings = [], []
    for source in sources:
        series = _read(source, folder, zone)
        warnings += _reader_warnings(source, series)
        kwh = series.values
        if exported_kwh(series) > kwh.clip(lower=0).sum():
            # A plant's meter: the plant's own small use is its import, and is set off hour by hour.
            exports = series.extras.get("export_kwh", kwh.clip(upper=0))
            kwh = exports.abs() - kwh.clip(lower=0)
        pieces.append(replace(series, values=kwh, extras={}))
    return Meter(pieces, warnings)


def exported_kwh(series: TimeSeries) -> float:
    if "export_kwh" in series.extras:
        return float(series.extras["export_kwh"].abs().sum())
    return float(-series.values.clip(upper=0).sum())


def on_any_year(meter: Meter, calendar: Calendar) -> tuple[Floats, list[int]]:
    """Modelled output by hour, and the years that lent hours which the file does not cover."""
    kwh = meter.on(calendar).kwh
    known = pd.concat([piece.values for piece in meter.pieces]).dropna().tz_convert("UTC")
    stamps = pd.DatetimeIndex(known.index)
    lent = pd.DataFrame({"kwh": known.to_numpy(), "year": stamps.year}, index=_hour_key(stamps))
    lent = lent[~lent.index.duplicated(keep="last") & ~((stamps.month == 2) & (stamps.day == 29))]
    hours = calendar.index.tz_convert("UTC")
    wanted = _hour_key(hours)
    laid = lent.reindex(np.where(wanted // 100 == 229, wanted - 100, wanted))
    outside = np.asarray((hours < stamps.min()) | (hours > stamps.max()))
    kwh[outside] = laid["kwh"].to_numpy()[outside]
    return kwh, sorted(set(laid["year"][outside & (kwh > 0)].astype(int)))


def _hour_key(index: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(index.month * 10_000 + index.day * 100 + index.hour)


def _read(source: SeriesSource, folder: Path, zone: str) -> TimeSeries:
    if "fill" not in source.model_fields_set:
        source = source.model_copy(update={"fill": "week"})
    series = source.read(folder, timezone=zone)
    if series.unit != "kWh":
        raise InputError(f"{source.file} holds {series.unit}, not energy. Set its column or unit")
    if series.step_minutes > 60:
        raise InputError(
            f"{source.file} has a reading every {series.step_minutes} minutes, and a roof is "
            "shared by the hour. Use the hourly or quarter-hourly curve"
        )
    if series.values.abs().max() > _LARGEST_KWH:
        raise InputError(f"{source.file} has readings beyond {_LARGEST_KWH:,.0f} kWh. Set its unit")
    return series


def _for_supply_point(source: SeriesSource, folder: Path, cups: str | None) -> SeriesSource:
    """In a file of many supply points, the member's CUPS says which is meant."""
    if cups and not source.cups and not source.column:
        # Reading the file reports any fault in it.
        with suppress(InputError):
            labels = list_columns(folder / source.file, sheet=source.sheet)
            for label in labels:
                if supply_point(find_cups(label) or "") == supply_point(cups):
                    return source.model_copy(update={"column": label})
    return source


def _reader_warnings(source: SeriesSource, series: TimeSeries) -> list[str]:
    """Without those on gaps and years, which the study reports for the days that it settles."""
    told = series.without_notes_on("open gaps").warnings
    own = ("Filled ", "The typical year was laid")
    return [f"{source.file}: {text}" for text in told if not text.startswith(own)]


def _doubts(source: SeriesSource, series: TimeSeries, folder: Path, zone: str) -> list[str]:
    doubts = []
    if (exported := exported_kwh(series)) > _NOTICEABLE_KWH:
        doubts.append(
            f"{source.file} also shows {exported:,.0f} kWh exported, which are not counted. If it "
            "is the plant's meter, give it as generation. If its readings are already net of the "
            "roof, ask the distributor for the whole consumption."
        )
    for column in series.unread_columns:
        if re.search("autocons", column, re.IGNORECASE) and not source.column:
            with suppress(InputError):
                other = source.model_copy(update={"column": column}).read(folder, timezone=zone)
                if other.total > _NOTICEABLE_KWH:
                    doubts.append(
                        f"{source.file} shows {other.total:,.0f} kWh self-consumed, so its "
                        "readings may already be net of the roof. Check them against an invoice."
                    )
    return doubts


def _as_load(series: TimeSeries) -> TimeSeries:
    """Imports, with reactive energy as one net figure."""
    inductive, capacitive = (
        series.extras.get(key, series.values * 0).fillna(0)
        for key in ("reactive_kvarh", "capacitive_kvarh")
    )
    net_kvarh = inductive - capacitive.abs()
    extras = {"reactive_kvarh": net_kvarh} if net_kvarh.any() else {}
    return replace(series, values=series.values.clip(lower=0), extras=extras)


def _in_gaps(series: TimeSeries) -> Mask:
    marked = np.zeros(len(series.values), dtype=bool)
    origin, step = series.start.value, series.step_minutes * 60 * 10**9
    for gap in series.gaps:
        marked[max(gap.start.value - origin, 0) // step : (gap.end.value - origin) // step] = True
    return marked


def _on_slots(series: TimeSeries, values: Floats, calendar: Calendar) -> Floats:
    """NaN in any slot that the series does not wholly cover."""

    def edges(start: pd.Timestamp, slots: int, step_minutes: int) -> np.ndarray:
        return int(start.timestamp()) // 60 + step_minutes * np.arange(slots + 1)

    old = edges(series.start, len(values), series.step_minutes)
    new = edges(calendar.start, len(calendar.index), calendar.step_minutes)
    old = np.concatenate([[min(old[0], new[0]) - 1], old, [max(old[-1], new[-1]) + 1]])
    return rebin(np.pad(values, 1, constant_values=np.nan), old, new, additive=True)
