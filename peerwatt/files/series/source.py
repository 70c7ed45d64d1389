"""A series as a TOML file names it. This module must not import pandas."""

from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from peerwatt.files.calendars import find_zone
from peerwatt.files.series.settings import Settings

if TYPE_CHECKING:
    from peerwatt.files.series.timeseries import TimeSeries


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
