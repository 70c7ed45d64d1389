"""A file as columns of text, before anything is known of their meaning."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from peerwatt.errors import InputError
from peerwatt.files.cells import Mask, cell_text, flags, matching
from peerwatt.files.numbers import looks_like_number, parse_numbers
from peerwatt.files.series.dates import (
    UnwrittenDates,
    filled_down,
    find_unwritten_dates,
    fractions_as_times,
)
from peerwatt.files.series.stamps import NAMED_DATE, looks_like_stamp
from peerwatt.files.series.units import unit_in_header
from peerwatt.files.wording import count, fold

HEAD_ROWS = 200
MAX_COLUMNS = 20_000
MAX_ROWS = 25_000_000
_CELLS_SEARCHED = 20  # for a date, at each end of a row
_BATCH_CELLS = 500_000
_SUMMARY = re.compile(r"(sub ?)?total|sum|media|mean|average|promedio|max|min")

Value = TypeVar("Value")
Row = Sequence[str]


@dataclass(eq=False)
class Table:
    """`lines` holds each row's place in the file, and `preamble` the text above the header.

    A column may be dictionary-encoded, and then every text in its dictionary is in use. Among
    `facts`, a reshaped table has the former names of its "days", "registers" and "values" columns.
    """

    names: list[str]
    columns: list[pa.Array]
    lines: NDArray[np.int64]
    date_column: int = 0
    has_header: bool = True
    preamble: list[str] = field(default_factory=list)
    delimiter: str = ""
    line_word: str = "line"
    notes: list[str] = field(default_factory=list)
    facts: Mapping[str, str] = field(default_factory=dict)
    _memo: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def folded(self) -> list[str]:
        return [fold(name) for name in self.names]

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def find(self, pattern: str) -> int | None:
        """The first column whose folded name matches."""
        matches = (i for i, name in enumerate(self.folded) if re.fullmatch(pattern, name))
        return self.once(("find", pattern), lambda: next(matches, None))

    def find_all(self, pattern: str) -> tuple[int, ...]:
        whole = re.compile(pattern).fullmatch
        return tuple(i for i, name in enumerate(self.folded) if whole(name))

    def texts(self, column: int, rows: NDArray[np.int64] | None = None) -> pa.Array:
        """A column's cells, or some rows of them, as plain strings."""
        cells = self.columns[column]
        return (cells if rows is None else cells.take(rows)).cast(pa.string())

    def rename(self, names: Mapping[int, str]) -> None:
        for column, name in names.items():
            self.names[column], self.folded[column] = name, fold(name)

    def first(self, column: int) -> str:
        return str(self.columns[column][0].as_py()).strip()

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Keep work that every column of the file shares."""
        if key not in self._memo:
            self._memo[key] = compute()
        return cast(Value, self._memo[key])


@dataclass(frozen=True)
class Shape:
    """Where the data lie among a file's first rows."""

    first_row: int
    date_column: int
    dated_rows: int
    header: list[str] | None
    preamble: list[str]
    width: int
    unwritten: UnwrittenDates | None = None


def find_shape(head: Sequence[Row]) -> Shape | None:
    """Data rows have a date and a number. The header is the last row above them."""
    shape = _dated_shape(head)
    # A title may hold the only date that is written as one.
    if (shape is None or shape.dated_rows <= 2) and (unwritten := find_unwritten_dates(head)):
        column = unwritten.column
        cells = [pa.array(texts, pa.string()) for texts in zip_longest(*head, fillvalue="")]
        rows = zip(head, unwritten.written(cells).to_pylist(), strict=True)
        other = _dated_shape([[*row[:column], stamp, *row[column + 1 :]] for row, stamp in rows])
        # Real dates beside a month and a day are better than those two without a year.
        if unwritten.lacks_year and shape and other and other.first_row == shape.first_row:
            return shape
        if other is not None and other.date_column == column:
            return replace(other, unwritten=unwritten)
    return shape


