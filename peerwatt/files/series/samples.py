"""Readings taken at instants, however irregular, as values for regular intervals."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.cells import Mask, Place
from peerwatt.files.numbers import Floats
from peerwatt.files.series import clock
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.series.counters import Seconds, without_resets
from peerwatt.files.series.repair import SHORT_GAP_MINUTES, check_repeats
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.timeline import Grid, check_length
from peerwatt.files.series.units import Unit
from peerwatt.files.wording import count, setting

# A reading this close to an interval's edge, as a share of the step, is taken to be on it.
_NEAR = 0.05


@dataclass(frozen=True)
class Samples:
    """`times` holds each row's instant, in seconds since 1970, and `span` the first and last."""

    times: Seconds
    span: tuple[int, int]
    grid: Grid
    settings: Settings
    place: Place

    def counted(self, totals: Floats, unit: Unit) -> tuple[Floats, int, list[str]]:
        """Energy by interval from a running total, the rows that repeat a time, and warnings."""
        rows, duplicates = self._in_order(np.flatnonzero(~np.isnan(totals)), totals)
        if len(rows) < 2:
            return np.full(len(self.grid.index), np.nan), duplicates, []
        times = self.times[rows]
        total, kept, notes = without_resets(totals[rows], times, lambda i: self.place(rows[i]))
        rows, times = rows[kept], times[kept]
        if (silent := self._silences(times) & (np.diff(total) != 0)).any():
            notes.append(
                f"{self._told(silent, rows, times)} The energy of each is known from the total, "
                "and was spread evenly."
            )
        edges = self._edges()
        # Differences of large totals carry the noise of their last digits.
        energy = unit.scaled(np.diff(np.interp(edges, times, total).round(9)).round(9)) + 0.0
        energy[(edges[1:] <= times[0]) | (edges[:-1] >= times[-1])] = np.nan
        return energy, duplicates, notes

    def held(self, values: Floats, unit: Unit) -> tuple[Floats, int, list[str]]:
        """The same for a power or a price, which holds until the next row. A blank ends it."""
        rows, duplicates = self._in_order(np.arange(len(values)), values)
        times, levels = self.times[rows], values[rows][:-1]
        known, edges = ~np.isnan(levels), self._edges()

        def by_interval(rates: Floats) -> Floats:
            integral = np.append(0.0, (rates * np.diff(times)).cumsum())
            return np.asarray(np.diff(np.interp(edges, times, integral)))

        covered, lengths = by_interval(known.astype(np.float64)), np.diff(edges)
        means = by_interval(np.where(known, levels, 0.0)) / np.maximum(covered, 1)
        means = unit.scaled(np.where(covered >= lengths / 2, means.round(9), np.nan))
        notes = []
        if (silent := self._silences(times) & known & (levels != 0)).any():
            notes.append(f"{self._told(silent, rows, times)} The last value was held through each.")
        return (means * lengths / 3600 if unit.kind == "power" else means), duplicates, notes

    def _edges(self) -> Seconds:
        """The grid's edges, with the outer two at the first and last readings."""
        edges = self.grid.edges * 60
        edges[[0, -1]] = self.span
        return edges

    def _in_order(self, rows: Minutes, values: Floats) -> tuple[Minutes, int]:
        """One row for each time. A sensor can change twice in a second, so the last one counts."""
        rows = rows[np.argsort(self.times[rows], kind="stable")]
        repeats = np.diff(self.times[rows]) == 0
        if not repeats.any():
            return rows, 0
        earlier, later = rows[:-1][repeats], rows[1:][repeats]
        differing = np.abs(values[earlier] - values[later]) > 0
        rule = self.settings.duplicates
        if rule == "refuse" or (rule == "identical" and differing.any()):
            at = int(differing.argmax())
            problem = f"{self.place(later[at])} has the time of {self.place(earlier[at])}"
            check_repeats(problem, int(differing.sum()), len(rows) - len(later))
            if rule == "refuse":
                raise InputError(f"{problem}. Remove one")
        kept = np.append(True, ~repeats) if rule == "first" else np.append(~repeats, True)
        return rows[kept], len(later)

    def _silences(self, times: Seconds) -> Mask:
        return np.diff(times) > 60 * max(SHORT_GAP_MINUTES, 1.5 * self.grid.step_minutes)

    def _told(self, silent: Mask, rows: Minutes, times: Seconds) -> str:
        lengths = np.diff(times) * silent
        return (
            f"The readings pause {count(int(silent.sum()), 'time')}, for up to "
            f"{lengths.max() / 3600:,.0f} hours (after {self.place(rows[lengths.argmax()])})."
        )


def place_samples(
    times: Seconds, present: Mask, zone: tzinfo, settings: Settings, place: Place
) -> tuple[Samples, list[str]]:
    """Intervals, counted from local midnight, from the first row with a value to the last."""
    moments = distinct(times[present])
    if len(moments) < 2:
        raise InputError("needs readings at two times or more. Export a longer period")
    first, last = int(moments[0]), int(moments[-1])
    distances = np.diff(moments)
    step = settings.step_minutes or _step(distances)
    rows = np.flatnonzero(present)
    check_length((last - first) // (60 * step), times[rows], lambda i: place(rows[i]))
    edges = clock.day_edges(first // 60, -(-last // 60), zone)
    if step != DAY:
        opening = first // 60 - (first // 60 - edges[0]) % step
        edges = np.arange(opening, -(-last // 60) + step, step)
    near = _NEAR * step * 60
    if len(edges) > 2 and edges[1] * 60 - first <= near:
        edges = edges[1:]
    if len(edges) > 2 and last - edges[-2] * 60 <= near:
        edges = edges[:-1]
    notes = []
    if settings.step_minutes is None and ((moments - edges[0] * 60) % (min(step, 60) * 60)).any():
        notes.append(
            f"The readings fall at irregular times, and were put on a {step}-minute step. For "
            f"another, add {setting('step_minutes', 60 if step != 60 else 15)}."
        )
    if first - edges[0] * 60 > near or edges[-1] * 60 - last > near:
        notes.append(f"The data cover only part of the first or last {step} minutes.")
    grid = Grid(edges, clock.to_index(edges[:-1], zone), step, zone)
    return Samples(times, (first, last), grid, settings, place), notes


def _step(distances: Seconds) -> int:
    """The readings' own step if they keep one; else quarter-hours, hours or days."""
    usual = int(np.median(distances))
    if usual >= 20 * 3600:
        return DAY
    if usual % 60 == 0 and DAY % (usual // 60) == 0 and not (distances % usual).any():
        return usual // 60
    return 15 if usual <= 20 * 60 else 60
