"""The journal entries of a community's agents.

`Auction` and `Slot` are kept under each interval, and the rest under a day's first.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from peerwatt.agents.runtime.journal import Entry

_STORES = ("battery", "ev")


@dataclass(frozen=True)
class DayPlan(Entry):
    """The coordinator's. `interval` is the one in which it was negotiated."""

    kind = "plan"
    interval: int
    rounds: int
    agreed_round: int
    settled: bool
    grid_cost: float
    alone_kwh: dict[str, list[float]]
    agreed_kwh: dict[str, list[float]]

    def position_of(self, member: str) -> list[float] | None:
        """An inflexible member's own plan is its position, and is stored once."""
        return self.agreed_kwh.get(member, self.alone_kwh.get(member))


@dataclass(frozen=True)
class Auction(Entry):
    """The coordinator's. A trade is its seller, buyer and kWh."""

    kind = "auction"
    price: float
    filled_kwh: dict[str, float]
    trades: list[tuple[str, str, float]]


@dataclass(frozen=True)
class MeterReadings(Entry):
    """The coordinator's, under each member's name."""

    kind = "readings"
    metered_kwh: list[float]


@dataclass(frozen=True)
class DaySettlement(Entry):
    """The coordinator's. `cents` has each member's `Bill.lines`."""

    kind = "settlement"
    date: str
    cents: dict[str, list[int]]
    grid_cents: int
    margin_cents: int
    unread: list[str]


@dataclass(frozen=True)
class DayPosition(Entry):
    """A home's. `starts` gives each appliance's run and the slot in which it starts."""

    kind = "position"
    position_kwh: list[float]
    starts: list[tuple[int, int]]


@dataclass(frozen=True)
class Bill(Entry):
    """A home's."""

    kind = "statement"
    interval: int
    day_ahead_cents: int
    intraday_cents: int
    deviation_cents: int
    guarantee_cents: int
    provisional: bool

    @property
    def lines(self) -> list[int]:
        return [
            self.day_ahead_cents,
            self.intraday_cents,
            self.deviation_cents,
            self.guarantee_cents,
        ]


@dataclass(frozen=True)
class Slot(Entry):
    """What a home's devices did, from which its state can be rebuilt."""

    kind = "slot"
    metered_kwh: float
    load_kwh: float
    appliance_kwh: float
    generation_kwh: float
    available_kwh: float
    # By store: what flowed in, and what it then held.
    flow_kwh: dict[str, float]
    stored_kwh: dict[str, float]
    # The appliances' runs that started.
    started: list[int] = field(default_factory=list)
    status: Literal["unmanaged", "alone", "traded", "unconfirmed"] = "unmanaged"
    bid_kwh: float | None = None
    intraday_kwh: float | None = None
    problems: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Flat, and without what is empty."""
        data = {key: value for key, value in vars(self).items() if value not in (None, [])}
        del data["flow_kwh"], data["stored_kwh"]
        for store, kwh in self.flow_kwh.items():
            data |= {f"{store}_kwh": kwh, f"{store}_stored_kwh": self.stored_kwh[store]}
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        stores = [store for store in _STORES if f"{store}_kwh" in data]
        flow_kwh = {store: data[f"{store}_kwh"] for store in stores}
        stored_kwh = {store: data[f"{store}_stored_kwh"] for store in stores}
        return super().from_dict(data | {"flow_kwh": flow_kwh, "stored_kwh": stored_kwh})
