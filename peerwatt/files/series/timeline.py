"""Put a file's rows on a regular grid of instants."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID, find_zone
from peerwatt.files.cells import Mask, Place
from peerwatt.files.series import clock
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.local_time import (
    interval_starts,
    longest_day,
    skipped_hour,
    with_midnight_settled,
)
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.stamps import Stamps, clock_minutes
from peerwatt.files.series.steps import PATTERN_ROWS, find_step, row_lengths
from peerwatt.files.wording import count, setting

MAX_INTERVALS = 6_000_000
_ASSUMED_ZONE = (
    "The stamps name no time zone, and were read as Europe/Madrid. For another, add "
    f"{setting('timezone', 'America/Bogota')}."
)

# Given some rows' positions, says which of them only stand in for a reading.
Placeholders = Callable[[Minutes], Mask]


class IrregularStampsError(InputError):
    """The rows are not intervals of one step. They may still be readings at instants."""


@dataclass(frozen=True)
class Grid:
    """Interval k runs from `edges[k]` to `edges[k + 1]`."""

    edges: Minutes
    index: pd.DatetimeIndex
    step_minutes: int
    zone: tzinfo


@dataclass(frozen=True)
class Timeline(Grid):
    """Row i covers `widths[i]` intervals from `slots[i]`: none if the clocks skip it."""

    slots: Minutes
    widths: Minutes
    warnings: tuple[str, ...]
    ends: bool = False


def build_timeline(
    stamps: Stamps,
    summer: Mask | None,
    layout: Layout,
    settings: Settings,
    place: Place,
    placeholders: Placeholders,
) -> Timeline:
    warnings = [stamps.note] if stamps.note else []
    asked = None if settings.timezone is None else find_zone(settings.timezone)
    clock_zone = layout.fixed_zone or asked or layout.usual_zone or MADRID
    side: str | None = settings.stamps or ("start" if stamps.spans else layout.stamps)
    step = settings.step_minutes
    if layout.unsure_midnight and settings.stamps is None and not stamps.spans:
        stamps = with_midnight_settled(stamps, warnings)
    if stamps.numbered:
        stamps, step, side = _numbered_periods(stamps, side, clock_zone, settings, place)
    times = clock_minutes(stamps)
    if not stamps.numbered and (stamps.seconds % 60).any():
        if len(distinct(times)) < 0.9 * len(distinct(stamps.days * 86400 + stamps.seconds)):
            raise IrregularStampsError(
                "has readings less than a minute apart. Sum them to whole minutes"
            )
        warnings.append("Stamps were rounded to the nearest minute.")
    if side is None and (stamps.seconds >= 86400).any():
        side = "end"
    skipped = np.zeros(len(times), dtype=bool)
    if stamps.offset_minutes is not None:
        zone = asked or layout.usual_zone or clock.zone_of_offsets(times, stamps.offset_minutes)
        starts = times - stamps.offset_minutes
        step = step or find_step(starts, layout.step_minutes)
        if step == DAY:
            return _daily(clock.to_clock(clock.to_index(starts, zone)), side, zone, warnings)
        starts = starts - (step if side == "end" else 0)
    else:
        zone = clock_zone
        step = step or find_step(times, layout.step_minutes)
        if not (layout.fixed_zone or asked or layout.usual_zone or _skips_like_madrid(times, step)):
            warnings.append(_ASSUMED_ZONE)
        if step == DAY:
            return _daily(times, side, zone, warnings)
        starts, skipped = interval_starts(
            stamps, times, summer, zone, step, side == "end", warnings
        )
        if skipped.any():
            filled = skipped.copy()
            filled[skipped] = ~placeholders(np.flatnonzero(skipped))
            if filled.any() or skipped.all():
                raise skipped_hour(filled, times, zone, layout, place)
            starts[skipped] = starts[~skipped][0]
        zone = asked or zone
    if side is None and times.min() % DAY == step and times.max() % DAY == 0:
        warnings.append(
            "Stamps were read as interval starts, but they run from one step after midnight to "
            f"midnight. If they mark the end, add {setting('stamps', 'end')}."
        )
    timeline = _grid(starts, step, side == "end", zone, place, warnings)
    timeline.widths[skipped] = 0
    return timeline


def row_instants(
    stamps: Stamps,
    summer: Mask | None,
    layout: Layout,
    settings: Settings,
    place: Place,
    present: Mask,
) -> tuple[Minutes, tzinfo, list[str]]:
    """Each stamp in seconds since 1970, the zone to show them in, and warnings."""
    warnings = [stamps.note] if stamps.note else []
    asked = None if settings.timezone is None else find_zone(settings.timezone)
    times, seconds = np.divmod(stamps.days * 86400 + stamps.seconds, 60)
    if stamps.offset_minutes is not None:
        zone = asked or layout.usual_zone or clock.zone_of_offsets(times, stamps.offset_minutes)
        return (times - stamps.offset_minutes) * 60 + seconds, zone, warnings
    stated = layout.fixed_zone or asked or layout.usual_zone
    if stated is None:
        warnings.append(_ASSUMED_ZONE)
    zone = stated or MADRID
    instants, skipped = clock.localize(times, zone, summer, seconds)
    if (skipped & present).any():
        raise skipped_hour(skipped & present, times, zone, layout, place)
    return instants * 60 + seconds, asked or zone, warnings


def over_blank_rows(timeline: Timeline, present: Mask) -> Timeline:
    """For a column that keeps a longer step than its table, with blanks between its values."""
    step = timeline.step_minutes
    if step >= 60 or len(present) - present.sum() < PATTERN_ROWS or (timeline.widths > 1).any():
        return timeline
    rows = np.flatnonzero(present & (timeline.widths > 0))
    spans = row_lengths(timeline.slots[rows] * step, step, timeline.ends, longest=60) // step
    if not (spans > 1).any():
        return timeline
    first = timeline.slots[rows] - (spans - 1) * timeline.ends
    slots, widths = timeline.slots.copy(), timeline.widths.copy()
    slots[rows] = np.maximum(first, 0)
    widths[rows] = np.minimum(first + spans, len(timeline.index)) - slots[rows]
    warnings = (*timeline.warnings, _spread_note(spans, step))
    return replace(timeline, slots=slots, widths=widths, warnings=warnings)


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
        if numbers.min() > 0 and top * step < longest_day(stamps, zone):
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
        advice = "Correct it"
        common = int(np.gcd.reduce(np.diff(distinct(starts))))
        if common % 5 == 0 and len(starts) < PATTERN_ROWS:
            advice += f", or if rows are missing, add {setting('step_minutes', common)}"
        raise IrregularStampsError(
            f"{place(int(astray.argmax()))}: this time is off the {step}-minute step of the other "
            f"rows. {advice}"
        )
    widths = row_lengths(starts, step, ends) // step
    if (widths > 1).any():
        starts = starts - (widths - 1) * step * ends
        warnings.append(_spread_note(widths, step))
    first, last = starts.min(), (starts + widths * step).max()
    check_length((last - first) // step, starts, place)
    edges = np.arange(first, last + 1, step)
    index = clock.to_index(edges[:-1], zone)
    slots = (starts - first) // step
    return Timeline(edges, index, step, zone, slots, widths, tuple(warnings), ends)


def _spread_note(widths: Minutes, step: int) -> str:
    longer = widths[widths > 1]
    minutes = int(np.bincount(longer).argmax()) * step
    rows = count(len(longer), "hourly row" if minutes == 60 else f"{minutes}-minute row")
    return f"The step changes within the file: {rows} were spread over {step}-minute intervals."


def check_length(intervals: int, times: Minutes, place: Place) -> None:
    if intervals > MAX_INTERVALS:
        raise InputError(
            f"from {place(int(times.argmin()))} to {place(int(times.argmax()))} there are more "
            f"intervals than the limit of {MAX_INTERVALS:,}. Check those dates, or split the file"
        )
