"""Put a file's rows on a regular grid of instants."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID, find_zone
from peerwatt.files.cells import Mask, Place
from peerwatt.files.series import clock
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.stamps import Stamps, clock_minutes
from peerwatt.files.wording import count, setting

MAX_INTERVALS = 6_000_000
# So many hourly rows in a row, among finer ones, are a change of step and not a run of gaps.
_HOURLY_RUN = 22


@dataclass(frozen=True)
class Timeline:
    """Row i covers `widths[i]` intervals from `slots[i]`; interval k starts at `edges[k]`."""

    edges: Minutes
    index: pd.DatetimeIndex
    step_minutes: int
    zone: tzinfo
    slots: Minutes
    widths: Minutes
    warnings: tuple[str, ...]


def build_timeline(
    stamps: Stamps, summer: Mask | None, layout: Layout, settings: Settings, place: Place
) -> Timeline:
    warnings = [stamps.note] if stamps.note else []
    asked = None if settings.timezone is None else find_zone(settings.timezone)
    clock_zone = layout.fixed_zone or asked or layout.usual_zone or MADRID
    side: str | None = settings.stamps or ("start" if stamps.spans else layout.stamps)
    step: int | None = None
    if stamps.numbered:
        stamps, step, side = _numbered_periods(stamps, side, clock_zone, settings, place)
    times = clock_minutes(stamps)
    if not stamps.numbered and (stamps.seconds % 60).any():
        if len(distinct(times)) < 0.9 * len(distinct(stamps.days * 86400 + stamps.seconds)):
            raise InputError("has readings less than a minute apart. Sum them to whole minutes")
        warnings.append("Stamps were rounded to the nearest minute.")
    if side is None and (stamps.seconds >= 86400).any():
        side = "end"
    if stamps.offset_minutes is not None:
        zone = asked or layout.usual_zone or clock.zone_of_offsets(times, stamps.offset_minutes)
        starts = times - stamps.offset_minutes
        step = step or _find_step(starts, layout, settings, place)
        if step == DAY:
            return _daily(clock.to_clock(clock.to_index(starts, zone)), side, zone, warnings)
        starts = starts - (step if side == "end" else 0)
    else:
        zone = clock_zone
        step = step or _find_step(times, layout, settings, place)
        if not (layout.fixed_zone or asked or layout.usual_zone or _skips_like_madrid(times, step)):
            warnings.append(
                "The stamps name no time zone, and were read as Europe/Madrid. For another, add "
                f"{setting('timezone', 'America/Bogota')}."
            )
        if step == DAY:
            return _daily(times, side, zone, warnings)
        starts = _instants(stamps, times, summer, zone, step, side == "end", place, warnings)
        zone = asked or zone
    if side is None and times.min() % DAY == step and times.max() % DAY == 0:
        warnings.append(
            "Stamps were read as interval starts, but they run from one step after midnight to "
            f"midnight. If they mark the end, add {setting('stamps', 'end')}."
        )
    return _grid(starts, step, side == "end", zone, place, warnings)


def _skips_like_madrid(times: Minutes, step: int) -> bool:
    """Whether the stamps jump over the very hour that Madrid's clocks skip in spring."""
    ordered = distinct(times)
    missing = ordered[:-1][np.diff(ordered) == step + 60] + step
    return len(missing) > 0 and bool(clock.localize(missing, MADRID)[1].any())


def _numbered_periods(
    stamps: Stamps, side: str | None, zone: tzinfo, settings: Settings, place: Place
) -> tuple[Stamps, int, str]:
    """Bare numbers count a day's hours, half-hours or quarter-hours, from 0 or from 1."""
    numbers = stamps.seconds // 3600
    top = int(numbers.max())
    # One wrong hour must not turn the file into half-hours.
    beyond = len(distinct(numbers[numbers > 25]))
    step = settings.step_minutes or (60 if beyond < 12 else 30 if top <= 50 else 15)
    if (top - 1) * step >= DAY + 60:
        raise InputError(
            f"{place(int(numbers.argmax()))}: no day has a period {top} of {step} minutes. "
            f"Correct it, or add the periods' length, such as {setting('step_minutes', 15)}"
        )
    if side is None:
        if numbers.min() > 0 and top * step < _longest_day(stamps, zone):
            raise InputError(
                "the hours could count from 0 or from 1. If hour 1 is 00:00 to 01:00, add "
                f'{setting("stamps", "end")}; if it is 01:00 to 02:00, "start"'
            )
        side = "start" if numbers.min() == 0 else "end"
    elif side == "end" and numbers.min() == 0 and settings.stamps is None:
        raise InputError(
            f"{place(int(numbers.argmin()))}: this layout counts hours from 1, and here is a 0. "
            f"If hour 0 is 00:00 to 01:00, add {setting('stamps', 'start')}"
        )
    return Stamps(stamps.days, numbers * step * 60, None, True, stamps.spans), step, side


def _longest_day(stamps: Stamps, zone: tzinfo) -> int:
    """In minutes, up to 24 hours: less only for a file of the one day that spring shortens."""
    days = distinct(stamps.days)
    return min(DAY, int((clock.midnights(days + 1, zone) - clock.midnights(days, zone)).max()))


def _find_step(times: Minutes, layout: Layout, settings: Settings, place: Place) -> int:
    if settings.step_minutes is not None:
        return settings.step_minutes
    steps, counts = np.unique(np.diff(distinct(times)), return_counts=True)
    usual = layout.step_minutes
    if usual is not None and not (steps % usual).any() and (counts.sum() < 3 or steps[0] == usual):
        return usual
    if not len(steps):
        raise InputError(
            f"one time alone does not show the step. Add {setting('step_minutes', 60)}"
        )
    step = int(steps[counts.argmax()])
    finer = (step % steps == 0) & (counts >= _HOURLY_RUN)
    step = int(steps[finer][0]) if finer.any() else step
    if abs(step - DAY) <= 60:
        return DAY
    if step > DAY:
        raise InputError(
            f"its rows are {step / DAY:.0f} days apart, and the longest step is one day. If rows "
            f"are missing, add {setting('step_minutes', 60)}"
        )
    return step


