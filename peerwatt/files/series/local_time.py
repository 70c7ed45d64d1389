"""Stamps without an offset as instants, through the changes of the clocks."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID
from peerwatt.files.cells import Mask, Place
from peerwatt.files.series import clock
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.stamps import Stamps
from peerwatt.files.wording import setting


def interval_starts(
    stamps: Stamps,
    times: Minutes,
    summer: Mask | None,
    zone: tzinfo,
    step: int,
    ends: bool,
    warnings: list[str],
) -> tuple[Minutes, Mask]:
    """Interval starts under the convention that fits the changes of the clocks, and rows in none.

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
        or (ends and elapsed.max() == longest_day(stamps, zone))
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
    moves = np.sign(np.diff(times))
    shuffled = min((moves > 0).sum(), (moves < 0).sum()) > len(times) / 10
    if shuffled and summer is None and len(distinct(starts)) > len(distinct(times)):
        warnings.append(
            "The rows are in no order, so in the hour that repeats when the clocks go back, the "
            "earlier row was taken as summer time."
        )
    return starts, skipped


def _faults(starts: Minutes, skipped: Mask, step: int) -> tuple[int, int, int]:
    unique = distinct(starts)
    return int(skipped.sum()), len(starts) - len(unique), int((np.diff(unique) != step).sum())


def longest_day(stamps: Stamps, zone: tzinfo) -> int:
    """In minutes, up to 24 hours: less only for a file of the one day that spring shortens."""
    days = distinct(stamps.days)
    return min(DAY, int((clock.midnights(days + 1, zone) - clock.midnights(days, zone)).max()))


def skipped_hour(
    skipped: Mask, times: Minutes, zone: tzinfo, layout: Layout, place: Place
) -> InputError:
    """The error for a row that the clocks skip. It names only zones that the stamps can be in."""
    row = int(skipped.argmax())
    problem = f"{place(row)}: this hour does not exist on that day in {zone}. Correct or remove it"
    # A stamp may be the end of the interval that is skipped.
    before, after = clock.offsets(times[row] - np.arange(2), zone)
    first, second = clock.offsets(times, zone)
    autumn = times[first > second]
    repeats = len(autumn) - len(distinct(autumn)) > 0 and len(distinct(times)) > 0.9 * len(times)
    if layout.fixed_zone is not None or repeats or not (before < after).any():
        return InputError(problem)
    if layout.usual_zone is MADRID:
        return InputError(
            f"{problem}. In the Canaries, add {setting('timezone', 'Atlantic/Canary')}"
        )
    choices = setting("timezone", "UTC")
    if (winter := int(before.min())) and winter % 60 == 0:
        choices += f', or "Etc/GMT{-winter // 60:+}" for winter time all year'
    return InputError(
        f"{problem}. If the file's clock is another country's, add that zone. Only if it never "
        f"changes for summer, add {choices}"
    )


def with_midnight_settled(stamps: Stamps, warnings: list[str]) -> Stamps:
    """For a source whose hours end at 24:00, a file that has 00:00 instead."""
    midnight = stamps.seconds == 0
    if stamps.numbered or midnight.all() or not midnight.any() or stamps.seconds.max() >= 86400:
        return stamps
    problem = "The file has rows at 00:00 and none at 24:00, and sources differ on what that means."
    late = stamps.seconds >= 23 * 3600
    neighbours = (midnight[1:] & late[:-1]) | (midnight[:-1] & late[1:])
    same_date = np.diff(stamps.days)[neighbours] == 0
    first_day, last_day = (stamps.days == day for day in (stamps.days.min(), stamps.days.max()))
    advice = ""
    if 2 * same_date.sum() <= len(same_date):
        if not midnight[first_day].any() or midnight[last_day].all():
            warnings.append(f"{problem} Each was read as the end of the day before its date.")
            return stamps
        advice = (
            f" If it ends the day before, add {setting('stamps', 'end')}; if it begins its date, "
            '"start".'
        )
    warnings.append(f"{problem} Each was read as the last interval of its date.{advice}")
    return replace(stamps, seconds=np.where(midnight, 86400, stamps.seconds))
