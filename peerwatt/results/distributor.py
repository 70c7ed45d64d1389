"""Write the distributor's file of sharing coefficients."""

from collections.abc import Sequence
from pathlib import Path

from peerwatt.market.community.coefficients import coefficient_rows
from peerwatt.market.community.devices import Ints
from peerwatt.results.files import replacing

_FEBRUARY_29 = range(59 * 24, 60 * 24)


def file_name(cau: str | None, year: int) -> str:
    return f"{cau or 'CAU'}_{year}.txt"


def write_coefficients(
    path: Path, codes: Sequence[str], millionths: Ints, *, hour_digits: int = 4
) -> None:
    """`millionths` has a row for each hour of a year. The file has no 29 February."""
    if len(millionths) > 8760:
        millionths = millionths[[h for h in range(len(millionths)) if h not in _FEBRUARY_29]]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.writelines(f"{row}\n" for row in coefficient_rows(codes, millionths, hour_digits))
