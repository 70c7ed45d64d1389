"""Put the agents' own reports together into one result. Nothing here decides anything."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import cast

from peerwatt.agents.p2p.entries import Charges
from peerwatt.agents.p2p.notices import DoubtSettled, TraderReport
from peerwatt.agents.runtime.notices import Crashed, Died, FaultStruck, Happening, Resumed, Started
from peerwatt.agents.runtime.publications import Round, status_of
from peerwatt.market.p2p.assets import generation_cost
from peerwatt.market.p2p.links import Trade, mean_price
from peerwatt.market.p2p.topology import components
from peerwatt.scenario.model import Scenario
from peerwatt.studies.p2p.optimum import curves, empty_result, gap
from peerwatt.studies.p2p.outcome import Event, IntervalResult, RoundRow, net_injections

Reports = Mapping[str, TraderReport]

MAX_ROUND_ROWS = 2_000_000

_MERE_NOISE = ("loss", "delay", "duplicate")


def committed_groups(reports: Reports) -> list[list[str]]:
    """The agents that committed to each agreement."""
    groups: dict[tuple[str | None, tuple[str, ...]], list[str]] = defaultdict(list)
    for name, report in reports.items():
        if report.outcome.committed:
            groups[report.result.root, tuple(report.result.absent)].append(name)
    return sorted(groups.values(), key=len, reverse=True)


def is_whole(scenario: Scenario, group: Sequence[str], reports: Reports) -> bool:
    """False if the commit reached only some, and others went on to another outcome."""
    members, absent = set(group), set(reports[group[0]].result.absent)
    return not any(
        peer in reports and peer not in members and peer not in absent
        for name in group
        for peer in scenario.neighbours[name]
    )


def agreed_members(scenario: Scenario, group: Sequence[str], reports: Reports) -> list[str]:
    """Everyone who voted for this group's agreement, whether or not they lived to commit."""
    absent = set(reports[group[0]].result.absent)
    voters = [name for name in scenario.agents if name not in absent]
    return next(found for found in components(voters, scenario.links) if group[0] in found)


def trades_of(scenario: Scenario, names: Sequence[str], reports: Reports) -> list[Trade]:
    """Each trade once, even if only one of its ends is among `names`."""
    trades = {}
    for name in names:
        for peer, (power, price) in reports[name].result.trades.items():
            seller, buyer = (name, peer) if power > 0 else (peer, name)
            fee = scenario.neighbours[name][peer]
            trades[seller, buyer] = Trade(seller, buyer, abs(power), price, fee)
    return list(trades.values())


