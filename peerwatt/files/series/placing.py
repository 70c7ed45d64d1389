"""Decide what a column's readings stand for, and put them on a grid of intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.cells import Mask, matching
from peerwatt.files.numbers import Floats, missing_cells
from peerwatt.files.series.choosing import Rows
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.counters import Likeness, likeness
from peerwatt.files.series.layout import Columns, Layout
from peerwatt.files.series.repair import place_rows
from peerwatt.files.series.samples import place_samples
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.stamps import Stamps, parse_stamps
from peerwatt.files.series.timeline import (
    Grid,
    IrregularStampsError,
    Timeline,
    build_timeline,
    over_blank_rows,
    row_instants,
)
from peerwatt.files.series.units import Unit
from peerwatt.files.wording import setting

Readings = Literal["interval", "counter", "instant"]

_SUMMER = r"(?i)^\s*(1|v|s|true)"
_ZERO = r"^\s*0+(?:[.,]0*)?\s*$"
_GLANCE_ROWS = 200
_AS_COUNTER = setting("readings", "counter")
_AS_INTERVALS = setting("readings", "interval")


@dataclass(frozen=True)
class Placing:
    """`place` gives a column's value for each interval, its duplicate rows, and warnings."""

    grid: Grid
    place: Callable[[Floats, Unit], tuple[Floats, int, list[str]]]
    warnings: tuple[str, ...]


def counter_likeness(rows: Rows, numbers: Floats, layout: Layout, settings: Settings) -> Likeness:
    stamps = _table_stamps(rows, layout, settings)

    def among(chosen: slice) -> Likeness:
        positions = chosen if rows.chosen is None else rows.chosen[chosen]
        seconds = stamps.days[positions] * 86400 + stamps.seconds[positions]
        if stamps.offset_minutes is not None:
            seconds -= stamps.offset_minutes[positions] * 60
        return likeness(numbers[chosen], seconds)

    # Most columns go up and down from their first rows on, which saves a look at the rest.
    changes = np.diff(numbers[:_GLANCE_ROWS])
    wavers = min((changes > 0).sum(), (changes < 0).sum()) > _GLANCE_ROWS / 5
    if wavers and among(slice(_GLANCE_ROWS)) == Likeness.UNLIKE:
        return Likeness.UNLIKE
    return among(slice(None))


def choose_readings(
    columns: Columns,
    unit: Unit,
    looks: Mapping[int, Likeness],
    name: str,
    layout: Layout,
    settings: Settings,
) -> tuple[Readings, str | None]:
    """What the readings are, and a warning if that is a guess. `looks` covers the extras too."""
    is_energy = unit.kind == "energy"
    if settings.readings == "counter" and not is_energy:
        raise InputError(
            f"{name!r:.60} is in {unit.name}, and a running total must be energy. Correct unit "
            "(--unit), or remove readings (--readings)"
        )
    if settings.readings == "instant" and is_energy:
        raise InputError(
            f"{name!r:.60} is energy, which has no value at an instant. For a running total, use "
            + _AS_COUNTER
        )
    if settings.readings is not None:
        return settings.readings, None
    if not is_energy:
        return layout.readings or "interval", None
    if set(columns) <= set(layout.counters):
        return "counter", None
    least, most = min(looks[i] for i in columns), max(looks[i] for i in columns)
    if least == Likeness.UNLIKE and (layout.readings == "instant" or most == Likeness.CERTAIN):
        raise InputError(
            f"{name!r:.60} rises and falls, so it is unclear what it holds. For a running total, "
            f"add {_AS_COUNTER}; for the energy of each interval, {_AS_INTERVALS}"
        )
    if layout.readings == "instant":
        return "counter", None
    # Imports stand still through a sunny day, and the exports beside them show what they are.
    if layout.readings is None and least > Likeness.UNLIKE and Likeness.CERTAIN in looks.values():
        return "counter", (
            f"{name!r:.60} was read as a meter's running total, as it keeps rising. If it is the "
            f"energy of each interval, add {_AS_INTERVALS}."
        )
    if most >= Likeness.LIKELY:
        return "interval", (
            "The values look like a meter's running total, but were read as the energy of each "
            f"interval. If they are a running total, add {_AS_COUNTER}."
        )
    return "interval", None


