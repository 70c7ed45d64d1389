"""The Python API for OMIE's day-ahead market."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt.files.omie.text import parse_date
from peerwatt.market.wholesale.whatif import Change
from peerwatt.studies.omie.archive import Archive
from peerwatt.studies.omie.curves import find_curves
from peerwatt.studies.omie.experiment import Experiment, NewUnit
from peerwatt.studies.omie.importing import import_days
from peerwatt.studies.omie.prices import find_prices
from peerwatt.studies.omie.result import OmieResult
from peerwatt.studies.omie.selection import Selection, Side
from peerwatt.studies.omie.stats import Breakdown, find_stats
from peerwatt.studies.omie.technology import DEFAULT_BANDS, Grouping, find_technologies
from peerwatt.studies.omie.units import find_units
from peerwatt.studies.omie.whatif import WhatIfResult, find_whatif

__all__ = ["NewUnit", "OmieMarket", "OmieResult", "WhatIfResult", "open_omie"]

Paths = str | Path | Sequence[str | Path]
Names = str | Sequence[str]


class OmieMarket:
    """Questions about some days of the market. Each reads one day at a time."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    @property
    def days(self) -> list[date]:
        return sorted({*self._archive.curve_days, *self._archive.price_days})

    def prices(self) -> OmieResult:
        """Table `prices`: a row for each period and zone."""
        return find_prices(self._archive)

    def stats(
        self,
        *,
        by: Breakdown | None = None,
        technology: Names = (),
        unit: Names = (),
        side: Side | None = None,
    ) -> OmieResult:
        """Tables `totals` and `breakdown`: energy and price statistics of the four curves."""
        selection = Selection.of(self._archive.units, technology, unit, side)
        return find_stats(self._archive, selection, by)

    def curves(self, period: int | str, *, zone: str | None = None) -> OmieResult:
        """Table `curves`: every step of the four aggregate curves. It needs a single day."""
        return find_curves(self._archive, period, zone)

    def technology(
        self,
        *,
        by: Grouping = "technology",
        bands: Sequence[float] = DEFAULT_BANDS,
        technology: Names = (),
        unit: Names = (),
        side: Side | None = None,
    ) -> OmieResult:
        """Tables `totals`, `bids` (by hour and price band), `marginal` and `price_setters`."""
        selection = Selection.of(self._archive.units, technology, unit, side)
        return find_technologies(self._archive, selection, by, bands)

    def units(self, words: str = "", *, technology: Names = ()) -> OmieResult:
        """Tables `units` and `technologies`: the listed units that have every word."""
        return find_units(Selection.of(self._archive.units, technology), words)

    def whatif(
        self,
        *,
        technology: Names = (),
        unit: Names = (),
        side: Side | None = None,
        scale: float = 1.0,
        add_mw: float = 0.0,
        shift: float = 0.0,
        new_unit: NewUnit | None = None,
        naive: bool = False,
    ) -> WhatIfResult:
        """Table `periods`: the prices once the chosen bids' x is `scale`·x + `add_mw`.

        `shift` moves their prices, in EUR/MWh.
        """
        selection = Selection.of(self._archive.units, technology, unit, side)
        change = Change(scale, add_mw, shift)
        return find_whatif(self._archive, Experiment(selection, change, new_unit, naive))

    def save(
        self, folder: str | Path, *, progress: Callable[[int, int], None] | None = None
    ) -> OmieResult:
        """Merge these days into a Parquet data set. Table `days` says what became of each."""
        return import_days(self._archive, Path(folder), progress)


def open_omie(
    paths: Paths,
    *,
    units: str | Path | None = None,
    prices: Paths = (),
    first: date | str | None = None,
    last: date | str | None = None,
) -> OmieMarket:
    """Open curve files, published prices, ZIPs, folders or data sets, from day `first` to `last`.

    `units` is OMIE's unit list. Published `prices` take the place of those the curves imply.
    """
    archive = Archive(
        as_paths(paths),
        units=Path(units) if units else None,
        prices=as_paths(prices),
        first=as_day(first),
        last=as_day(last),
    )
    return OmieMarket(archive)


def as_paths(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]


def as_day(value: date | str | None) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    if not isinstance(value, str):
        return value
    day = parse_date(value)
    if day is None:
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD")
    return day
