"""The rules for duplicates and gaps."""

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.cells import Place
from peerwatt.files.numbers import Floats
from peerwatt.files.series.clock import DAY, to_clock, to_index
from peerwatt.files.series.settings import Duplicates, Fill
from peerwatt.files.series.steps import runs
from peerwatt.files.series.timeline import Grid, Timeline
from peerwatt.files.series.timeseries import Gap
from peerwatt.files.wording import count, setting

SHORT_GAP_MINUTES = 120
_WEEKS_SEARCHED = 8
_RULES = {
    "short": f"by a straight line, the rule for gaps of up to {SHORT_GAP_MINUTES // 60} hours",
    "linear": "by a straight line",
    "week": "from the same time in the nearest week",
    "zero": "with zeros",
}
_KEPT = {
    "identical": "with the same value, and counted once",
    "first": "and the first was kept",
    "last": "and the last was kept",
    "mean": "and their mean was kept",
}


def place_rows(
    values: Floats, timeline: Timeline, rule: Duplicates, place: Place
) -> tuple[Floats, int, str | None]:
    """One value an interval; how many rows repeat an interval; and a note on those."""
    rows = np.flatnonzero(~np.isnan(values) & (timeline.widths > 0))
    slots = timeline.slots[rows]
    if (timeline.widths > 1).any():
        widths = timeline.widths[rows]
        within = np.arange(widths.sum()) - np.repeat(widths.cumsum() - widths, widths)
        rows, slots = np.repeat(rows, widths), np.repeat(slots, widths) + within
    grid = np.full(len(timeline.index), np.nan)
    grid[slots] = values[rows]
    if np.count_nonzero(~np.isnan(grid)) == len(rows):
        return grid, 0, None

    by_slot = pd.Series(rows).groupby(slots)
    earliest = by_slot.transform("first").to_numpy()
    repeats = rows != earliest
    refused = repeats if rule == "refuse" else repeats & (values[rows] != values[earliest])
    if rule in ("identical", "refuse") and refused.any():
        at = int(refused.argmax())
        problem = (
            f"{place(int(rows[at]))} is a duplicate of {place(int(earliest[at]))}: both are for "
            f"{timeline.index[slots[at]].isoformat()}"
        ) + (", with different values" if rule == "identical" else "")
        if (values[rows] != values[earliest]).any():
            check_repeats(problem, len(np.unique(slots[repeats])), by_slot.ngroups)
        raise InputError(
            f'{problem}. Remove one, or add {setting("duplicates", "last")}, "first" or "mean"'
        )
    kept = pd.Series(values[rows]).groupby(slots).agg("first" if rule == "identical" else rule)
    grid[kept.index.to_numpy()] = kept.to_numpy()
    number = len(np.unique(rows[repeats]))
    note = (
        f"{count(number, 'duplicate row')}, from {place(int(rows[repeats.argmax()]))}: the time "
        f"came before, {_KEPT[rule]}. To refuse such files, add {setting('duplicates', 'refuse')}."
    )
    return grid, number, note


def check_repeats(problem: str, repeated: int, times: int) -> None:
    """Where most times repeat, the rows are no corrections, and keeping one would lose a series."""
    if repeated > max(times / 2, 2):
        raise InputError(
            f"{problem}. {repeated:,} of its {times:,} times repeat, so it may hold several "
            "series, such as imports and exports. Keep the rows of one, or add a column that names "
            "each row's series"
        )


def fill_gaps(grid: Floats, timeline: Grid, rule: Fill) -> Floats:
    missing = np.isnan(grid)
    if rule == "none" or not missing.any() or missing.all():
        return grid
    if rule == "zero":
        return np.where(missing, 0.0, grid)
    if rule == "week":
        return _from_nearest_week(grid, timeline)
    known = np.flatnonzero(~missing)
    holes = np.flatnonzero(missing[known[0] : known[-1]]) + known[0]
    if rule == "short":
        after = np.searchsorted(known, holes)
        minutes = (known[after] - known[after - 1] - 1) * timeline.step_minutes
        holes = holes[minutes <= SHORT_GAP_MINUTES]
    filled = grid.copy()
    filled[holes] = np.interp(holes, known, grid[known])
    return filled


def _from_nearest_week(grid: Floats, timeline: Grid) -> Floats:
    # By the clock, which habits follow, and not by 168 hours.
    clock = to_clock(timeline.index)
    known = pd.Series(grid, index=clock).dropna()
    known = known[~known.index.duplicated()]
    filled = grid.copy()
    for weeks in range(1, _WEEKS_SEARCHED + 1):
        for direction in (-1, 1):
            holes = np.isnan(filled)
            filled[holes] = known.reindex(clock[holes] + direction * weeks * 7 * DAY).to_numpy()
    return filled


def report_gaps(
    grid: Floats, filled: Floats, timeline: Grid, rule: Fill
) -> tuple[tuple[Gap, ...], str | None, str | None]:
    """The gaps, a note on what was filled, and a note on what stays open."""
    missing, still = np.isnan(grid), np.isnan(filled)
    spans = runs(missing)
    if not spans:
        return (), None, None
    bounds = np.array(spans)
    starts, ends = (to_index(timeline.edges[side], timeline.zone) for side in bounds.T)
    open_before = np.append(0, still.cumsum())
    closed = (open_before[bounds[:, 0]] == open_before[bounds[:, 1]]).tolist()
    gaps = tuple(map(Gap, starts, ends, closed))
    filled_note = open_note = None
    if (added := missing & ~still).any():
        filled_note = (
            f"Filled {count(int(added.sum()), 'missing interval')}, from "
            f"{timeline.index[int(added.argmax())].isoformat()}, {_RULES[rule]}. To leave gaps "
            f"open, add {setting('fill', 'none')}."
        )
    if still.any():
        open_note = (
            f"{count(closed.count(False), 'gap')} left open: "
            f"{count(int(still.sum()), 'interval')}, "
            f"from {timeline.index[int(still.argmax())].isoformat()}. To fill, add "
            f'{setting("fill", "week")}, "linear" or "zero".'
        )
    return gaps, filled_note, open_note
