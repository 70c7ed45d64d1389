"""The tables of a hybrid market's scenario."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from peerwatt.files.tomlfile import Section, locate, read_toml


class CommunityEntry(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_]{0,30}$")]
    scenario: str


class HybridFile(Section):
    """`agents` are those of a bilateral scenario in kW, which checks them."""

    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=100)] = "hybrid"
    day: date | None = None
    price_cap: float | None = None
    communities: Annotated[list[CommunityEntry], Field(min_length=1, max_length=50)]
    agents: Sequence[dict[str, Any]] = ()


def is_hybrid(scenario: str | Path) -> bool:
    return "communities" in read_toml(locate(scenario, "community"))
