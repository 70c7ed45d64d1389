"""Numbers with either decimal mark, and with or without thousands separators."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from peerwatt.files.cells import DistinctTexts, Mask, Place, flags

Floats = NDArray[np.float64]

MISSING = (
    "", "-", "--", "–", "—", "na", "n/a", "n/d", "n/e", "nd", "nan", "null", "none", "#n/a", "#n/d",
    "s/d", "sin dato", "sin datos", "no data", "unavailable", "unknown", "undefined",
)  # fmt: skip
_LARGEST = 1e15
_SPACES = "[ \t\xa0\u202f\u2009'’]"
_NUMBER = re.compile(rf"[-+−]?(?:\d|[.,]\d)(?:[\d.,]|{_SPACES})*(?:[eE][-+]?\d+)?")
_COMPLETE = re.compile(r"[-+]?\d(?:[\d.,]*\d)?(?:e[-+]?0?\d)?")
_MARKS = {".": ",", ",": "."}


def looks_like_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip().lstrip("'")) is not None


def _grammar(decimal: str) -> str:
    group = rf"(?:[{_MARKS[decimal]}]|{_SPACES})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?$"


_GRAMMARS = {mark: re.compile(_grammar(mark)) for mark in _MARKS}


def parse_number(text: str, decimal: str) -> float | None:
    """One number as a machine writes it, or None. ",5" or "12," is taken for a damaged one."""
    number = "".join(text.lower().split()).replace("−", "-")
    if not (len(number) <= 24 and _COMPLETE.fullmatch(number) and _GRAMMARS[decimal].match(number)):
        return None
    return float(number.replace(_MARKS[decimal], "").replace(",", ".")) + 0.0


def _tidy(cells: pa.Array) -> pa.Array:
    texts = pc.utf8_lower(pc.utf8_trim(cells, " \t\xa0\u202f'"))
    texts = pc.replace_substring(texts, "−", "-")
    return pc.if_else(pc.is_in(texts, pa.array(MISSING)), pa.scalar(None, texts.type), texts)


def missing_cells(cells: pa.Array) -> Mask:
    return flags(_tidy(cells).is_null())


def _votes(texts: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many texts are numbers with that mark only."""
    fits = {mark: pc.match_substring_regex(texts, _grammar(mark)) for mark in _MARKS}
    return {
        mark: pc.sum(pc.and_not(fits[mark], fits[other])).as_py() or 0
        for mark, other in _MARKS.items()
    }


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark shown by the first column that shows one. 1,234 shows none; 0,234 and 1,2 do."""
    for cells in columns:
        for sample in (cells[:200], cells):
            votes = _votes(_tidy(pc.unique(sample)))
            if any(votes.values()) and (len(sample) == len(cells) or not all(votes.values())):
                return max(votes, key=lambda mark: votes[mark])
    return None


def first_marked(cells: pa.Array) -> int | None:
    """The position of the first cell that holds a point or a comma."""
    row = pc.index(pc.match_substring_regex(cells, r"\d[.,]\d"), True).as_py()
    return None if row < 0 else int(row)


def parse_numbers(cells: pa.Array, decimal: str, place: Place) -> Floats:
    """The column as floats, with NaN for blanks. Any other text is an error."""
    column = DistinctTexts(cells, place)
    try:
        numbers = pc.cast(column.texts, pa.float64()) if decimal == "." else None
    except pa.ArrowInvalid:
        numbers = None
    if numbers is None:
        texts = _tidy(column.texts)
        fits = pc.match_substring_regex(texts, _grammar(decimal)).fill_null(True)
        column.refuse(
            ~flags(fits),
            f"is not a number with {decimal!r} as the decimal mark. Correct it or leave it blank",
        )
        texts = pc.replace_substring_regex(texts, rf"[{_MARKS[decimal]}+]|{_SPACES}", "")
        numbers = pc.cast(pc.replace_substring(texts, ",", "."), pa.float64())
    values = np.asarray(numbers.to_numpy(zero_copy_only=False), dtype=np.float64)
    too_large = np.abs(values) > _LARGEST
    column.refuse(too_large, "is too large to be a reading. Correct it or leave it blank")
    return np.asarray(values[column.of_row] + 0.0)
