"""Clock times and instants, both as whole minutes since 1970, and the way between them."""

import math
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peerwatt.files.calendars import MADRID, midnight
from peerwatt.files.cells import Mask

Minutes = NDArray[np.int64]

DAY = 1440
_EPOCH = datetime(1970, 1, 1)
_MINUTE = timedelta(minutes=1)


def to_minutes(stamp: pd.Timestamp) -> int:
    return int(stamp.timestamp() // 60)


def to_clock(index: pd.DatetimeIndex) -> Minutes:
    """What the clock of the index's zone shows."""
    return index.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64)


def to_index(instants: Minutes, zone: tzinfo) -> pd.DatetimeIndex:
    times = (instants * 60_000_000).astype("datetime64[us]")
    return pd.DatetimeIndex(times, name="start").tz_localize(UTC).tz_convert(zone)


def distinct(minutes: Minutes) -> Minutes:
    """Sorted, each once. Quicker than numpy.unique on rows that are nearly in order."""
    ordered = np.sort(minutes, kind="stable")
    return ordered[np.append(True, np.diff(ordered) > 0)] if len(ordered) else ordered


def _offset(clock: int, zone: tzinfo, fold: int = 0) -> int:
    offset = zone.utcoffset((_EPOCH + clock * _MINUTE).replace(fold=fold))
    assert offset is not None
    return offset // _MINUTE


def offsets(clock: Minutes, zone: tzinfo) -> tuple[Minutes, Minutes]:
    """Each clock time's UTC offset, before and after a change of the clocks.

    They differ only in an hour that repeats (before > after) or is skipped (before < after).
    """
    days = distinct(clock // DAY)
    day_of = np.searchsorted(days, clock // DAY)
    opening = np.array([_offset(day * DAY, zone) for day in days.tolist()])
    closing = np.array([_offset(day * DAY + DAY - 1, zone, 1) for day in days.tolist()])
    before, after = opening[day_of], opening[day_of]
    changing = (opening != closing)[day_of]
    times, time_of = np.unique(clock[changing], return_inverse=True)
    for fold, result in enumerate((before, after)):
        result[changing] = np.array([_offset(time, zone, fold) for time in times.tolist()])[time_of]
    return before, after


def midnights(days: Minutes, zone: tzinfo) -> Minutes:
    """The instant at which each day, counted from 1970, begins."""
    each = distinct(days)
    starts = (midnight(day, zone) for day in each.astype("datetime64[D]").tolist())
    minutes = np.array([math.ceil(start.timestamp() / 60) for start in starts], dtype=np.int64)
    return minutes[np.searchsorted(each, days)]


def day_edges(first: int, last: int, zone: tzinfo) -> Minutes:
    """The local midnights from the one at or before `first` to the one at or after `last`."""
    edges = midnights(np.arange(first // DAY - 2, last // DAY + 3), zone)
    return edges[np.searchsorted(edges, first, "right") - 1 : np.searchsorted(edges, last) + 1]


def localize(
    clock: Minutes, zone: tzinfo, summer: Mask | None = None, seconds: Minutes | None = None
) -> tuple[Minutes, Mask]:
    """The instants of clock times, and which of them the zone skips.

    In the hour that repeats, `summer` tells the two passes apart; failing that, the rows' order,
    for which rows within one minute need their `seconds` past it.
    """
    before, after = offsets(clock, zone)
    repeated = np.flatnonzero(before > after)
    if summer is not None:
        second = repeated[~summer[repeated]]
    else:
        if np.sign(np.diff(clock)).sum() < -len(clock) / 2:
            repeated = repeated[::-1]
        exact = clock[repeated] * 60 + (0 if seconds is None else seconds[repeated])
        second = repeated[_second_pass(exact)]
    instants = clock - before
    instants[second] = clock[second] - after[second]
    return instants, before < after


def _second_pass(seconds: Minutes) -> Mask:
    second = np.zeros(len(seconds), dtype=bool)
    for day in distinct(seconds // (60 * DAY)):
        rows = np.flatnonzero(seconds // (60 * DAY) == day)
        turns = np.flatnonzero(np.diff(seconds[rows]) <= 0)
        if len(turns) == 1:
            second[rows[turns[0] + 1 :]] = True
        elif len(turns):
            times = pd.Series(seconds[rows])
            second[rows] = times.groupby(times).cumcount().to_numpy() % 2 == 1
    return second


def zone_of_offsets(clock: Minutes, stated: Minutes) -> tzinfo:
    """A zone in which to show stamps that carry their own offsets."""
    if not stated.any():
        return UTC
    if _fits(clock, stated, MADRID):
        return MADRID
    if (stated == stated[0]).all():
        return timezone(int(stated[0]) * _MINUTE)
    for name in ("Atlantic/Canary", "Europe/Athens"):
        if _fits(clock, stated, ZoneInfo(name)):
            return ZoneInfo(name)
    return UTC


def _fits(clock: Minutes, stated: Minutes, zone: tzinfo) -> bool:
    before, after = offsets(clock, zone)
    return bool(((stated == before) | (stated == after)).all())
