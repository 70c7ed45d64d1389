"""What deployed agents publish for observers. It comes off the network, so all of it is checked."""

from collections.abc import Mapping, Set
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from peerwatt.broker.envelope import MAX_INTEGER, MAX_NUMBER
from peerwatt.broker.topics import NAME
from peerwatt.market.p2p.links import Trade
from peerwatt.studies.p2p.result import IntervalResult, mean_price, net_injections, status_of

Name = Annotated[str, Field(pattern=f"^{NAME.pattern}$")]
Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER)]
UnixTime = Annotated[float, Field(ge=1e5, le=1e11)]
Count = Annotated[int, Field(ge=0, le=MAX_INTEGER)]

_CLEARED = ("coordinator", "cleared")


class _Publication(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    format: Literal[1]
    interval: Count


class Round(_Publication):
    round: Annotated[int, Field(ge=1, le=10**9)]
    price: Number | None
    imbalance: Number


class SlotResult(_Publication):
    """A community's agent. A home says only that it took part."""

    role: Literal["home", "coordinator"]
    time: UnixTime
    status: Annotated[str, Field(max_length=40)] | None = None
    price: Number | None = None
    traded_kwh: Number | None = None
    absent: list[Name] | None = None


class Result(_Publication):
    """A trader. `dropped` counts from the start of its process."""

    time: UnixTime
    status: Literal["agreed", "shortage", "surplus", "failed"]
    root: Name | None
    absent: list[Name]
    trades: dict[Name, tuple[Number, Number]]
    shed: Number | None = None
    spilled: Number | None = None
    rounds: Count
    seconds: Annotated[float, Field(ge=0, le=1e5)]
    dropped: Annotated[dict[Name, Count], Field(max_length=32)] = {}
    power_unit: Literal["MW", "kW"] | None = None


AnyResult = Result | SlotResult
read_result = TypeAdapter[AnyResult](AnyResult).validate_json


def assemble(index: int, results: Mapping[str, AnyResult], known: Set[str]) -> IntervalResult:
    trading = {name: result for name, result in results.items() if isinstance(result, Result)}
    if trading:
        return _assemble_market(index, trading, known)
    ended = min(result.time for result in results.values())
    slot = IntervalResult(
        index, "failed", _local_time(ended), absent=sorted(known - results.keys())
    )
    if auction := auction_of(results):
        slot.status, slot.price = "agreed", auction.price if auction.traded_kwh else None
    return slot


def auction_of(results: Mapping[str, AnyResult]) -> SlotResult | None:
    for result in results.values():
        if isinstance(result, SlotResult) and (result.role, result.status) == _CLEARED:
            return result
    return None


def _local_time(unix_time: float) -> str:
    return datetime.fromtimestamp(round(unix_time)).astimezone().isoformat()


def _assemble_market(index: int, results: Mapping[str, Result], known: Set[str]) -> IntervalResult:
    """The interval as these agents tell it. A trade shows once either of its ends has told it."""
    agreed = {name: result for name, result in results.items() if result.status != "failed"}
    counted = (agreed or results).values()
    began = min(result.time - result.seconds for result in counted)
    interval = IntervalResult(index, "failed", _local_time(began))
    interval.rounds = max(result.rounds for result in counted)
    interval.seconds = max(result.seconds for result in counted)
    trades, groups = {}, dict[str | None, list[str]]()
    for name, result in agreed.items():
        groups.setdefault(result.root, []).append(name)
        for peer, (power, price) in result.trades.items():
            seller, buyer = (name, peer) if power > 0 else (peer, name)
            trades[seller, buyer] = Trade(seller, buyer, abs(power), price, 0.0)
    present = {*agreed, *(name for pair in trades for name in pair)}
    left_out = {name for result in agreed.values() for name in result.absent}
    interval.absent = sorted((left_out | known) - (present if agreed else results.keys()))
    if agreed:
        interval.groups = list(groups.values())
        interval.trades = [trades[pair] for pair in sorted(trades)]
        interval.dispatch = net_injections(sorted(present), interval.trades)
        interval.price = mean_price(interval.trades)
        interval.shed = sum(result.shed or 0.0 for result in agreed.values())
        interval.spilled = sum(result.spilled or 0.0 for result in agreed.values())
        interval.status = status_of(interval.shed, interval.spilled)
    return interval
