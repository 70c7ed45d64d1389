"""Put an interval of a deployed market together from what its agents publish."""

from collections.abc import Mapping, Set
from datetime import datetime

from peerwatt.agents.runtime.publications import status_of
from peerwatt.market.p2p.links import mean_price, net_injections
from peerwatt.service.publications import Heard, HeardResult, HeardSlot, trades_of
from peerwatt.studies.p2p.outcome import IntervalResult

_CLEARED = ("coordinator", "cleared")


def assemble(index: int, results: Mapping[str, Heard], known: Set[str]) -> IntervalResult:
    trading = {name: result for name, result in results.items() if isinstance(result, HeardResult)}
    if trading:
        return _assemble_market(index, trading, known)
    ended = min(result.time for result in results.values())
    slot = IntervalResult(
        index, "failed", _local_time(ended), absent=sorted(known - results.keys())
    )
    if auction := auction_of(results):
        slot.status, slot.price = "agreed", auction.price if auction.traded_kwh else None
    return slot


def auction_of(results: Mapping[str, Heard]) -> HeardSlot | None:
    for result in results.values():
        if isinstance(result, HeardSlot) and (result.role, result.status) == _CLEARED:
            return result
    return None


def _local_time(unix_time: float) -> str:
    return datetime.fromtimestamp(round(unix_time)).astimezone().isoformat()


def _assemble_market(
    index: int, results: Mapping[str, HeardResult], known: Set[str]
) -> IntervalResult:
    """The interval as these agents tell it. A trade shows once either of its ends has told it."""
    agreed = {name: result for name, result in results.items() if result.status != "failed"}
    counted = (agreed or results).values()
    began = min(result.time - result.seconds for result in counted)
    interval = IntervalResult(index, "failed", _local_time(began))
    interval.rounds = max(result.rounds for result in counted)
    interval.seconds = max(result.seconds for result in counted)
    trades, groups = trades_of(agreed), dict[str | None, list[str]]()
    for name, result in agreed.items():
        groups.setdefault(result.root, []).append(name)
    present = {*agreed, *(name for trade in trades for name in (trade.seller, trade.buyer))}
    left_out = {name for result in agreed.values() for name in result.absent}
    interval.absent = sorted((left_out | known) - (present if agreed else results.keys()))
    if agreed:
        interval.groups = list(groups.values())
        interval.trades = trades
        interval.dispatch = net_injections(sorted(present), interval.trades)
        interval.price = mean_price(interval.trades)
        interval.shed = sum(result.shed or 0.0 for result in agreed.values())
        interval.spilled = sum(result.spilled or 0.0 for result in agreed.values())
        interval.status = status_of(interval.shed, interval.spilled)
    return interval
