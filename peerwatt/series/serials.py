"""Dates that lost their format in a spreadsheet, and show as days since 1899: 45292.5."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.series.wording import fold

# From 1982 to 2091. A reading may look the same, so the column's name must say that it is a date.
_SERIAL = r"^\s*[3-6]\d{4}(?:[.,]\d+)?\s*$"
_FRACTION = r"^\s*(?:0(?:[.,]\d+)?|1(?:[.,]0+)?)\s*$"
_DATE_NAME = re.compile(r"\b(fecha\w*|date\w*|time\w*|dia|day|start|inicio)\b")
_HOUR_NAME = re.compile(r"hora|hour|time")
_DAY_ZERO = np.datetime64("1899-12-30T00:00")


def serial_column(head: Sequence[Sequence[str]]) -> int | None:
    """The first column that has a date's name right above a serial number."""
    for names, row in pairwise(head):
        for column, (name, cell) in enumerate(zip(names, row, strict=False)):
            if re.match(_SERIAL, cell) and _DATE_NAME.search(fold(name)):
                return column
    return None


def serials_as_stamps(cells: pa.Array) -> pa.Array:
    """Other cells stay as they are."""
    cells = cells.cast(pa.string())
    serial = pc.match_substring_regex(cells, _SERIAL)
    moments = _DAY_ZERO + _minutes(pc.if_else(serial, cells, "0")).astype("timedelta64[m]")
    return pc.if_else(serial, pa.array(np.datetime_as_string(moments)), cells)


def fractions_as_times(name: str, cells: pa.Array) -> pa.Array:
    """A column of hours that shows as parts of a day, 0.25 for 06:00. Any other is unchanged."""
    if not _HOUR_NAME.fullmatch(fold(name)):
        return cells
    texts = cells.cast(pa.string())
    if not pc.all(pc.match_substring_regex(texts, _FRACTION)).as_py():
        return cells
    minutes = _minutes(texts)
    if not (minutes % 1440).any():
        return cells
    return pa.array([f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.tolist()])


def _minutes(days: pa.Array) -> np.ndarray:
    numbers = pc.replace_substring(pc.utf8_trim_whitespace(days), ",", ".").cast(pa.float64())
    return np.asarray(np.rint(numbers.to_numpy() * 1440), dtype=np.int64)
