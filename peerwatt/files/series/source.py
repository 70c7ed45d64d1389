"""The settings that say how to read a file. This module must not import pandas."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from peerwatt.errors import InputError
from peerwatt.files.series.units import parse_unit
from peerwatt.files.tomlfile import Section

if TYPE_CHECKING:
    from peerwatt.files.series.timeseries import TimeSeries

Fill = Literal["short", "none", "linear", "week", "zero"]
Duplicates = Literal["identical", "refuse", "first", "last", "mean"]


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise InputError(
        f"unknown timezone {name!r:.60}. Use a name such as Europe/Madrid, America/Bogota or UTC"
    )


class Settings(Section):
    """What a file may leave unsaid. Each is also a flag of `peerwatt series`."""

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    cups: str | None = None
    region: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    step_minutes: int | None = Field(default=None, ge=1, le=1440)
    fill: Fill = "short"
    duplicates: Duplicates = "identical"
    kwp: float | None = Field(default=None, ge=0, le=1e9)
    year: int | None = Field(default=None, ge=1971, le=2199)
    tilt: float | None = Field(default=None, ge=0, le=90)
    azimuth: float | None = Field(default=None, ge=-180, le=180)
    losses_percent: float | None = Field(default=None, ge=0, lt=100)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            parse_unit(unit)
        return unit

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return None if name is None else find_zone(name).key


class SeriesSource(Settings):
    """`{ file = "load.csv", column = "H01", unit = "kWh" }` in a scenario or a contract."""

    file: str = Field(min_length=1)

    def read(self, folder: Path, *, timezone: str | None = None) -> "TimeSeries":
        """Read the file, whose path is relative to `folder`.

        `timezone` is the scenario's. The result is on its clock, and so are stamps without an
        offset, unless this source names a zone of its own.
        """
        from peerwatt.files.series.reading import read_with

        zone = None if timezone is None else find_zone(timezone)
        settings = self
        if zone is not None and self.timezone is None:
            settings = self.model_copy(update={"timezone": zone.key})
        path = folder / self.file
        if "\\" in self.file and not path.exists():
            path = folder / self.file.replace("\\", "/")
        series = read_with(path, settings)
        return series if zone is None else series.in_zone(zone)