class Recorder:
    """Give `watch` to a runtime, and each interval's reports to `add_interval`."""

    def __init__(self, scenario: Scenario, runtime: str, method: str, *, verify: bool = False):
        self._scenario = scenario
        self._verify = verify
        self.result = empty_result(scenario, runtime, method)
        self._order = {name: position for position, name in enumerate(scenario.agents)}
        self._charges: dict[str, Charges | None] = {}
        self._dropped: dict[str, Counter[str]] = defaultdict(Counter)
        self._origin: float | None = None
        self._fault_times: list[float] = []

    def watch(self, happening: Happening) -> None:
        time, agent, notice = happening
        result = self.result
        if self._origin is None:
            self._origin = time
        match notice:
            case Round() if agent is not None and len(result.round_rows) < MAX_ROUND_ROWS:
                result.round_rows.append(RoundRow(agent=agent, **vars(notice)))
                if len(result.round_rows) == MAX_ROUND_ROWS:
                    result.notes.append(f"Only the first {MAX_ROUND_ROWS:,} round rows are kept.")
            case Started() if agent is not None:
                result.agents[agent]["pid"] = notice.pid
            case FaultStruck() | Died(planned=False) | Crashed() | Resumed() | DoubtSettled():
                when = {"interval": len(result.intervals), "seconds": time - self._origin}
                event = when | {"event": notice.kind, "agent": agent} | notice.to_dict()
                result.events.append(cast(Event, event))
                if isinstance(notice, Died) or (
                    isinstance(notice, FaultStruck) and notice.fault not in _MERE_NOISE
                ):
                    self._fault_times.append(time)

    def add_interval(self, index: int, reports: Reports) -> IntervalResult:
        scenario = self._scenario
        reports = {name: reports[name] for name in scenario.agents if name in reports}
        start = scenario.start_of(index)
        interval = IntervalResult(index, "failed", start.isoformat() if start else None)
        self._charges |= {name: report.charges_before for name, report in reports.items()}
        gaps = []
        for group in committed_groups(reports):
            trades = trades_of(scenario, group, reports)
            trades.sort(key=lambda trade: (self._order[trade.seller], self._order[trade.buyer]))
            interval.in_doubt += [
                trade
                for trade in trades
                if any(
                    a in reports and b in reports[a].result.in_doubt
                    for a, b in (trade[:2], trade[1::-1])
                )
            ]
            if is_whole(scenario, group, reports):
                # An agent that voted and then died is bound by the agreement, and so part of it.
                absent = set(reports[group[0]].result.absent)
                bound = {peer for name in group for peer in scenario.neighbours[name]} - absent
                members = sorted(bound.union(group), key=self._order.__getitem__)
                interval.groups.append(members)
                interval.trades += trades
                if self._verify:
                    agreed = agreed_members(scenario, group, reports)
                    gaps.append(gap(scenario, index, agreed, self._charges, trades, set(group)))
        self._add_outcomes(interval, reports)
        self._add_effort(interval, reports)
        if gaps:
            interval.gap = {
                key: max((value for one in gaps if (value := one[key]) is not None), default=None)
                for key in gaps[0]
            }
        self._charges |= {name: report.outcome.charges for name, report in reports.items()}
        self.result.intervals.append(interval)
        return interval

    def _add_outcomes(self, interval: IntervalResult, reports: Reports) -> None:
        scenario = self._scenario
        present = {name for group in interval.groups for name in group}
        for name, report in reports.items():
            if not report.outcome.committed:
                interval.safe[name] = {
                    "power": report.outcome.power,
                    "reason": report.outcome.reason,
                }
            if any(soc is not None for soc in report.outcome.charges):
                interval.soc[name] = report.outcome.charges
        if not present:
            interval.absent = [name for name in scenario.agents if name not in reports]
            return
        interval.absent = [name for name in scenario.agents if name not in present]
        names = [name for name in scenario.agents if name in present]
        interval.dispatch = net_injections(names, interval.trades)
        interval.price = mean_price(interval.trades)
        told = [reports[name] for name in names if name in reports]
        interval.asset_powers = {
            name: reports[name].outcome.asset_powers for name in names if name in reports
        }
        interval.shed = math.fsum(report.outcome.shed for report in told)
        interval.spilled = math.fsum(report.outcome.spilled for report in told)
        interval.status = status_of(interval.shed, interval.spilled)
        silent = curves(scenario, interval.index, present - reports.keys(), self._charges)
        interval.cost = math.fsum(report.cost for report in told) + math.fsum(
            generation_cost(curve.assets, curve.split(interval.dispatch[name]))
            for name, curve in silent.items()
        )

    def _add_effort(self, interval: IntervalResult, reports: Reports) -> None:
        for name, report in reports.items():
            self._dropped[name] |= Counter(report.result.dropped)
        self.result.dropped = dict(sum(self._dropped.values(), Counter()))
        counted = [report for name, report in reports.items() if name in interval.dispatch]
        counted = counted or list(reports.values())
        if not counted:
            return
        began = min(report.began for report in counted)
        decided = max(report.decided for report in counted)
        interval.rounds = max(report.result.rounds for report in counted)
        interval.messages = sum(report.result.messages for report in reports.values())
        interval.seconds = decided - began
        troubles = [time for time in self._fault_times if began <= time <= decided]
        troubles += [report.lost_at for report in counted if report.lost_at is not None]
        self._fault_times = [time for time in self._fault_times if time > decided]
        if troubles and interval.dispatch:
            interval.recovery_seconds = decided - min(troubles)
