"""Dates that are not written out in each row: serial numbers, three columns, or merged cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import matching
from peerwatt.files.wording import fold

# Days since 1899, from 1982 to 2091. A reading may look the same, so the name must say "date".
_SERIAL = r"^\s*[3-6]\d{4}(?:[.,]\d+)?\s*$"
_FRACTION = r"^\s*(?:0(?:[.,]\d+)?|1(?:[.,]0+)?)\s*$"
_DATE_NAME = re.compile(r"\b(fecha\w*|date\w*|time\w*|dia|day|start|inicio)\b")
_HOUR_NAME = re.compile(r"hora|hour|time")
_PART_NAMES = ({"ano", "anio", "anyo", "year"}, {"mes", "month"}, {"dia", "day"})
STAND_IN_YEAR = "2000"  # for dates without one, until the settings give it
_DAY_ZERO = np.datetime64("1899-12-30T00:00")


@dataclass(frozen=True)
class UnwrittenDates:
    """Serial numbers in `column`; or days of the month there, with their `month` elsewhere."""

    column: int
    month: int | None = None
    year: int | None = None

    @property
    def lacks_year(self) -> bool:
        return self.month is not None and self.year is None

    def written(self, columns: Sequence[pa.Array]) -> pa.Array:
        """The column with its dates as text. Other cells stay as they are."""
        if self.month is None:
            return _serials_as_stamps(columns[self.column])

        def part(column: int) -> pa.Array:
            return pc.replace_substring_regex(
                columns[column].cast(pa.string()), r"\s|[.,]0\s*$", ""
            )

        month, day = part(self.month), part(self.column)
        if self.year is None:
            year, dated = STAND_IN_YEAR, pc.match_substring_regex(month, r"^\d\d?$")
        else:
            year = part(self.year)
            dated = pc.match_substring_regex(year, r"^\d{4}$")
        return pc.if_else(dated, pc.binary_join_element_wise(year, month, day, "-"), day)


def find_unwritten_dates(head: Sequence[Sequence[str]]) -> UnwrittenDates | None:
    for header, row in pairwise(head):
        names = [fold(name[:60]) for name in header[: len(row)]]
        year, month, day = (
            next((i for i, name in enumerate(names) if name in part), None) for part in _PART_NAMES
        )
        if year is not None and month is not None and day is not None:
            return UnwrittenDates(day, month, year)
        for column, name in enumerate(names):
            if re.match(_SERIAL, row[column]) and _DATE_NAME.search(name):
                return UnwrittenDates(column)
        if month is not None and day is not None:
            return UnwrittenDates(day, month)
    return None


def filled_down(dates: pa.Array, name: str, hours: pa.Array) -> pa.Array:
    """A date that stands only beside its day's first hour, as merged cells leave it."""
    if not _HOUR_NAME.fullmatch(fold(name)) or not pc.any(pc.equal(dates.unique(), "")).as_py():
        return dates
    dates = dates.cast(pa.string())
    timed = pc.match_substring_regex(hours.cast(pa.string()), r"^\s*\d")
    merged = pc.and_(pc.equal(dates, ""), timed)
    if pc.sum(merged).as_py() < len(dates) / 2:
        return dates
    return pc.fill_null_forward(pc.if_else(merged, None, dates)).fill_null("")


def _serials_as_stamps(cells: pa.Array) -> pa.Array:
    cells = cells.cast(pa.string())
    serial = pc.match_substring_regex(cells, _SERIAL)
    moments = _DAY_ZERO + _minutes(pc.if_else(serial, cells, "0")).astype("timedelta64[m]")
    return pc.if_else(serial, pa.array(np.datetime_as_string(moments)), cells)


def fractions_as_times(name: str, cells: pa.Array) -> pa.Array:
    """A column of hours that shows as parts of a day, 0.25 for 06:00. Any other is unchanged."""
    if not _HOUR_NAME.fullmatch(fold(name)):
        return cells
    texts = cells.cast(pa.string())
    if not matching(texts, _FRACTION).all():
        return cells
    minutes = _minutes(texts)
    if not (minutes % 1440).any():
        return cells
    return pa.array([f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.tolist()])


def _minutes(days: pa.Array) -> np.ndarray:
    numbers = pc.replace_substring(pc.utf8_trim_whitespace(days), ",", ".").cast(pa.float64())
    return np.asarray(np.rint(numbers.to_numpy() * 1440), dtype=np.int64)
