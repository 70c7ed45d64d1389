"""What a folder holds: members' meters, the plant's, PVGIS files and a list of members."""

import math
import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

from peerwatt.errors import InputError
from peerwatt.files.coefficients import CoefficientFile, read_coefficients
from peerwatt.files.cups import find_cups, supply_point
from peerwatt.files.members import is_member_list
from peerwatt.files.series import TimeSeries, list_columns, read_series
from peerwatt.studies.share.meters import Meter, exported_kwh

MAX_FILES = 25_000
_NOT_DATA = {
    ".toml",
    ".pdf",
    ".md",
    ".html",
    ".doc",
    ".docx",
    ".jpg",
    ".jpeg",
    ".png",
    ".ini",
    ".db",
}
# A file of many supply points lists those, and not its columns.
_EXPORT_COLUMNS = ("AS", "generacion", "energiaVertida", "surplusEnergy", "excedentes", "export")
_PLANT_IMPORTS = 0.1  # of its exports, at most
_PLANT_BY_NIGHT = 0.001  # of its output, at most

Kind = Literal["load", "plant", "pvgis"]
# The keys of a series in a scenario: file, column and so on.
Source = dict[str, str | float]


class Piece(NamedTuple):
    """One of a meter's files, with the settings that pick the meter out."""

    path: Path
    settings: Source
    days: tuple[date, date]


@dataclass
class Found:
    """One meter.

    `output_keys` are further settings, which pick out the exports of a plant's meter.
    """

    kind: Kind
    name: str
    cups: str | None
    pieces: list[Piece]
    is_sparse: bool
    output_keys: Source = field(default_factory=dict)

    @property
    def days(self) -> tuple[date, date]:
        return min(p.days[0] for p in self.pieces), max(p.days[1] for p in self.pieces)

    def sources(self, folder: Path) -> list[Source]:
        """As a scenario in `folder` names them."""
        return [{"file": relative(path, folder), **settings} for path, settings, _ in self.pieces]


@dataclass
class Survey:
    meters: list[Found] = field(default_factory=list)
    lists: list[Path] = field(default_factory=list)
    coefficients: dict[Path, CoefficientFile] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)

    def of_kind(self, kind: Kind) -> list[Found]:
        return [meter for meter in self.meters if meter.kind == kind]


def relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()


def survey(place: Path, timezone: str, unit: str | None = None) -> Survey:
    """`place` is a folder or one file. `unit` is for files that state none."""
    result = Survey()
    by_point: dict[tuple[str, bool], Found] = {}
    for path in _files(place):
        meters, fault = [], None
        try:
            meters = _meters(path, timezone, unit)
        except InputError as error:
            fault = str(error)
        # A list with dates and numbers in it can pass for a very short curve.
        if all(meter.is_sparse for meter in meters) and is_member_list(path):
            result.lists.append(path)
            continue
        if not meters:
            with suppress(InputError):
                result.coefficients[path] = read_coefficients(path)
                continue
        result.unread += filter(None, [fault])
        for meter in meters:
            key = supply_point(meter.cups or ""), meter.kind == "load"
            same = by_point.setdefault(key, meter) if meter.cups else meter
            if same is meter:
                result.meters.append(meter)
            else:
                same.pieces += meter.pieces
    return result


def _files(place: Path) -> list[Path]:
    if not place.is_dir():
        if not place.exists():
            raise InputError(f"{place}: no such folder or file. Check the path")
        return [place]
    paths: list[Path] = []
    for folder, folders, names in os.walk(place):
        # A run's own results hold curves too.
        if "result.json" in names and Path(folder) != place:
            folders.clear()
            continue
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        paths += [
            Path(folder, name)
            for name in names
            if not name.startswith((".", "~$")) and Path(name).suffix.lower() not in _NOT_DATA
        ]
        if len(paths) > MAX_FILES:
            raise InputError(
                f"{place}: holds more than {MAX_FILES:,} files. Give the meters' folder"
            )
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(9), str(path)))


def _meters(path: Path, timezone: str, unit: str | None) -> list[Found]:
    if re.search("[\ud800-\udfff]", str(path)):
        raise InputError(f"{str(path)!r}: its name is not in UTF-8. Rename it")

    def found(name: str, settings: Source) -> Found:
        try:
            series = _read(path, timezone, settings)
        except InputError:
            if unit is None:
                raise
            settings = settings | {"unit": unit}
            series = _read(path, timezone, settings)
        if series.unit != "kWh":
            raise InputError(f"{path}: {series.column!r:.60} holds {series.unit}, not energy")
        cups = find_cups(series.column) or find_cups(path.name)
        name, days = unicodedata.normalize("NFC", name), Meter([series], ()).days
        meter = Found(
            _kind(series),
            name,
            cups,
            [Piece(path, settings, days)],
            series.step_minutes > 60 or series.rows < 24,
        )
        if meter.kind == "plant" and "export_kwh" in series.extras:
            meter.output_keys = _export_keys(path, timezone, settings, exported_kwh(series))
        return meter

    labels = list_columns(path)
    try:
        return [found(Path(path.name.removesuffix(".gz")).stem, {})]
    except InputError:
        if len(labels) < 2:
            raise
    # Every column must be read, or one meter's exports could pass for a member.
    return [found(label, {"column": label}) for label in labels]


def _read(path: Path, timezone: str, settings: Source) -> TimeSeries:
    keys: dict[str, Any] = {"timezone": timezone, "fill": "none", **settings}
    return read_series(path, **keys)


def _export_keys(path: Path, timezone: str, settings: Source, total_kwh: float) -> Source:
    """The column whose readings add up to the meter's exports."""
    point: Source = {"cups": settings["column"]} if "column" in settings else {}
    for column in _EXPORT_COLUMNS if point else list_columns(path):
        keys = point | {"column": column}
        with suppress(InputError):
            if math.isclose(abs(_read(path, timezone, settings | keys).total), total_kwh):
                return keys
    return {}


def _kind(series: TimeSeries) -> Kind:
    if series.solar:
        return "pvgis"
    kwh = series.values.clip(lower=0)
    if kwh.sum() < _PLANT_IMPORTS * exported_kwh(series):
        return "plant"
    # An inverter's log has one column, which is empty by night and fullest at midday.
    hour = series.index.hour
    night, midday = kwh[(hour < 5) | (hour >= 22)], kwh[(hour >= 11) & (hour < 17)]
    sunlike = night.sum() < _PLANT_BY_NIGHT * kwh.sum() < _PLANT_BY_NIGHT * 2 * midday.sum()
    return "plant" if sunlike and len(night) and series.layout == "table" else "load"