def _instants(
    stamps: Stamps,
    times: Minutes,
    summer: Mask | None,
    zone: tzinfo,
    step: int,
    ends: bool,
    place: Place,
    warnings: list[str],
) -> Minutes:
    """Interval starts from clock times, under the convention that fits the changes of the clocks.

    The hour that ends as the clocks go back is stamped 02:00 by some sources and 03:00 by others.
    Others again count the hours since midnight, to 23 or 25.
    """
    shift = step if ends else 0
    elapsed = times - stamps.days * DAY
    candidates = []
    for flags in [None] if summer is None else [summer, None]:
        if ends:
            instants, skipped = clock.localize(times, zone, flags)
            candidates.append((instants - step, skipped))
        candidates.append(clock.localize(times - shift, zone, flags))
    if (
        stamps.numbered
        or (elapsed > DAY).any()
        or (ends and elapsed.max() == _longest_day(stamps, zone))
    ):
        opening = clock.midnights(stamps.days, zone)
        counted = opening + elapsed - shift
        closing = clock.midnights(stamps.days + 1, zone)
        if stamps.numbered or (elapsed > DAY).any():
            candidates = [(starts, bad | (elapsed - shift >= DAY)) for starts, bad in candidates]
        position = 0 if stamps.numbered and ends else len(candidates)
        candidates.insert(position, (counted, counted >= closing))

    # Each season's change is judged apart, as sources mix conventions between the two.
    seasons = (times - shift).astype("datetime64[m]").astype("datetime64[M]").astype(np.int64) // 6
    starts, skipped = candidates[0][0].copy(), candidates[0][1].copy()
    for season in distinct(seasons) if len(candidates) > 1 else ():
        rows = np.flatnonzero(seasons == season)
        faults = [_faults(candidate[rows], bad[rows], step) for candidate, bad in candidates]
        best = candidates[faults.index(min(faults))]
        starts[rows], skipped[rows] = best[0][rows], best[1][rows]
    if skipped.any():
        raise InputError(
            f"{place(int(skipped.argmax()))}: this hour does not exist on that day in {zone}. "
            f"Correct it, or add the zone of the file's clock, such as {setting('timezone', 'UTC')}"
            " or, for Spanish winter time all year, Etc/GMT-1"
        )
    moves = np.sign(np.diff(times))
    shuffled = min((moves > 0).sum(), (moves < 0).sum()) > len(times) / 10
    if shuffled and summer is None and len(distinct(starts)) > len(distinct(times)):
        warnings.append(
            "The rows are in no order, so in the hour that repeats when the clocks go back, the "
            "earlier row was taken as summer time."
        )
    return starts


def _faults(starts: Minutes, skipped: Mask, step: int) -> tuple[int, int, int]:
    unique = distinct(starts)
    return int(skipped.sum()), len(starts) - len(unique), int((np.diff(unique) != step).sum())


def _daily(times: Minutes, side: str | None, zone: tzinfo, warnings: list[str]) -> Timeline:
    days = (times - (side == "end")) // DAY
    if (times % DAY).any():
        warnings.append(f"Each row was read as the whole calendar day, in {zone}, of its stamp.")
    edges = clock.midnights(np.arange(days.min(), days.max() + 2), zone)
    index = clock.to_index(edges[:-1], zone)
    return Timeline(edges, index, DAY, zone, days - days.min(), np.ones_like(days), tuple(warnings))


def _grid(
    starts: Minutes, step: int, ends: bool, zone: tzinfo, place: Place, warnings: list[str]
) -> Timeline:
    phases = starts % step
    astray = phases != np.bincount(phases).argmax()
    if astray.any():
        raise InputError(
            f"{place(int(astray.argmax()))}: this time is off the {step}-minute step of the other "
            f"rows. Correct it, or add the true step, such as {setting('step_minutes', 15)}"
        )
    widths = np.ones_like(starts)
    if step < 60 and 60 % step == 0 and (hourly := _hourly_rows(starts, ends)).any():
        widths[hourly] = 60 // step
        starts = starts - hourly * (60 - step if ends else 0)
        warnings.append(
            f"The step changes within the file: {count(int(hourly.sum()), 'hourly row')} were "
            f"spread over {step}-minute intervals."
        )
    first, last = starts.min(), (starts + widths * step).max()
    if (last - first) // step > MAX_INTERVALS:
        raise InputError(
            f"from {place(int(starts.argmin()))} to {place(int(starts.argmax()))} there are more "
            f"intervals than the limit of {MAX_INTERVALS:,}. Check those dates, or split the file"
        )
    edges = np.arange(first, last + 1, step)
    index = clock.to_index(edges[:-1], zone)
    return Timeline(edges, index, step, zone, (starts - first) // step, widths, tuple(warnings))


def _hourly_rows(starts: Minutes, ends: bool) -> Mask:
    times = distinct(starts)
    hourly = np.zeros(len(times), dtype=bool)
    for first, last in runs(np.diff(times) == 60):
        if last - first >= _HOURLY_RUN:
            hourly[first + ends : last + ends] = True
            hourly[-1] |= last == len(times) - 1
            hourly[0] |= first == 0
    return hourly[np.searchsorted(times, starts)] if hourly.any() else np.zeros(len(starts), bool)


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The first position of each run of true values, and the position after it."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(bounds[::2].tolist(), bounds[1::2].tolist(), strict=True))
