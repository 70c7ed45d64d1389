"""Find each day's CAB, DET and capacity files among paths, folders and ZIPs, and read them."""

import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path, PurePosixPath

import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.omie.bid_file import OLD_WIDTHS, WIDTHS, parse_bids
from peerwatt.files.omie.capacity_file import (
    PORTUGAL,
    Capacities,
    is_capacity_header,
    parse_capacities,
)
from peerwatt.files.omie.finding import Location, check_size, files_under, is_container
from peerwatt.files.omie.heading import HEAD_BYTES
from peerwatt.files.omie.periods import period_count
from peerwatt.files.omie.text import parse_date
from peerwatt.files.text import decode

CAPACITY = "capacidad_inter_pbc"
KINDS = ("CAB", "DET", CAPACITY)
_PRICES = "marginalpdbc"
_NAME = re.compile(rf"(?<![a-z])(cab|det|{CAPACITY}|{_PRICES})_(\d{{4}})(\d\d)(\d\d)(?!\d)", re.I)
_LOOKALIKE = re.compile(r"(?<![a-z])(icab|idet|capacidad_inter_(?!pbc)[a-z]+)_", re.I)
_MOST_HOURS = 25


@dataclass(frozen=True)
class BidDay:
    """`lines` is the table of `BidLines`, for the `periods` that have both bids and capacities."""

    capacities: Capacities
    periods: list[int]
    lines: pd.DataFrame
    warnings: list[str]


@dataclass
class BidFiles:
    """The files of each kind by day. A renamed CAB or DET tells no day, and goes with any."""

    by_kind: dict[str, dict[date | None, Location]] = field(default_factory=dict)

    def add(self, kind: str, day: date | None, location: Location) -> None:
        days = self.by_kind.setdefault(kind, {})
        if day not in days or location.version >= days[day].version:
            days[day] = location

    def of(self, kind: str, day: date) -> Location | None:
        days = self.by_kind.get(kind, {})
        return days.get(day) or days.get(None)

    def prices(self, day: date) -> Location | None:
        return self.of(_PRICES, day)

    @property
    def days(self) -> list[date]:
        """Those that have all three files."""
        named = sorted(filter(None, self.by_kind.get(CAPACITY, {})))
        return [day for day in named if all(self.of(kind, day) for kind in KINDS)]

    def choose(self, day: date | None) -> date:
        days = self.days
        if day in days or (day is None and len(days) == 1):
            return day or days[0]
        if day is None and days:
            raise InputError(f"these are the bids of {days[0]} to {days[-1]}. Choose with --day")
        held = []
        for kind in KINDS:
            if kind not in self.by_kind:
                raise InputError(f"there is no {kind}_* file. Give a day's {', '.join(KINDS)}")
            if named := sorted(filter(None, self.by_kind[kind])):
                held.append(f"{kind} of {named[0]}" + (f" to {named[-1]}" if named[1:] else ""))
        problem = f"{day} does not have" if day else "no day has"
        raise InputError(f"{problem} all three files. These are {', '.join(held)}")

    def read(self, day: date) -> BidDay:
        day = self.choose(day)
        cab, det, capacity = filter(None, (self.of(kind, day) for kind in KINDS))
        capacities = parse_capacities(str(capacity), capacity.read())
        if capacities.day != day:
            raise InputError(f"{capacity}: its rows are of {capacities.day}. Give those of {day}")
        bids = parse_bids(str(cab), cab.read(), str(det), det.read())
        count = period_count(day, capacities.step_minutes)
        # Standing offers carry the periods of the longest day.
        lines = bids.table[bids.table["period"] <= count].reset_index(drop=True)
        periods, covered = set(lines["period"].tolist()), set(capacities.borders[PORTUGAL])
        in_quarters = bids.table["period"].max() > _MOST_HOURS
        if in_quarters != (capacities.step_minutes == 15) and (
            in_quarters or len(covered) > _MOST_HOURS
        ):
            raise InputError(
                f"{det} and {capacity}: one is by the hour and the other by the quarter-hour. "
                "Give the files of one day"
            )
        if not periods:
            raise InputError(f"{det}: it has no bids for the {count} periods of {day}")
        if missing := periods - covered:
            raise InputError(
                f"{capacity}: period {min(missing)} has bids but no capacity. Download it again"
            )
        warnings = list(bids.warnings)
        if len(periods) < count:
            warnings.append(
                f"{day} has bids for only {len(periods)} of its {count} periods of "
                f"{capacities.step_minutes} minutes"
            )
        return BidDay(capacities, sorted(periods), lines, warnings)


def named_kind(name: str) -> tuple[str, date] | None:
    found = _NAME.search(PurePosixPath(name).name)
    day = parse_date("-".join(found.groups()[1:])) if found else None
    if not found or not day:
        return None
    return next(kind for kind in (*KINDS, _PRICES) if kind.lower() == found[1].lower()), day


def _by_content(location: Location) -> tuple[str, date | None]:
    name = str(location)
    if _LOOKALIKE.search(location.path.name):
        raise InputError(f"{name}: this is not of the day-ahead auction. Give {', '.join(KINDS)}")
    lines = decode(location.read(HEAD_BYTES), name).strip("\n").split("\n")
    if not "".join(lines).strip():
        raise InputError(f"{name}: the file is empty. Download it again")
    if any(map(is_capacity_header, lines[:30])):
        return CAPACITY, parse_capacities(name, location.read()).day
    for kind, width in WIDTHS.items():
        if len(lines[0].rstrip()) in (width, OLD_WIDTHS[kind]) and ";" not in lines[0]:
            return kind, None
    raise InputError(f"{name}: not one of OMIE's {', '.join(KINDS)} files")


def find_bid_files(paths: list[Path]) -> BidFiles:
    """In a folder or ZIP they are known by name. One that is named may have been renamed."""
    files = BidFiles()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path}: this is a pipe or device. Save it as a file first")
        for location, size in files_under(path, []):
            named = named_kind(location.member or location.path.name)
            if named or not is_container(path):
                check_size(location, size)
                files.add(*(named or _by_content(location)), location)
    return files