def _dated_shape(head: Sequence[Row]) -> Shape | None:
    dated = {}
    for position, row in enumerate(head):
        searched = range(len(row))
        edges = [*searched[:_CELLS_SEARCHED], *searched[_CELLS_SEARCHED:][-_CELLS_SEARCHED:]]
        found = [i for i in edges if looks_like_stamp(row[i])]
        # A long number, such as a meter's, can pass for a date: prefer one with separators.
        found.sort(key=lambda i: looks_like_number(row[i]) and row[i].count(".") != 2)
        if found and any(looks_like_number(c) for i, c in enumerate(row) if i != found[0]):
            dated[position] = found[0]
    if not dated:
        return None
    column = Counter(dated.values()).most_common(1)[0][0]

    def has_date(row: Row) -> bool:
        return column < len(row) and looks_like_stamp(row[column])

    filled = [i for i, row in enumerate(head) if any(cell.strip() for cell in row)]
    first = min(i for i in dated if dated[i] == column)
    # A title may hold a date and a number too; then the real header lies below it.
    for i in filled:
        row = head[i]
        if first < i < max(dated) and _is_header(row, column) and sum(d < i for d in dated) <= 3:
            above = [j for j in filled if j < first]
            if not above or not (_is_header(head[above[-1]], column) or _is_units(head[above[-1]])):
                first = min(d for d in dated if d > i)
    above = [i for i in filled if i < first]
    while above and has_date(head[above[-1]]):
        first = above.pop()
    # A first reading with a damaged date must not pass for the header.
    if len(above) > 1 and _is_header(head[above[-2]], column):
        alike = _used(head[above[-2]]) == _used(head[above[-1]]) == _used(head[first])
        if alike and any(map(looks_like_number, head[above[-1]])):
            first = above.pop()
    width = max(_used(head[i]) for i in dated if i >= first)
    header = None
    if above and (_used(head[above[-1]]) > 1 or _is_units(head[above[-1]])):
        header = [" ".join(cell.split()) for cell in head[above.pop()]]
        if above and _is_units(header) and _used(head[above[-1]]) >= _used(header):
            names = head[above.pop()]
            units = [*header, *[""] * len(names)]
            header = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
    if header is not None and looks_like_number(header[0]) and _used(header) < width:
        header = None
    preamble = [" ".join(head[i]).strip() for i in above]
    width = max(width, len(head[first])) if header is None else max(len(header), column + 1)
    return Shape(first, column, len(dated), header, preamble, width)


def _used(row: Row) -> int:
    return next((i + 1 for i in reversed(range(len(row))) if row[i].strip()), 0)


def _is_header(row: Row, date_column: int) -> bool:
    cells = [cell for cell in row if cell.strip()]
    return (
        len(cells) > 1
        and date_column < len(row)
        and not any(looks_like_number(cell) or looks_like_stamp(cell) for cell in cells)
    )


def _is_units(row: Row) -> bool:
    cells = [cell.strip(" []()") for cell in row]
    return not cells[0].strip("-") and all(
        not cell.strip("-")
        or ((unit := unit_in_header(cell)) is not None and len(cell) <= len(unit.name))
        for cell in cells
    )


