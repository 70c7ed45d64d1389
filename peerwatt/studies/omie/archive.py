"""The days that some files and data sets hold, loaded one at a time."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt.files.omie.finding import OmieFile, find_files
from peerwatt.files.omie.periods import period_count
from peerwatt.files.omie.price_file import PublishedDay
from peerwatt.files.omie.unit_list import UnitList, read_units
from peerwatt.files.omie.versions import Piece, Source, joined, newest, read_piece, read_published
from peerwatt.studies.omie.dataset import Dataset
from peerwatt.studies.omie.day import Day


class Archive:
    """Only the day last asked for stays in memory."""

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        units: Path | UnitList | None = None,
        prices: Sequence[Path] = (),
        first: date | None = None,
        last: date | None = None,
    ) -> None:
        if not paths:
            raise InputError("name a curve file, price file, ZIP, folder or data set")
        if first and last and first > last:
            raise InputError(f"--from {first} is after --to {last}")
        found, extra = find_files(list(paths)), find_files(list(prices))
        self.name = ", ".join(map(str, paths[:3])) + (", …" if len(paths) > 3 else "")
        self.skipped = found.skipped + extra.skipped
        self._units = units
        self._first, self._last = first or date.min, last or date.max
        self._datasets = [Dataset(folder) for folder in found.datasets]
        self._price_datasets = self._datasets + [Dataset(folder) for folder in extra.datasets]
        self._curve_files: dict[date, list[OmieFile]] = {}
        self._published: dict[date, list[tuple[Source, PublishedDay]]] = {}
        self._loaded: Day | None = None
        self._gaps: dict[date, str] = {}
        self._missing: list[str] = []
        for file in found.files:
            if file.heading.kind == "curves":
                self._curve_files.setdefault(file.heading.day, []).append(file)
        price_files = [file for file in extra.files if file.heading.kind != "curves"]
        if prices and not price_files and not extra.datasets:
            raise InputError(f"--prices {prices[0]}: give marginalpdbc_* or INT_PBC_EV_H_* here")
        for file in found.files + price_files:
            if file.heading.kind != "curves":
                for source, published in read_published(file):
                    self._published.setdefault(published.day, []).append((source, published))

        curve_days = set(self._curve_files).union(*(each.curve_days() for each in self._datasets))
        price_days = set(self._published).union(*(d.price_days() for d in self._price_datasets))
        self.curve_days = sorted(day for day in curve_days if self._first <= day <= self._last)
        self.price_days = sorted(day for day in price_days if self._first <= day <= self._last)
        if not self.curve_days and not self.price_days:
            held = curve_days | price_days
            span = f"It runs from {min(held)} to {max(held)}" if held else "It is empty"
            raise InputError(f"{self.name}: none of the days asked for is here. {span}")
        if prices and self.curve_days and not price_days.intersection(self.curve_days):
            raise InputError(
                f"--prices {prices[0]}: these prices are not of the curves' days, which start on "
                f"{self.curve_days[0]}. Give that day's prices, or leave the option out"
            )

    @cached_property
    def units(self) -> UnitList:
        """The list given, or else a data set's own, or else an empty one."""
        if isinstance(self._units, UnitList):
            return self._units
        stored = (each.units_path for each in self._datasets if each.units_path.exists())
        path = self._units or next(stored, None)
        return read_units(path) if path else UnitList.of([])

    @property
    def warnings(self) -> list[str]:
        """About the files passed over, and the days loaded so far."""
        lines = []
        skipped = [f"Skipped {text}" for text in self.skipped]
        for texts in (skipped, self._missing, list(self._gaps.values())):
            lines += texts[:8] + ([f"{len(texts) - 8} more like these"] if texts[8:] else [])
        return lines

    def pieces(self, day: date) -> list[Piece]:
        """Every version of the day's curves."""
        stored = [piece for dataset in self._datasets for piece in dataset.pieces(day)]
        return stored + [read_piece(file) for file in self._curve_files.get(day, [])]

    def published_versions(self, day: date) -> list[tuple[Source, PublishedDay]]:
        stored = (dataset.published(day) for dataset in self._price_datasets)
        return [*filter(None, stored), *self._published.get(day, [])]

    def published(self, day: date) -> PublishedDay | None:
        versions = sorted(self.published_versions(day), key=lambda version: version[0].rank)
        return versions[-1][1] if versions else None

    def note_gaps(self, day: date, pieces: list[Piece]) -> None:
        count = period_count(day, pieces[0].rows["step_minutes"][0].as_py())
        held = sum(len(piece.source.periods) for piece in pieces)
        if held < count:
            self._gaps[day] = f"{day} has curves for only {held} of its {count} periods"

    def note_missing(self, days: Sequence[date]) -> None:
        """Warn of the days between these, and of those asked for before or after them."""
        first = days[0] if self._first == date.min else self._first
        last = days[-1] if self._last == date.max else self._last
        day = timedelta(days=1)
        spans = [(a + day, b - day) for a, b in pairwise([first - day, *days, last + day])]
        self._missing = [
            f"{start} is missing" if start == end else f"{start} to {end} are missing"
            for start, end in spans
            if start <= end
        ]

    def load(self, day: date) -> Day:
        loaded = self._loaded
        if loaded is None or loaded.date != day:
            pieces = newest(self.pieces(day))
            if not pieces:
                raise InputError(f"{self.name}: there are no curves of {day}")
            self.note_gaps(day, pieces)
            self._loaded = loaded = Day(joined(pieces))
        return loaded

    def days(self) -> Iterator[Day]:
        self._require_curves()
        self.note_missing(self.curve_days)
        return map(self.load, self.curve_days)

    def only_day(self) -> Day:
        self._require_curves()
        if len(self.curve_days) > 1:
            raise InputError(
                f"{self.name}: it has days from {self.curve_days[0]} to {self.curve_days[-1]}. "
                "Choose one with --day"
            )
        return self.load(self.curve_days[0])

    def _require_curves(self) -> None:
        if not self.curve_days:
            raise InputError(
                f"{self.name}: these are published prices, which have no bids. "
                "Give curve files (curva_pbc_uof_*)"
            )
