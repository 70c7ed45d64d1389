"""The settings that say how to read a file. This module must not import pandas."""

from typing import Literal

from pydantic import Field, field_validator

from peerwatt.files.calendars import find_zone
from peerwatt.files.series.units import parse_unit
from peerwatt.files.tomlfile import Section

DEFAULT_YEAR = 2023  # to lay a typical year on

Fill = Literal["short", "none", "linear", "week", "zero"]
Duplicates = Literal["identical", "refuse", "first", "last", "mean"]


class Settings(Section):
    """What a file may leave unsaid. Each is also a flag of `peerwatt series`."""

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    cups: str | None = None
    region: str | None = None
    member: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    readings: Literal["interval", "counter", "instant"] | None = None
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
