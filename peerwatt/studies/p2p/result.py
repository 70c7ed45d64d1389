"""What a run or a central solution gives."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict

from peerwatt.agents.runtime.publications import Status
from peerwatt.market.p2p.links import Trade

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Event(TypedDict):
    """A fault or what came of one. The keys after `agent` are those of its notice."""

    interval: int
    seconds: float
    event: str
    agent: str | None
    fault: NotRequired[str]
    number: NotRequired[int | None]
    round: NotRequired[int]
    planned: NotRequired[bool]
    message: NotRequired[str]
    partner: NotRequired[str]
    stands: NotRequired[bool]


class RoundRow(NamedTuple):
    interval: int
    round: int
    agent: str
    price: float | None
    power: float
    imbalance: float


@dataclass
class IntervalResult:
    """A failed interval has no price, cost, dispatch or trades."""

    index: int
    status: Status
    start: str | None = None
    price: float | None = None
    cost: float | None = None
    rounds: int = 0
    messages: int = 0
    seconds: float = 0.0
    dispatch: dict[str, float] = field(default_factory=dict)
    shed: float = 0.0
    spilled: float = 0.0
    absent: list[str] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    # The agents of each market that cleared: more than one in a partition.
    groups: list[list[str]] = field(default_factory=list)
    # Trades that one end committed without hearing that the other had.
    in_doubt: list[Trade] = field(default_factory=list)
    # The agents at their safe setpoint: {"power", "reason"} for each.
    safe: dict[str, dict[str, Any]] = field(default_factory=dict)
    recovery_seconds: float | None = None
    # Each asset's injection and, for stores with a capacity, its charge at the interval's end.
    asset_powers: dict[str, list[float]] = field(default_factory=dict)
    soc: dict[str, list[float | None]] = field(default_factory=dict)
    gap: dict[str, float | None] | None = None

    def to_dict(self) -> dict[str, Any]:
        trades = {key: [t._asdict() for t in getattr(self, key)] for key in ("trades", "in_doubt")}
        return vars(self) | trades


@dataclass
class MarketResult:
    name: str
    power_unit: str
    interval_minutes: float
    price_cap: float
    runtime: str
    method: str
    agents: dict[str, dict[str, Any]]
    intervals: list[IntervalResult] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    round_rows: list[RoundRow] = field(default_factory=list, repr=False)

    @property
    def ok(self) -> bool:
        return all(interval.status != "failed" for interval in self.intervals)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        fields = {key: value for key, value in vars(self).items() if key != "round_rows"}
        return {"format": FORMAT, **fields, "intervals": [one.to_dict() for one in self.intervals]}

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each interval."""
        keys = [
            "start",
            "status",
            "price",
            "cost",
            "shed",
            "spilled",
            "rounds",
            "messages",
            "seconds",
        ]
        rows = [
            (one.index, *(getattr(one, key) for key in keys), " ".join(one.absent))
            for one in self.intervals
        ]
        return _table(rows, ["interval", *keys, "absent"])

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row for each interval and agent that took part: its net injection."""
        rows = [
            (one.index, name, self.agents[name]["kind"], power)
            for one in self.intervals
            for name, power in one.dispatch.items()
        ]
        return _table(rows, ["interval", "agent", "kind", "power"])

    @property
    def trades(self) -> pd.DataFrame:
        rows = [(one.index, *trade) for one in self.intervals for trade in one.trades]
        return _table(rows, ["interval", *Trade._fields])

    @property
    def rounds(self) -> pd.DataFrame:
        """Each agent's mean offered price, net offer and imbalance in each round."""
        return _table(sorted(self.round_rows, key=lambda row: row[:3]), RoundRow._fields)

    def save(self, folder: str | Path) -> None:
        """Write result.json, the tables as CSV, and report.html."""
        from peerwatt.results.files import prepare_folder, write_csv, write_json
        from peerwatt.results.report import write_report
        from peerwatt.studies.p2p.report import market_report

        folder = prepare_folder(Path(folder))
        write_json(folder / "result.json", self.to_dict())
        for name in ("summary", "dispatch", "trades", "rounds"):
            write_csv(folder / f"{name}.csv", getattr(self, name))
        write_report(folder, market_report(self))


def _table(rows: Sequence[Sequence[Any]], columns: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(columns))


def net_injections(names: Iterable[str], trades: Iterable[Trade]) -> dict[str, float]:
    powers: dict[str, list[float]] = defaultdict(list)
    for trade in trades:
        powers[trade.seller].append(trade.power)
        powers[trade.buyer].append(-trade.power)
    return {name: math.fsum(powers[name]) for name in names}
