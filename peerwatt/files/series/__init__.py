"""One way in for time series: `read_series`, or `SeriesSource` inside a TOML file.

Names load on first use, so that a scenario without files never pays for pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peerwatt.files.series.reading import list_columns, read_series
    from peerwatt.files.series.source import SeriesSource
    from peerwatt.files.series.timeseries import Gap, TimeSeries

__all__ = ["Gap", "SeriesSource", "TimeSeries", "list_columns", "read_series"]

_MODULES = {
    "Gap": "timeseries",
    "SeriesSource": "source",
    "TimeSeries": "timeseries",
    "list_columns": "reading",
    "read_series": "reading",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
