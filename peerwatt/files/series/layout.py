"""What a reader says about a table: which columns mean what, and the source's conventions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

# The columns that add up to one quantity, such as a meter's tariffs or phases. Mostly just one.
Columns = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """Columns are positions in the table. None leaves a matter to the file or the settings."""

    name: str
    date: int
    choices: tuple[int, ...]  # the columns that hold values
    hour: int | None = None
    summer: int | None = None
    default: Columns = ()
    extras: Mapping[str, Columns] = field(default_factory=dict)
    imports: Columns = ()  # what `extras` go with, if it is not the default
    units: Mapping[int, str] = field(default_factory=dict)
    unit_column: int | None = None  # for groups that each have a unit of their own
    group: int | None = None  # the column that tells supply points, regions or sensors apart
    group_kind: Literal["supply point", "region", "sensor"] = "supply point"
    usual_groups: tuple[str, ...] = ()
    # An "instant" source logs states as they change, so its energy is a running total.
    readings: Literal["interval", "instant"] | None = None
    counters: tuple[int, ...] = ()  # the columns known to be running totals
    stamps: Literal["start", "end"] | None = None
    unsure_midnight: bool = False  # 00:00 may stand for the 24:00 of the same date
    date_order: str | None = None
    # If nothing shows what 1.234 or 1,234 means: "any" mark is a decimal one, or "none" is.
    decimal: Literal["any", "none"] | None = None
    step_minutes: int | None = None  # for a file too short to show it
    usual_zone: tzinfo | None = None
    fixed_zone: tzinfo | None = None  # the stamps' zone whatever the user's is
    doubtful: tuple[int, str, str] | None = None  # column, pattern, and what such readings are
    notes: tuple[str, ...] = ()
