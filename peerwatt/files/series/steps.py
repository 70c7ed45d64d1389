"""The step of a file's rows, and the stretches where it is longer."""

import math

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.cells import Mask
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.wording import setting

# So many rows do not go missing at even distances by chance: the step has changed.
PATTERN_ROWS = 22
_SHORTEST_RUN = 3


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The first position of each run of true values, and the position after it."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(bounds[::2].tolist(), bounds[1::2].tolist(), strict=True))


def find_step(times: Minutes, usual: int | None) -> int:
    """The longest step that every steady stretch of rows is a multiple of."""
    distances = np.diff(distinct(times))
    steps, counts = np.unique(distances, return_counts=True)
    if usual is not None and not (steps % usual).any() and (counts.sum() < 3 or steps[0] == usual):
        return usual
    if not len(steps):
        raise InputError(
            f"one time alone does not show the step. Add {setting('step_minutes', 60)}"
        )
    step = int(steps[counts.argmax()])
    finer = (step % steps == 0) & (counts >= PATTERN_ROWS)
    step = int(steps[finer][0]) if finer.any() else step
    if len(steps) > 1:
        steady = set(distances[_run_lengths(distances) >= _SHORTEST_RUN].tolist())
        common = math.gcd(step, *steady)
        # Steps of 10 and 11 minutes are a clock that drifts, not a file of minutes.
        step = common if common in steady or common % 5 == 0 else step
    if abs(step - DAY) <= 60:
        return DAY
    if step > DAY:
        advice = "Export it by the day, or finer"
        if len(distances) < _SHORTEST_RUN:
            advice = f"If rows are missing, add their length, such as {setting('step_minutes', 60)}"
        raise InputError(
            f"its rows are {step / DAY:.0f} days apart, and the longest step is one day. {advice}"
        )
    return step


def row_lengths(starts: Minutes, step: int, ends: bool, longest: int = DAY) -> Minutes:
    """The minutes that each row stands for: `step`, or more in a stretch of a longer step."""
    # A stamp at the end reaches back as one at the start reaches forward.
    moments = -starts if ends else starts
    times = distinct(moments)
    distances = np.diff(times)
    if (distances == step).all():
        return np.full_like(starts, step)
    run = _run_lengths(distances)
    skipped_rows = run * (distances // step - 1)
    longer = (distances > step) & (distances <= longest) & (run >= _SHORTEST_RUN)
    longer &= (skipped_rows >= PATTERN_ROWS) | (4 * run >= len(distances))
    if not (distances == step).any() and len(np.unique(distances[longer])) == 1:
        # The user has named a step that the rows never show. Only hours are taken to span it.
        longer &= (distances == 60) & (run >= PATTERN_ROWS)
    if not longer.any():
        return np.full_like(starts, step)

    # A row beside a gap takes the step of the rows before it, or else of those after it.
    known = np.flatnonzero(longer | (distances == step))
    following = np.searchsorted(known, np.arange(len(times)), "right")
    before = distances[known[np.maximum(following - 1, 0)]]
    after = distances[known[np.minimum(following, len(known) - 1)]]
    room, behind = np.append(distances, DAY), np.append(0, distances)
    joins_next = (before == step) & (room > step) & ((room == after) | (behind == after))
    lengths = np.where(joins_next, after, before)
    long_day = (lengths == DAY) & (room == DAY + 60)
    lengths = np.where(long_day, room, np.minimum(lengths, room))
    return lengths[np.searchsorted(times, moments)]


def _run_lengths(values: Minutes) -> Minutes:
    """For each value, how many equal ones stand together with it."""
    lengths = np.diff(np.flatnonzero(np.diff(values, prepend=-1, append=-1)))
    return np.repeat(lengths, lengths)
