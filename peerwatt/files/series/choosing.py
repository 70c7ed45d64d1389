"""The rows and columns that the settings ask for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.files.cells import spellings_merged
from peerwatt.files.series.clock import Minutes
from peerwatt.files.series.layout import Columns, Layout
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.table import Table
from peerwatt.files.wording import count, fold, listing, setting

_GROUP_NOUNS = {"cups": "supply point", "region": "region"}


@dataclass(frozen=True)
class Rows:
    """One supply point's, region's or sensor's rows of a table; all of them if `chosen` is None."""

    table: Table
    chosen: Minutes | None
    label: str = ""

    def cells(self, column: int) -> pa.Array:
        return self.table.texts(column, self.chosen)

    def place(self, row: int) -> str:
        return self.table.place(row if self.chosen is None else int(self.chosen[row]))


def groups(table: Table, layout: Layout) -> dict[str, Minutes]:
    """The rows of each supply point or region."""

    def split() -> dict[str, Minutes]:
        assert layout.group is not None
        labels, codes = spellings_merged(table.columns[layout.group], fold)
        parts = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        return dict(zip(labels, parts, strict=True))

    return {} if layout.group is None else table.once(("groups", layout.group), split)


def choose_rows(
    table: Table, layout: Layout, settings: Settings, warnings: list[str]
) -> tuple[Rows, str | None]:
    """The rows asked for, and the `column` setting unless it was what named them."""
    found = groups(table, layout)
    labels, kind, column = list(found), layout.group_kind, settings.column
    key = "region" if kind == "region" else "cups"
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
                f"has no single {kind} {wanted!r:.60}. Set {key} (--{key}) to one of "
                + listing(labels)
            )
    elif len(labels) > 1:
        matches = [label for label in labels if fold(label) in layout.usual_groups][:1]
        present = f"{count(len(labels), kind)}: {listing(labels)}"
        other = next(label for label in labels if label not in matches)
        example = setting("column" if kind == "sensor" and column is None else key, other)
        if not matches or (column is not None and not _matching_columns(table, layout, column)):
            raise InputError(f"holds {present}. Say which: add {example}")
        warnings.append(f"Read {matches[0]}, of {present}. For another, add {example}.")
    else:
        return Rows(table, None, labels[0] if labels else ""), column
    return Rows(table, found[matches[0]], matches[0]), column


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
    found = exact or positions
    if not found:
        without_unit = re.compile(rf"{re.escape(key)} (?:eur |cent )?[km]?(?:wh?|varh?)")
        found = [i for i in layout.choices if without_unit.fullmatch(table.folded[i])]
        found = [i for i in found if table.names[i].startswith(wanted)] or found
    return [i for i in found if i != layout.date]


def choose_columns(table: Table, layout: Layout, wanted: str | None) -> Columns:
    """One column, or several to add up: those named "A + B", or a meter's tariffs."""
    names = [table.names[i] for i in layout.choices]
    if not names:
        raise InputError(f"has no column of numbers among {listing(table.names)}. Add one")
    if wanted is None:
        if layout.default:
            return layout.default
        # Any column but the imports would be a guess, and people follow the first advice given.
        advice = "Say which with column (--column)"
        if layout.imports:
            advice = f"For the imports, add {setting('column', sum_name(table, layout.imports))}"
        raise InputError(
            f"has {len(names)} value columns: {listing(names)}. {advice}. To add columns up, join "
            'their names with " + "'
        )
    parts = [wanted]
    if "+" in wanted and not _matching_columns(table, layout, wanted):
        parts = wanted.split(" + " if " + " in wanted else "+")
    columns = tuple(_named_column(table, layout, part.strip()) for part in parts)
    if len(set(columns)) < len(columns):
        raise InputError(f"column (--column) names a column twice: {wanted!r:.60}. Remove one")
    return columns


def sum_name(table: Table, columns: Columns) -> str:
    return " + ".join(table.names[i] for i in columns)


def _named_column(table: Table, layout: Layout, wanted: str) -> int:
    found = _matching_columns(table, layout, wanted)
    if len(found) > 1:
        raise InputError(f"has {len(found)} columns named {wanted!r:.60}. Give each its own name")
    if not found:
        names = listing([table.names[i] for i in layout.choices])
        raise InputError(f"has no column {wanted!r:.60}. Set column (--column) to one of {names}")
    return found[0]