def place_intervals(
    rows: Rows, present: Mask, unit: Unit, may_count: bool, layout: Layout, settings: Settings
) -> Placing:
    try:
        shared = _timeline(rows, layout, settings)
    except IrregularStampsError as error:
        advice = ""
        if unit.kind != "energy":
            advice = f". If each value holds until the next, add {setting('readings', 'instant')}"
        elif may_count:
            advice = f". If the values are a running total, add {_AS_COUNTER}"
        raise InputError(f"{error}{advice}") from None
    # Filling between the values of a longer step would multiply their energy.
    own = shared if settings.fill in ("none", "zero") else over_blank_rows(shared, present)

    def place(numbers: Floats, unit: Unit) -> tuple[Floats, int, list[str]]:
        timeline = own if own is shared or np.isnan(numbers[~present]).all() else shared
        values = unit.scaled(numbers)
        if unit.kind == "power":
            values = values * (np.diff(timeline.edges)[timeline.slots] / 60)
        elif unit.kind == "energy":
            values = values / np.maximum(timeline.widths, 1)
        grid, duplicates, note = place_rows(values, timeline, settings.duplicates, rows.place)
        return grid, duplicates, [] if note is None else [note]

    return Placing(own, place, own.warnings)


def place_instants(rows: Rows, present: Mask, layout: Layout, settings: Settings) -> Placing:
    stamps, summer = _stamps(rows, layout, settings)
    if stamps.numbered or stamps.spans or (settings.stamps or layout.stamps) == "start":
        # The row names an interval, and a total is known once that has ended.
        timeline = _timeline(rows, layout, settings.model_copy(update={"step_minutes": None}))
        closing = timeline.widths * (settings.readings != "instant")
        times = timeline.edges[timeline.slots + closing] * 60
        zone, warnings = timeline.zone, list(timeline.warnings)
    else:
        times, zone, warnings = row_instants(stamps, summer, layout, settings, rows.place, present)
    samples, notes = place_samples(times, present, zone, settings, rows.place)

    def place(numbers: Floats, unit: Unit) -> tuple[Floats, int, list[str]]:
        return (samples.counted if unit.kind == "energy" else samples.held)(numbers, unit)

    return Placing(samples.grid, place, (*warnings, *notes))


def _table_stamps(rows: Rows, layout: Layout, settings: Settings) -> Stamps:
    table = rows.table
    return table.once(
        ("stamps", layout.date, layout.hour, settings.date_order),
        lambda: parse_stamps(
            table.columns[layout.date],
            None if layout.hour is None else table.columns[layout.hour],
            table.place,
            settings.date_order,
            layout.date_order,
        ),
    )


def _stamps(rows: Rows, layout: Layout, settings: Settings) -> tuple[Stamps, Mask | None]:
    stamps = _table_stamps(rows, layout, settings)
    summer = None if layout.summer is None else matching(rows.cells(layout.summer), _SUMMER)
    return stamps if rows.chosen is None else stamps.take(rows.chosen), summer


def _timeline(rows: Rows, layout: Layout, settings: Settings) -> Timeline:
    table = rows.table

    def placeholders(positions: Minutes) -> Mask:
        chosen = positions if rows.chosen is None else rows.chosen[positions]
        empty = np.ones(len(chosen), dtype=bool)
        for column in layout.choices:
            cells = table.texts(column, chosen)
            # A table with a column for each time of day has to put something in every one.
            empty &= missing_cells(cells) | (matching(cells, _ZERO) & ("days" in table.facts))
        return empty

    def build() -> Timeline:
        stamps, summer = _stamps(rows, layout, settings)
        # Supply points of one file mostly have the same stamps, and then share the work.
        parts = (stamps.days, stamps.seconds, stamps.offset_minutes, summer)
        same = tuple(None if part is None else part.tobytes() for part in parts)

        def new() -> Timeline:
            return build_timeline(stamps, summer, layout, settings, rows.place, placeholders)

        timeline = table.once(("timeline", same, key), new)
        # What one supply point leaves blank, another may fill.
        left_out = np.flatnonzero(timeline.widths == 0)
        return new() if len(left_out) and not placeholders(left_out).all() else timeline

    key = (
        layout.date,
        settings.date_order,
        settings.timezone,
        settings.stamps,
        settings.step_minutes,
    )
    return table.once(("timeline of", rows.label, key), build)
