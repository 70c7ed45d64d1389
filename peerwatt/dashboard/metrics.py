"""Prometheus metrics of the market being watched."""

from collections import Counter as Tally
from collections.abc import Iterable, Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from peerwatt.studies.p2p.outcome import IntervalResult

AGENT_STATES = ("starting", "online", "paused", "offline")
_STATUSES = ("agreed", "shortage", "surplus", "failed")
_USUAL_DROPS = ("stale", "malformed")
_ROUND_BUCKETS = (5, 10, 20, 30, 50, 100, 200, 500, 1000, 5000)
_SECOND_BUCKETS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)
_MOST_REASONS = 32


class Metrics:
    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        self._intervals = Counter(
            "peerwatt_intervals", "Intervals that ended.", ["status"], registry=own
        )
        self._rounds = Histogram(
            "peerwatt_rounds", "Rounds of a negotiation.", buckets=_ROUND_BUCKETS, registry=own
        )
        self._seconds = Histogram(
            "peerwatt_clear_seconds",
            "Time to clear an interval.",
            buckets=_SECOND_BUCKETS,
            registry=own,
        )
        self._absent = Gauge(
            "peerwatt_absent_peers", "Agents absent from the last interval.", registry=own
        )
        self._dropped = Counter(
            "peerwatt_dropped_messages", "Messages that agents refused.", ["reason"], registry=own
        )
        self._agents = Gauge("peerwatt_agents", "Agents in each state.", ["state"], registry=own)
        self._ended = Gauge(
            "peerwatt_last_interval_timestamp_seconds", "When the last one ended.", registry=own
        )
        self.connected = Gauge(
            "peerwatt_connected", "1 while the dashboard hears the market.", registry=own
        )
        self.unreadable = Counter(
            "peerwatt_unreadable_publications", "Publications that were ignored.", registry=own
        )
        # A series that starts at 0 lets `increase()` see its first event.
        for status in _STATUSES:
            self._intervals.labels(status)
        for reason in _USUAL_DROPS:
            self._dropped.labels(reason)
        self._reasons = set(_USUAL_DROPS)
        self._dropped_by: dict[str, dict[str, int]] = {}

    def count_interval(self, interval: IntervalResult) -> None:
        self._intervals.labels(interval.status).inc()
        self._absent.set(len(interval.absent))
        self._ended.set_to_current_time()
        if interval.rounds:
            self._rounds.observe(interval.rounds)
        if interval.status != "failed" and interval.seconds:
            self._seconds.observe(interval.seconds)

    def count_drops(self, agent: str, totals: Mapping[str, int]) -> None:
        """`totals` run from the start of the agent's process."""
        before, self._dropped_by[agent] = self._dropped_by.get(agent, {}), dict(totals)
        for reason, total in totals.items():
            earlier = before.get(reason, 0)
            if len(self._reasons) < _MOST_REASONS:
                self._reasons.add(reason)
            label = reason if reason in self._reasons else "other"
            self._dropped.labels(label).inc(total - earlier if total >= earlier else total)

    def note_restart(self, agent: str) -> None:
        self._dropped_by.pop(agent, None)

    def text(self, agent_states: Iterable[str]) -> bytes:
        counts = Tally(agent_states)
        for state in AGENT_STATES:
            self._agents.labels(state).set(counts[state])
        return generate_latest(self._registry)
