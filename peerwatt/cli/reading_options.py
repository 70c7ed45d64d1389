"""The options that say how to read a time series file."""

from dataclasses import dataclass
from typing import Annotated

from peerwatt.cli.common import option


@dataclass(frozen=True)
class Reading:
    column: Annotated[str | None, option("NAME", 'The column to read, or a sum: "A + B".')] = None
    unit: Annotated[str | None, option("NAME", "The file's unit: kWh, kW, EUR/MWh...")] = None
    timezone: Annotated[str | None, option("ZONE", "The clock, such as Europe/Madrid.")] = None
    cups: Annotated[str | None, option("CODE", "The supply point, if there are several.")] = None
    member: Annotated[str | None, option("NAME", "The file in a zip of several.")] = None
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None
    time_column: Annotated[str | None, option("NAME", "The column of dates or stamps.")] = None
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "What 03/04/24 means.")] = None
    decimal: Annotated[str | None, option(".|,", "The decimal mark.")] = None
    stamps: Annotated[str | None, option("start|end", "What a stamp marks.")] = None
    readings: Annotated[
        str | None,
        option("KIND", "What values are: interval, counter (a running total) or instant."),
    ] = None
    step_minutes: Annotated[int | None, option("N", "The length of the file's intervals.")] = None
    duplicates: Annotated[
        str | None,
        option("RULE", "Repeated times: identical (default), refuse, first, last, mean."),
    ] = None
