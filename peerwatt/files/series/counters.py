"""Running totals: telling one from energy by interval, and the energy between its readings."""

from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from peerwatt.files.cells import Mask, Place
from peerwatt.files.numbers import Floats
from peerwatt.files.wording import count

Seconds = NDArray[np.int64]

_HOUR = 3600
# No load or plant rises for this long without a fall.
_LONG_RISE = 20 * _HOUR
# A reading this many times its usual change is a total: no load is so steady.
_TOWERING = 1000
_HIGH = 150
_ALOFT = 10
_GLITCH = 20  # times the usual rise
_GLITCH_LEVELS = 3  # the most faulty values in a row
_LEAP = 100
_DIP = 0.9  # a fall to less than this share is no rounding or correction


class Likeness(IntEnum):
    """How much a column looks like a running total."""

    UNLIKE = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3


def likeness(values: Floats, seconds: Seconds) -> Likeness:
    """`seconds` are the rows' times on the file's clock, in the file's order."""
    known = ~np.isnan(values)
    # Some loggers write -1 or -9999 for a reading that failed.
    if (values < 0).sum() <= known.sum() / 10:
        known &= values >= 0
    values, seconds = values[known], seconds[known]
    if len(values) < 2:
        return Likeness.POSSIBLE
    moves = np.diff(seconds)
    # Sorting would mix the two passes of the hour that repeats in autumn.
    if moves.min() < -_HOUR or moves.sum() < 0:
        backwards = moves.max() <= _HOUR and moves.sum() < 0
        values = values[::-1] if backwards else values[np.argsort(seconds, kind="stable")]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if values.min() < 0 or not len(rises):
        return Likeness.UNLIKE if falls or values.min() < 0 else Likeness.POSSIBLE
    usual = _middle(rises)
    height = values[np.argmax(values > 0)] / usual
    steep = values[1:] < _DIP * values[:-1]
    resets = int((steep & (values[1:] <= 2 * rises.max())).sum())
    new_meters, dips = int(steep.sum()) - resets, falls - int(steep.sum())
    if new_meters > (height >= _HIGH) or resets > len(rises) / 5 or dips > len(rises) / 20:
        # A net meter's total falls while it exports.
        return Likeness.LIKELY if height >= _TOWERING and len(rises) >= 6 else Likeness.UNLIKE
    if height >= _TOWERING and len(rises) >= 3:
        return Likeness.CERTAIN
    # A ramp of equal steps is as likely to be a made-up load.
    uneven = np.isclose(changes, usual, rtol=1e-3, atol=0).mean() < 0.75
    enough = len(rises) >= (5 if height >= _HIGH else 12) and len(rises) >= len(changes) / 20
    if enough and (uneven or height >= _HIGH) and np.ptp(seconds) >= _LONG_RISE:
        return Likeness.CERTAIN
    # A charger's or a heater's total stands still between bursts. A made-up load steps singly.
    bursts = int(((changes[1:] > 0) & (changes[:-1] > 0)).sum())
    only_rises = not falls and uneven and np.ptp(seconds) >= 2 * _LONG_RISE
    if only_rises and bursts >= 3 and len(rises) < len(changes) / 2:
        return Likeness.CERTAIN
    if only_rises and bursts >= 2 and height >= _ALOFT:
        return Likeness.LIKELY
    long_ramp = len(rises) >= 20 * (resets + 1)
    climbs = uneven and len(rises) >= (12 if falls else 6)
    if (height >= _HIGH and len(rises) >= 2) or climbs or long_ramp:
        return Likeness.LIKELY
    return Likeness.POSSIBLE


