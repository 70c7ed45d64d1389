"""The text of OMIE's files, as published or as a spreadsheet saved them again."""

import csv
import re
from collections.abc import Mapping, Sequence
from datetime import date

from peerwatt.files.numbers import parse_number
from peerwatt.files.wording import fold_letters


def delimiter_of(line: str) -> str:
    return next((mark for mark in ";\t|" if line.count(mark) > 1), ",")


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_blank(line: str) -> bool:
    return not line.strip(' \t;,|"*\xa0')


def usual_decimal(texts: Sequence[str]) -> str:
    """A comma, as OMIE writes, unless more of the numbers make sense with a point."""
    return max(",.", key=lambda mark: sum(parse_number(text, mark) is not None for text in texts))


def columns_named(header: Sequence[str], starts: Mapping[str, tuple[str, ...]]) -> dict[str, int]:
    """For each key, the first column whose name starts in one of its ways, if there is one."""
    positions: dict[str, int] = {}
    for position, name in enumerate(map(fold_letters, header)):
        for key, ways in starts.items():
            if name.startswith(ways):
                positions.setdefault(key, position)
    return positions


def parse_date(text: str) -> date | None:
    """Day first, as OMIE writes, or ISO."""
    found = re.match(r"\s*(\d{1,4})[/.-](\d{1,2})[/.-](\d{1,4})(?!\d)", text)
    if not found:
        return None
    day, month, year = map(int, found.groups())
    if len(found[1]) == 4:
        year, day = day, year
    elif year < 100:
        year += 2000 if year < 98 else 1900
    try:
        return date(year, month, day) if 1998 <= year < 2200 else None
    except ValueError:
        return None