def to_columns(
    rows: Iterable[tuple[int, Row]], width: int, line_word: str
) -> tuple[list[pa.Array], NDArray[np.int64]]:
    """Numbered rows of any length as `width` columns, and their numbers."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    lines = []
    filled = ((line, row) for line, row in rows if any(row))
    while batch := list(islice(filled, _BATCH_CELLS // width + 1)):
        for line, row in batch:
            if len(row) > width and _used(row) > width and any(map(looks_like_stamp, row[:width])):
                raise InputError(
                    f"{line_word} {line} has {_used(row)} cells, and the table has {width} "
                    "columns. Name every column, and put numbers with a comma in quotes"
                )
        even = (row if len(row) == width else [*row, *[""] * width][:width] for _, row in batch)
        for chunk, cells in zip(chunks, zip(*even, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
        lines.append(np.array([line for line, _ in batch]))
    return [pa.concat_arrays(chunk) for chunk in chunks], np.concatenate(lines)


def build_table(
    shape: Shape,
    columns: list[pa.Array],
    lines: NDArray[np.int64],
    *,
    delimiter: str = "",
    line_word: str = "line",
) -> Table:
    """The data rows: without blank rows, repeated headers, comments and the footer."""
    header = [*(shape.header or []), *[""] * len(columns)]
    if shape.unwritten is not None:
        columns[shape.date_column] = shape.unwritten.written(columns)
    if (beside := shape.date_column + 1) < len(columns):
        columns[beside - 1] = filled_down(columns[beside - 1], header[beside], columns[beside])
    dates = pc.dictionary_encode(columns[shape.date_column])
    # What only resembles a date is kept, so that it is refused by its line and not dropped.
    dated = matching(dates.dictionary, rf"(?i)^[\s\x{{a0}}']*(?:\d|{NAMED_DATE})")
    keep = dated[dates.indices.to_numpy()]
    if not keep.any():
        raise InputError("has no row that begins with a date. Write dates as 2024-03-31 14:00")
    notes = []
    if not keep.all():
        rest = np.flatnonzero(~keep)
        cells = [pc.utf8_trim_whitespace(column.take(rest).cast(pa.string())) for column in columns]
        numeric = np.zeros(len(rest), dtype=bool)
        for position, column in enumerate(cells):
            below_header = flags(pc.not_equal(column, header[position]))
            numeric |= matching(column, r"^[-+]?\d[\d.,]*$") & below_header
        last = np.flatnonzero(keep)[-1]
        for position in np.flatnonzero(numeric).tolist():
            label = " ".join(column[position].as_py() for column in cells[: shape.date_column + 1])
            texts = (column[position].as_py() for column in cells[: shape.date_column + 2])
            summary = _SUMMARY.match(fold(" ".join(texts)))
            closing = rest[position] > last and (
                re.search(r"[^\W\d]", label) or _is_total(columns, keep, int(rest[position]))
            )
            if not summary and not closing:
                raise InputError(
                    f"{line_word} {lines[rest[position]]}: "
                    f"{cells[shape.date_column][position].as_py()!r:.60} is not a date. "
                    "Write it as 2024-03-31 14:00, or remove the row"
                )
        if numeric.any():
            notes.append(
                f"Left out {count(int(numeric.sum()), 'row')} without a date, from "
                f"{line_word} {lines[rest[numeric.argmax()]]}."
            )
        mask = pa.array(keep)
        columns, lines = [_pruned(column.filter(mask)) for column in columns], lines[keep]
    names = [header[i] or f"column {i + 1}" for i in range(len(columns))]
    columns = list(map(fractions_as_times, names, columns))
    if shape.unwritten is not None and shape.unwritten.month is None:
        notes.append(
            f"{names[shape.date_column]!r:.60} was read as spreadsheet day numbers, so its first "
            f"is {columns[shape.date_column][0].as_py()!s:.16}. If not, give it a date format."
        )
    return Table(
        names,
        columns,
        lines,
        shape.date_column,
        shape.header is not None,
        shape.preamble,
        delimiter,
        line_word,
        notes,
        {"yearless": ""} if shape.unwritten and shape.unwritten.lacks_year else {},
    )


def _is_total(columns: list[pa.Array], keep: Mask, row: int) -> bool:
    """Whether an unlabelled row holds a column's sum, and so is no reading that lost its date."""
    for column in columns:
        if not looks_like_number(column[row].as_py()):
            continue
        cells = column.cast(pa.string()).take(np.append(np.flatnonzero(keep), row))
        for mark in ".,":
            with suppress(InputError):
                numbers = parse_numbers(cells, mark, str)
                readings, total = numbers[:-1], numbers[-1]
                # The readings are rounded, and their total may not be.
                if total and np.isclose(np.nansum(readings), total, rtol=0.01):
                    return True
    return False


def _pruned(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    used = pc.dictionary_encode(column.indices)
    return pa.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"has more columns than the limit of {MAX_COLUMNS:,}. Split the file")


def from_records(records: Any, facts: Mapping[str, str]) -> Table:
    """A JSON list of flat objects as a table."""
    if not isinstance(records, list) or not records:
        raise InputError("holds no readings. Download it again, for dates that have data")
    for position, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(f"entry {position} is not an object with a time and a value")
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) > 200:
        raise InputError("its entries have more keys than the limit of 200. Remove unused ones")
    columns = [
        pa.array([cell_text(record.get(name)) for record in records], pa.string()) for name in names
    ]
    dated = (i for i, column in enumerate(columns) if looks_like_stamp(column[0].as_py()))
    date_column = next(dated, None)
    if date_column is None:
        raise InputError("entry 1 has no date. Write it as 2024-03-31T14:00:00+02:00")
    lines = np.arange(1, len(records) + 1)
    return Table(names, columns, lines, date_column, line_word="entry", facts=facts)
