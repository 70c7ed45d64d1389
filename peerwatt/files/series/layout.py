"""What a reader says about a table: which columns mean what, and the source's conventions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal


@dataclass(frozen=True)
class Layout:
    """Columns are positions in the table. None leaves a matter to the file or the settings."""

    name: str
    date: int
    choices: tuple[int, ...]  # the columns that hold values
    hour: int | None = None
    summer: int | None = None
    default: int | None = None
    extras: Mapping[str, int] = field(default_factory=dict)
    imports: int | None = None  # the column that `extras` go with, if it is not the default
    units: Mapping[int, str] = field(default_factory=dict)
    group: int | None = None  # the column that tells supply points or regions apart
    group_setting: Literal["cups", "region"] = "cups"
    usual_groups: tuple[str, ...] = ()
    stamps: Literal["start", "end"] | None = None
    date_order: str | None = None
    # If nothing shows what 1.234 or 1,234 means: "any" mark is a decimal one, or "none" is.
    decimal: Literal["any", "none"] | None = None
    step_minutes: int | None = None  # for a file too short to show it
    usual_zone: tzinfo | None = None
    fixed_zone: tzinfo | None = None  # the stamps' zone whatever the user's is
    doubtful: tuple[int, str, str] | None = None  # column, pattern, and what such readings are
    notes: tuple[str, ...] = ()
