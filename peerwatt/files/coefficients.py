"""The distributor's file of sharing coefficients: `CUPS;coefficient` or `CUPS;hour;coefficient`."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.cups import find_cups, supply_point, tidy_code
from peerwatt.files.numbers import Floats, parse_number
from peerwatt.files.rows import read_rows
from peerwatt.files.text import naming

MAX_BYTES = 256 * 2**20
MAX_SUPPLY_POINTS = 2000
HOURS = 8760
LEAP_HOURS = 8784
_FORMS = "Each row must be CUPS;coefficient, or each CUPS;hour;coefficient"


@dataclass(frozen=True, eq=False)
class CoefficientFile:
    """`shares` has a row for each code, and 1, 8,760 or 8,784 columns. `year` is the name's."""

    codes: tuple[str, ...]
    shares: Floats
    year: int | None


def code_key(code: str) -> str:
    """The same for two spellings of a CUPS, or of the id that stands in for one."""
    return supply_point(code) if find_cups(tidy_code(code)) else code.casefold()


def read_coefficients(path: Path) -> CoefficientFile:
    with naming(path):
        codes, shares = _table(path)
        _check_sums(shares)
    year = re.search(r"_(\d{4})$", path.stem)
    return CoefficientFile(codes, shares, int(year[1]) if year else None)


@lru_cache(maxsize=2**16)
def _number(text: str) -> float | None:
    """No coefficient has thousands, so either mark is a decimal one."""
    digits = text.removesuffix("%")
    value = parse_number(digits, "," if "," in digits else ".")
    return value / 100 if value is not None and digits != text else value


def _opens(cells: list[str]) -> bool:
    """A row of figures, and not a title or a header."""
    if len(cells) < 2 or re.search(r"[;\t|]", cells[0]):
        return False
    return bool(find_cups(tidy_code(cells[0]))) or all(_number(c) is not None for c in cells[1:])


def _table(path: Path) -> tuple[tuple[str, ...], Floats]:
    found: dict[str, tuple[str, Floats]] = {}
    key_of = lru_cache(maxsize=None)(code_key)
    width = 0
    for line, cells in read_rows(path, _opens, MAX_BYTES) or ():
        width = width or len(cells)
        if cells[0].lower() in ("cups", "total"):
            continue
        if len(cells) != width or width > 3 or not cells[0]:
            raise InputError(f"row {line}: cannot be read. {_FORMS}")
        share, hour = _number(cells[-1]), _number(cells[1]) if width == 3 else 1
        if share is None or not 0 <= share <= 1:
            raise InputError(f"row {line}: {cells[-1]!r:.30} is not a coefficient from 0 to 1")
        if hour is None or not 1 <= hour <= LEAP_HOURS or hour % 1:
            raise InputError(f"row {line}: {cells[1]!r:.30} is not an hour from 1 to {HOURS}")
        key = key_of(cells[0])
        if key not in found:
            if len(found) == MAX_SUPPLY_POINTS:
                raise InputError(
                    f"lists more than the limit of {MAX_SUPPLY_POINTS:,} supply points"
                )
            found[key] = cells[0], np.full(LEAP_HOURS if width == 3 else 1, np.nan)
        row = found[key][1]
        if row[int(hour) - 1] >= 0:
            raise InputError(f"row {line}: repeats an earlier row of {cells[0]!r:.40}. Remove one")
        row[int(hour) - 1] = share
    if not found:
        raise InputError(f"holds no coefficients. {_FORMS}")
    codes = tuple(code for code, _ in found.values())
    shares = np.array([row for _, row in found.values()])
    if np.isnan(shares[:, HOURS:]).all():
        shares = shares[:, :HOURS]
    if np.isnan(shares).any():
        code, position = np.argwhere(np.isnan(shares))[0]
        raise InputError(
            f"{codes[code]!r:.40} has no row for hour {position + 1}. Give every hour of the year"
        )
    return codes, shares


def _check_sums(shares: Floats) -> None:
    totals = shares.sum(axis=0)
    # Each may have been rounded to six decimals by itself.
    wrong = np.abs(totals - 1) > len(shares) * 1e-6
    if wrong.any():
        hour = f" of hour {wrong.argmax() + 1}" if len(totals) > 1 else ""
        raise InputError(
            f"the coefficients{hour} add up to {totals[wrong.argmax()]:.6f}, and must add up to 1"
        )
