"""From a table and its layout to the series that the settings ask for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.cells import matching
from peerwatt.files.numbers import Floats
from peerwatt.files.series.choosing import Rows, choose_columns, choose_rows, sum_name
from peerwatt.files.series.counters import Likeness
from peerwatt.files.series.layout import Columns, Layout
from peerwatt.files.series.placing import (
    Placing,
    choose_readings,
    counter_likeness,
    place_instants,
    place_intervals,
)
from peerwatt.files.series.repair import fill_gaps, report_gaps
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.table import Table
from peerwatt.files.series.timeseries import TimeSeries, Topic
from peerwatt.files.series.units import Unit
from peerwatt.files.series.values import choose_unit, read_numbers, stated_unit
from peerwatt.files.wording import count, listing, setting


@dataclass(frozen=True)
class _Column:
    position: int
    name: str
    numbers: Floats
    unit: Unit


def extract(table: Table, layout: Layout, settings: Settings) -> TimeSeries:
    notes, warnings = list(layout.notes), list(table.notes)
    rows, wanted = choose_rows(table, layout, settings, warnings)
    chosen = choose_columns(table, layout, wanted)
    name = sum_name(table, chosen)
    topics: dict[str, Topic] = {}
    others = [table.names[i] for i in layout.choices if i not in chosen] if wanted is None else []
    if wanted is None and len(layout.choices) > 1:
        notes.append(f"Read {name!r:.160}.")
    if others:
        notes.append(f"For one of {listing(others)}, add {setting('column', others[0])}.")
        topics[notes[-1]] = "other columns"

    parts = _parts(rows, chosen, layout, settings, warnings)
    unit = parts[0].unit
    is_import = set(chosen) in ({*layout.default}, {*layout.imports}) and unit.kind != "level"
    companions = {
        key: _parts(rows, columns, layout, settings, warnings, unit)
        for key, columns in (layout.extras.items() if is_import else ())
    }
    present = np.logical_or.reduce([~np.isnan(part.numbers) for part in parts])
    placing, doubt = _placing(rows, parts, companions, present, layout, settings, warnings)
    grid = placing.grid
    warnings += placing.warnings
    # Registers that came a row each take turns, so their blanks say nothing.
    blanks = [] if "registers" in table.facts else warnings
    values, duplicates = _added(parts, placing, warnings, blanks)
    if np.isnan(values).all():
        raise InputError(f"column {name!r:.60} has too few readings to fill one interval")
    filled = fill_gaps(values, grid, settings.fill)
    gaps, filled_note, open_note = report_gaps(values, filled, grid, settings.fill)
    warnings += filter(None, [filled_note, open_note, _marked_doubtful(rows, layout), doubt])
    if open_note is not None:
        topics[open_note] = "open gaps"

    extras = {}
    for key, columns in companions.items():
        if not columns:
            continue
        extra = _added(columns, placing, warnings, blanks)[0]
        blank = np.isnan(extra) & ~np.isnan(values)
        if blank.any() and settings.fill != "none":
            extra = np.where(blank, 0.0, extra)
            notes.append(_blank_note(" + ".join(column.name for column in columns), blank.sum()))
        extras[key] = pd.Series(fill_gaps(extra, grid, settings.fill), index=grid.index, name=key)

    read = {*chosen, *(i for key in companions for i in layout.extras[key])}
    warnings = list(dict.fromkeys(warnings))
    return TimeSeries(
        values=pd.Series(filled, index=grid.index, name=name),
        step_minutes=grid.step_minutes,
        unit=unit.result,
        gaps=gaps,
        extras=extras,
        notes=(*warnings, *notes),
        warnings=tuple(warnings),
        layout=layout.name,
        column=f"{name} of {rows.label}" if rows.label else name,
        file_unit=unit.name,
        rows=int(present.sum()) - duplicates,
        total=float(np.nansum(values)),
        duplicates=duplicates,
        topics=topics,
        unread_columns=tuple(table.names[i] for i in layout.choices if i not in read),
    )


def _parts(
    rows: Rows,
    columns: Columns,
    layout: Layout,
    settings: Settings,
    warnings: list[str],
    import_unit: Unit | None = None,
) -> list[_Column]:
    """Those of the columns that hold something. `import_unit` is given for an extra."""
    parts = []
    for column in columns:
        numbers = read_numbers(rows, column, layout, settings, warnings)
        if np.isnan(numbers).all():
            continue
        if import_unit is None:
            unit = choose_unit(rows, column, layout, settings, warnings)
        else:
            unit = stated_unit(rows, column, layout) or import_unit
        parts.append(_Column(column, rows.table.names[column], numbers, unit))
    if not parts and import_unit is None:
        name = sum_name(rows.table, columns)
        raise InputError(f"column {name!r:.60} is empty. Choose another with column (--column)")
    if len({(part.unit.kind, part.unit.result) for part in parts}) > 1:
        units = listing([part.unit.name for part in parts])
        raise InputError(f"columns in {units} cannot be added. Choose with column (--column)")
    return parts


def _placing(
    rows: Rows,
    parts: list[_Column],
    companions: dict[str, list[_Column]],
    present: np.ndarray,
    layout: Layout,
    settings: Settings,
    warnings: list[str],
) -> tuple[Placing, str | None]:
    """How the rows become intervals, and any doubt of it. Drops companions that do not fit."""
    unit, name = parts[0].unit, " + ".join(part.name for part in parts)
    beside = [column for columns in companions.values() for column in columns]
    looks: Mapping[int, Likeness] = {
        column.position: counter_likeness(rows, column.numbers, layout, settings)
        for column in (*parts, *beside)
        if column.unit.kind == "energy" and settings.readings is None
    }
    positions = tuple(part.position for part in parts)
    readings, doubt = choose_readings(positions, unit, looks, name, layout, settings)
    misfit = Likeness.UNLIKE if readings == "counter" else Likeness.CERTAIN
    for key, columns in list(companions.items()):
        if layout.readings is None and any(looks.get(c.position) == misfit for c in columns):
            del companions[key]
            warnings.append(
                f"Left out {columns[0].name!r:.60}: of it and {name!r:.60}, only one is a running "
                "total. Read it by itself, with column (--column)."
            )
    if readings != "interval":
        return place_instants(rows, present, layout, settings), doubt
    may_count = all(looks.get(i, Likeness.UNLIKE) > Likeness.UNLIKE for i in positions)
    return place_intervals(rows, present, unit, may_count, layout, settings), doubt


def _added(
    parts: list[_Column], placing: Placing, warnings: list[str], blanks: list[str]
) -> tuple[Floats, int]:
    """The columns' sum in each interval that any of them covers, and the duplicate rows."""
    grids, duplicates, notes = zip(*(placing.place(p.numbers, p.unit) for p in parts), strict=True)
    warnings += (note for told in notes for note in told)
    if len(parts) == 1:
        return grids[0], duplicates[0]
    missing = np.isnan(grids)
    uncovered = missing.all(axis=0)
    for part, blank in zip(parts, (missing & ~uncovered).sum(axis=1), strict=True):
        if blank:
            blanks.append(_blank_note(part.name, blank))
    return np.where(uncovered, np.nan, np.nansum(grids, axis=0)), max(duplicates)


def _blank_note(name: str, readings: int) -> str:
    return f"{name!r:.60} is blank beside {count(int(readings), 'reading')}, and counts as 0 there."


def _marked_doubtful(rows: Rows, layout: Layout) -> str | None:
    if layout.doubtful is None:
        return None
    column, pattern, meaning = layout.doubtful
    number = int(matching(rows.cells(column), pattern).sum())
    told = f"The file marks {count(number, 'reading')} as {meaning}; all were kept."
    return told if number else None
