"""A trader's journal entries. Each is kept under its interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from peerwatt.agents.runtime.journal import UNSETTLED, Entry
from peerwatt.agents.runtime.publications import Status

# Each asset's state of charge, or None for one that has none.
Charges = Sequence[float | None]


class Terms(TypedDict):
    power: float
    price: float
    fee: float


@dataclass(frozen=True)
class VotedTerms(Entry):
    """Written before the agent says that it accepts them."""

    kind = "vote"
    attempt: int
    hours: float
    trades: dict[str, Terms]


@dataclass(frozen=True)
class Outcome(Entry):
    """What the agent does: the agreed terms, or else its safe setpoint, for `reason`."""

    kind = "outcome"
    committed: bool
    status: Status
    power: float
    price: float | None
    shed: float
    spilled: float
    asset_powers: list[float]
    charges: list[float | None]
    reason: str | None = None


@dataclass(frozen=True)
class Doubt(Entry):
    """The partners not yet known to have committed too."""

    kind = UNSETTLED
    attempt: int
    partners: list[str]


@dataclass(frozen=True)
class Verdict(Entry):
    """Kept under the partner's name, once a doubt is resolved."""

    kind = "settled"
    stands: bool
