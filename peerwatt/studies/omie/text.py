"""The text of OMIE's files, as published or as a spreadsheet saved them again."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from peerwatt.files.series.text import to_utf8

_SPANISH_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}(\.\d{3})+)(,\d+)?([eE][+-]?0?\d)?")
_ENGLISH_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}(,\d{3})+)(\.\d+)?([eE][+-]?0?\d)?")
_BLANKS = re.compile(r"\s")


def decode(name: str, data: bytes) -> str:
    return to_utf8(data, Path(name)).decode()


def fold(text: str) -> str:
    """Text for comparing: lower case, no accents, single spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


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


def decimal_mark(texts: Iterable[str]) -> str:
    """A comma, as OMIE writes, unless more of the numbers make sense only with a point."""
    votes = 0
    for text in texts:
        number = _bare(text)
        votes += bool(_SPANISH_NUMBER.fullmatch(number)) - bool(_ENGLISH_NUMBER.fullmatch(number))
    return "," if votes >= 0 else "."


def parse_number(text: str, decimal: str) -> float | None:
    number = _bare(text)
    pattern, thousands = (_SPANISH_NUMBER, ".") if decimal == "," else (_ENGLISH_NUMBER, ",")
    if len(number) > 24 or not pattern.fullmatch(number):
        return None
    return float(number.replace(thousands, "").replace(",", ".")) + 0.0


def _bare(text: str) -> str:
    return _BLANKS.sub("", text).replace("−", "-")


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
