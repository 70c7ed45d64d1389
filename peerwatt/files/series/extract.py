"""From a table and its layout to the series that the settings ask for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.errors import InputError
from peerwatt.files.cells import matching
from peerwatt.files.numbers import Floats, decimal_mark, first_marked, parse_numbers
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.repair import fill_gaps, place_rows, report_gaps
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.stamps import parse_stamps
from peerwatt.files.series.table import Table
from peerwatt.files.series.timeline import Timeline, build_timeline
from peerwatt.files.series.timeseries import TimeSeries, Topic
from peerwatt.files.series.units import Unit, names_a_price, parse_unit, unit_in_header
from peerwatt.files.wording import count, fold, listing, setting

_SUMMER = r"(?i)^\s*(1|v|s|true)"
_GROUP_NOUNS = {"cups": "supply point", "region": "region"}


@dataclass(frozen=True)
class _Rows:
    """One supply point's or region's rows of a table; all of them if `chosen` is None."""

    table: Table
    chosen: Minutes | None
    label: str = ""

    def cells(self, column: int) -> pa.Array:
        return self.table.texts(column, self.chosen)

    def place(self, row: int) -> str:
        return self.table.place(row if self.chosen is None else int(self.chosen[row]))


def extract(table: Table, layout: Layout, settings: Settings) -> TimeSeries:
    notes, warnings = list(layout.notes), list(table.notes)
    rows, column_name = _choose_rows(table, layout, settings, warnings)
    column = _choose_column(table, layout, column_name)
    name = table.names[column]
    topics: dict[str, Topic] = {}
    if column_name is None and len(layout.choices) > 1:
        others = [table.names[i] for i in layout.choices if i != column]
        advice = f"For one of {listing(others)}, add {setting('column', others[0])}."
        notes += [f"Read {name!r:.60}.", advice]
        topics[advice] = "other columns"
    timeline = _timeline(rows, layout, settings)
    warnings += timeline.warnings
    numbers = _numbers(rows, column, layout, settings, warnings)
    if np.isnan(numbers).all():
        raise InputError(f"column {name!r:.60} is empty. Choose another with column (--column)")
    unit = _unit(table, column, layout, settings, warnings)
    values = _convert(numbers, unit, timeline)
    grid, duplicates, note = place_rows(values, timeline, settings.duplicates, rows.place)
    filled = fill_gaps(grid, timeline, settings.fill)
    gaps, filled_note, open_note = report_gaps(grid, filled, timeline, settings.fill)
    warnings += [*filter(None, [note, filled_note, open_note]), *_doubts(rows, layout, grid, unit)]
    if open_note is not None:
        topics[open_note] = "open gaps"

    extras = {}
    is_import = column in (layout.default, layout.imports) and unit.kind != "level"
    companions = layout.extras if is_import else {}
    read = {column, *companions.values()}
    for key, position in companions.items():
        extra = _numbers(rows, position, layout, settings, warnings)
        blank = np.isnan(extra) & ~np.isnan(numbers)
        if np.isnan(extra).all():
            continue
        if blank.any() and settings.fill != "none":
            extra = np.where(blank, 0.0, extra)
            notes.append(
                f"{table.names[position]!r:.60} is blank beside "
                f"{count(int(blank.sum()), 'reading')}, and counts as 0 there."
            )
        own = _stated_unit(table, position, layout)
        extra = _convert(extra, own or unit, timeline)
        extra = place_rows(extra, timeline, settings.duplicates, rows.place)[0]
        extra = fill_gaps(extra, timeline, settings.fill)
        extras[key] = pd.Series(extra, index=timeline.index, name=key)

    warnings = list(dict.fromkeys(warnings))
    return TimeSeries(
        values=pd.Series(filled, index=timeline.index, name=name),
        step_minutes=timeline.step_minutes,
        unit=unit.result,
        gaps=gaps,
        extras=extras,
        notes=(*warnings, *notes),
        warnings=tuple(warnings),
        layout=layout.name,
        column=f"{name} of {rows.label}" if rows.label else name,
        file_unit=unit.name,
        rows=int(np.count_nonzero(~np.isnan(numbers))) - duplicates,
        total=float(np.nansum(grid)),
        duplicates=duplicates,
        topics=topics,
        unread_columns=tuple(table.names[i] for i in layout.choices if i not in read),
    )


def groups(table: Table, layout: Layout) -> dict[str, Minutes]:
    """The rows of each supply point or region."""

    def split() -> dict[str, Minutes]:
        assert layout.group is not None
        encoded = pc.dictionary_encode(table.columns[layout.group])
        spellings = [text.strip() for text in encoded.dictionary.to_pylist()]
        labels: dict[str, str] = {}
        for text in spellings:
            labels.setdefault(fold(text), text)
        number = {key: position for position, key in enumerate(labels)}
        kind = np.min_scalar_type(len(labels))
        codes = np.array([number[fold(text)] for text in spellings], dtype=kind)
        codes = codes[encoded.indices.to_numpy()]
        parts = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        return dict(zip(labels.values(), parts, strict=True))

    return {} if layout.group is None else table.once(("groups", layout.group), split)


def _choose_rows(
    table: Table, layout: Layout, settings: Settings, warnings: list[str]
) -> tuple[_Rows, str | None]:
    """The rows asked for, and the `column` setting unless it was what named them."""
    found = groups(table, layout)
    labels, key, column = list(found), layout.group_setting, settings.column
    for other, noun in _GROUP_NOUNS.items():
        if getattr(settings, other) is not None and (other != key or not any(labels)):
            raise InputError(f"names no {noun}s. Remove the setting {other} (--{other})")
    wanted = getattr(settings, key)
    if wanted is None and column is not None and _matching_groups(labels, column):
        wanted, column = column, None
    if wanted is not None:
        matches = _matching_groups(labels, wanted)
        if len(matches) != 1:
            raise InputError(
                f"has no single {_GROUP_NOUNS[key]} {wanted!r:.60}. Set {key} (--{key}) to one of "
                + listing(labels)
            )
    elif len(labels) > 1:
        matches = [label for label in labels if fold(label) in layout.usual_groups][:1]
        present = f"{count(len(labels), _GROUP_NOUNS[key])}: {listing(labels)}"
        example = setting(key, next(label for label in labels if label not in matches))
        if not matches or (column is not None and not _matching_columns(table, layout, column)):
            raise InputError(f"holds {present}. Say which: add {example}")
        warnings.append(f"Read {matches[0]}, of {present}. For another, add {example}.")
    else:
        return _Rows(table, None, labels[0] if labels else ""), column
    return _Rows(table, found[matches[0]], matches[0]), column


def _matching_groups(labels: Sequence[str], wanted: str) -> list[str]:
    key = fold(wanted)
    exact = [label for label in labels if fold(label) == key]
    if exact or not re.fullmatch(r"es\d{16}\w{2,4}", key):
        return exact
    # A CUPS is written with or without its last two characters.
    return [
        label for label in labels if key[:20] == fold(label)[:20] and 20 in (len(key), len(label))
    ]


def _matching_columns(table: Table, layout: Layout, wanted: str) -> list[int]:
    key = fold(wanted)
    positions = [i for i, name in enumerate(table.folded) if name == key]
    exact = [i for i in positions if table.names[i] == wanted]
    without_unit = re.compile(rf"{re.escape(key)} (?:eur |cent )?[km]?(?:wh?|varh?)")
    found = exact or positions
    found = found or [i for i in layout.choices if without_unit.fullmatch(table.folded[i])]
    return [i for i in found if i != layout.date]


def _choose_column(table: Table, layout: Layout, wanted: str | None) -> int:
    names = [table.names[i] for i in layout.choices]
    if not names:
        raise InputError(f"has no column of numbers among {listing(table.names)}. Add one")
    if wanted is None:
        if layout.default is not None:
            return layout.default
        raise InputError(
            f"has {len(names)} value columns: {listing(names)}. Say which: add "
            + setting("column", names[0])
        )
    found = _matching_columns(table, layout, wanted)
    if len(found) > 1:
        raise InputError(f"has {len(found)} columns named {wanted!r:.60}. Give each its own name")
    if not found:
        raise InputError(
            f"has no column {wanted!r:.60}. Set column (--column) to one of {listing(names)}"
        )
    return found[0]


def _timeline(rows: _Rows, layout: Layout, settings: Settings) -> Timeline:
    table = rows.table

    def build() -> Timeline:
        stamps = table.once(
            ("stamps", layout.date, layout.hour, settings.date_order),
            lambda: parse_stamps(
                table.columns[layout.date],
                None if layout.hour is None else table.columns[layout.hour],
                table.place,
                settings.date_order,
                layout.date_order,
            ),
        )
        stamps = stamps if rows.chosen is None else stamps.take(rows.chosen)
        summer = None if layout.summer is None else matching(rows.cells(layout.summer), _SUMMER)
        # Supply points of one file mostly have the same stamps, and then share the work.
        parts = (stamps.days, stamps.seconds, stamps.offset_minutes, summer)
        same = tuple(None if part is None else part.tobytes() for part in parts)
        return table.once(
            ("timeline", same, key),
            lambda: build_timeline(stamps, summer, layout, settings, rows.place),
        )

    key = (
        layout.date,
        settings.date_order,
        settings.timezone,
        settings.stamps,
        settings.step_minutes,
    )
    return table.once(("timeline of", rows.label, key), build)


def _numbers(
    rows: _Rows, column: int, layout: Layout, settings: Settings, warnings: list[str]
) -> Floats:
    table, cells = rows.table, rows.cells(column)
    decimal = settings.decimal or decimal_mark([cells])
    if decimal is None and (row := first_marked(cells)) is not None:
        text = cells[row].as_py()
        mark = "," if "," in text else "."
        decimal = table.once(
            "decimal", lambda: decimal_mark(table.texts(i) for i in layout.choices)
        )
        if decimal is None and layout.decimal is not None:
            decimal = {"any": mark, "none": "." if mark == "," else ","}[layout.decimal]
        if decimal is None and (table.delimiter, mark) == (",", "."):
            decimal = "."
        if decimal is None and (table.delimiter, mark) == (";", ","):
            decimal = ","
            warnings.append(
                f"The comma in {text!r:.30} was read as a decimal mark, as usual between "
                f"semicolons. If it marks thousands, add {setting('decimal', '.')}."
            )
        if decimal is None:
            raise InputError(
                f"{rows.place(row)}: {text!r:.30} is ambiguous: decimals or thousands? Add the "
                f"decimal mark, {setting('decimal', '.')} or {setting('decimal', ',')}"
            )
    name = table.names[column]
    return parse_numbers(cells, decimal or ".", lambda row: f"{rows.place(row)}, {name!r:.60}")


def _stated_unit(table: Table, column: int, layout: Layout) -> Unit | None:
    if column in layout.units:
        return parse_unit(layout.units[column])
    return unit_in_header(table.names[column])


def _unit(
    table: Table, column: int, layout: Layout, settings: Settings, warnings: list[str]
) -> Unit:
    name, stated = table.names[column], _stated_unit(table, column, layout)
    if settings.unit is not None:
        unit = parse_unit(settings.unit)
        if stated is not None and stated != unit:
            warnings.append(
                f"The file gives {name!r:.60} in {stated.name}, but it was read in {unit.name} as "
                "the unit setting says. That setting is the file's unit, not the result's."
            )
        return unit
    if stated is not None:
        return stated
    if names_a_price(name):
        options = f'{setting("unit", "EUR/MWh")}, "EUR/kWh" or "cent/kWh"'
    else:
        options = (
            f'{setting("unit", "kWh")} for energy in each interval, "kW" for mean power, or '
            'another such as "Wh", "MW", "EUR/MWh" or "none"'
        )
    raise InputError(f"column {name!r:.60} does not state its unit. Add {options}")


def _convert(numbers: Floats, unit: Unit, timeline: Timeline) -> Floats:
    """Each row's value for one interval of the grid."""
    # Dividing by 1000 gives the nearest float to 0.189; multiplying by 0.001 may not.
    values = numbers / round(1 / unit.factor) if unit.factor < 1 else numbers * unit.factor
    if unit.kind == "power":
        return values * (np.diff(timeline.edges)[timeline.slots] / 60)
    return values / timeline.widths if unit.kind == "energy" else values


def _doubts(rows: _Rows, layout: Layout, grid: Floats, unit: Unit) -> list[str]:
    doubts = []
    if layout.doubtful is not None:
        column, pattern, meaning = layout.doubtful
        if number := int(matching(rows.cells(column), pattern).sum()):
            doubts.append(f"The file marks {count(number, 'reading')} as {meaning}; all were kept.")
    rises = np.diff(grid[~np.isnan(grid)])
    if unit.kind == "energy" and len(rises) > 48 and rises.min() >= 0 and np.median(rises) > 0:
        doubts.append(
            "The values only rise, like a meter's running total, but were read as the energy of "
            "each interval. If they are a running total, give their differences instead."
        )
    return doubts