def without_resets(
    readings: Floats, times: Seconds, place: Place
) -> tuple[Floats, Mask, list[str]]:
    """The total since the first reading, at the readings kept; which those are; and what was met.

    `readings` are in order of time, and `place` takes a position among them.
    """
    kept = ~_glitches(readings)
    rows = np.flatnonzero(kept)
    values, elapsed = readings[kept], np.diff(times[kept])
    changes = np.diff(values)
    surges = _surges(changes, elapsed)
    # A sensor that begins at 0 and then reports the meter's total has counted no energy.
    leaps = surges & (changes > np.abs(values[:-1]))
    rising = (changes > 0) & ~leaps
    credible = np.zeros(len(changes))
    if rising.any():
        pace = changes[rising].sum() / elapsed.sum()
        credible = 2 * np.maximum(changes[rising].max(), pace * elapsed)
    resets = (values[1:] < _DIP * values[:-1]) & (values[1:] >= 0) & (values[1:] <= credible)
    unknown = leaps | (~resets & (-changes > credible))
    dips = (changes < 0) & ~resets & ~unknown
    energy = np.where(resets, values[1:], np.where(unknown, 0.0, changes))

    notes = []
    if not kept.all():
        notes.append(
            f"Left out {count(int((~kept).sum()), 'reading')} off the course of the running "
            f"total, from {place(int(kept.argmin()))}."
        )
    for found, what, meaning in (
        (resets, "starts again from zero", "What it counted just before is not in the file."),
        (unknown, "jumps", "As when a meter is replaced, the energy there counts as 0."),
        (
            surges & ~leaps,
            f"rises over {_LEAP} times faster than usual",
            "That counts as energy. If the meter was replaced there, split the file.",
        ),
        (dips, "falls", "The falls count as negative energy."),
    ):
        if found.any():
            notes.append(
                f"The running total {what} {count(int(found.sum()), 'time')}, from "
                f"{place(int(rows[found.argmax() + 1]))}. {meaning}"
            )
    return np.append(0.0, energy.cumsum()), kept, notes


def _middle(values: Floats) -> float:
    """The lower median, which one wild value among two does not move."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def _glitches(values: Floats) -> Mask:
    """Readings that leave the total and come straight back, as the 0 of a sensor that restarts."""
    fresh = np.diff(values, prepend=np.nan) != 0
    levels = values[fresh]
    changes = np.diff(levels)
    wrong = np.zeros(len(levels), dtype=bool)
    if (changes > 0).any():
        far = _GLITCH * _middle(changes[changes > 0])
        for length in range(1, _GLITCH_LEVELS + 1):
            rest = np.flatnonzero(~wrong)
            wrong[rest] = _excursions(levels[rest], length, far)
    return np.asarray(wrong[fresh.cumsum() - 1])


def _excursions(levels: Floats, length: int, far: float) -> Mask:
    """Runs of `length` levels, all far from the course between the two on either side."""
    wrong = np.zeros(len(levels), dtype=bool)
    if len(levels) < length + 2:
        return wrong
    windows = sliding_window_view(levels, length + 2)
    before, inner, after = windows[:, :1], windows[:, 1:-1], windows[:, -1:]
    resumes = (after >= before) & (before > 0)
    away = np.abs(inner - before) > np.maximum(far, after - before)
    firsts = np.flatnonzero((resumes & away & ((inner < before) | (inner > after))).all(axis=1)) + 1
    for offset in range(length):
        wrong[firsts + offset] = True
    # Between two zeros, it is the zeros that are wrong.
    if length == 1:
        wrong[1:-1] &= ~((levels[1:-1] > levels[2:]) & wrong[:-2] & wrong[2:])
    return wrong


def _surges(changes: Floats, elapsed: Seconds) -> Mask:
    """Rises far above both the usual one and the next."""
    rising = np.flatnonzero(changes > 0)
    surges = np.zeros(len(changes), dtype=bool)
    if len(rising) > 1:
        rises, spans = changes[rising], elapsed[rising]
        expected = np.maximum(_middle(rises), _middle(rises / spans) * spans)
        following = np.append(rises[1:], rises[-2])
        surges[rising] = rises > _LEAP * np.maximum(expected, following)
    return surges
