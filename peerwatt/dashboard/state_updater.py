"""Turn a runtime's happenings and an interval's outcome into agents' states and the log."""

from collections import deque
from typing import Any

from peerwatt.agents.runtime.machine import Happening
from peerwatt.dashboard.state import PageState
from peerwatt.studies.p2p.report import event_words, listing, number
from peerwatt.studies.p2p.result import IntervalResult

_FAULTS = {
    "kill": "was killed",
    "pause": "was paused",
    "restart": "is restarting",
    "broker-restart": "The broker is restarting",
}


class StateUpdater:
    def __init__(self, page_state: PageState) -> None:
        self._page_state = page_state
        self._absent: list[str] = []
        self._status = "agreed"
        self._last_index = -1
        # Every neighbour notices a loss, and the log needs it once.
        self._noticed: deque[tuple[Any, ...]] = deque(maxlen=1000)

    def watch(self, happening: Happening) -> None:
        _, agent, kind, data = happening
        page_state, interval = self._page_state, data.get("interval")
        if kind == "fault":
            page_state.log("fault", _FAULTS.get(data["fault"], data["fault"]), agent, interval)
            if agent is not None and data["fault"] == "pause":
                self._set_process(agent, "online", "paused")
            elif agent is not None and page_state.heading.mode == "sim":
                page_state.set_agent(agent, "offline")
        elif agent is None:
            return
        elif kind == "round":
            page_state.add_round(agent, data)
        elif kind == "finished":
            if "dropped" in data:
                page_state.metrics.count_drops(agent, data["dropped"])
            if page_state.heading.mode == "sim" and page_state.agents[agent].state != "online":
                page_state.set_agent(agent, "online")
        elif kind == "started":
            if page_state.agents[agent].pid is not None:
                page_state.log("recovery", "is online again", agent)
                page_state.metrics.note_restart(agent)
            page_state.set_agent(agent, "online", pid=data["pid"])
        elif kind == "died":
            page_state.set_agent(agent, "offline")
            if not data["planned"]:
                page_state.log("fault", "died", agent)
        elif kind == "resumed":
            self._set_process(agent, "paused", "online")
            page_state.log("recovery", "resumed", agent)
        else:
            self._log_notice(agent, kind, data)

    def _set_process(self, name: str, before: Any, after: Any) -> None:
        """Agents that share a process stop and resume together."""
        agents = self._page_state.agents
        pid = agents[name].pid
        for other, agent in list(agents.items()):
            if agent.state == before and (other == name or (pid and agent.pid == pid)):
                self._page_state.set_agent(other, after)

    def _log_notice(self, agent: str, kind: str, data: dict[str, Any]) -> None:
        log, interval = self._page_state.log, data.get("interval")
        if kind == "left_out":
            # An agent that wakes from a pause finds the others gone from intervals long over.
            for name in data["agents"] if data["interval"] > self._last_index else ():
                if name not in self._absent and (interval, name) not in self._noticed:
                    self._noticed.append((interval, name))
                    log("fault", f"was left out by {agent}", name, interval)
        elif kind == "silent":
            log("fault", "does not answer its coordinator", data["member"], interval)
        elif kind == "alone":
            log("fault", "lost its coordinator, and acts alone", agent, interval)
        elif kind == "warning":
            log("info", f"warns: {data['message']}", agent, interval)
        elif kind == "error":
            log("fault", event_words({"event": kind, **data}), agent)
        elif kind == "settled":
            log("recovery", f"finds that {event_words({'event': kind, **data})}", agent, interval)

    def conclude(self, interval: IntervalResult) -> None:
        """Show and count an interval that has ended, and log how it differs from the last."""
        page_state, index = self._page_state, interval.index
        self._last_index = index
        page_state.put_interval(interval)
        page_state.metrics.count_interval(interval)
        is_market = page_state.heading.study == "market"
        before, self._status = self._status, interval.status
        if interval.status == "failed":
            if before != "failed":
                rest = "hold their safe setpoints" if is_market else "act alone"
                page_state.log("fault", f"No agreement: agents {rest}", None, index)
            return
        if back := [name for name in self._absent if name not in interval.absent]:
            page_state.log("recovery", f"Back in the market: {listing(back)}", None, index)
        if before == "failed" or set(interval.absent) - set(self._absent):
            without = f" without {listing(interval.absent)}" if interval.absent else " again"
            verb = "Agreed" if is_market else "Went on"
            page_state.log("recovery", f"{verb}{without} in {interval.seconds:.2f} s", None, index)
        if len(interval.groups) > 1:
            page_state.log(
                "fault", f"The market split into {len(interval.groups)} groups", None, index
            )
        if interval.shed and before != "shortage":
            shed = f"{number(interval.shed)} {page_state.heading.power_unit or ''}".strip()
            page_state.log("fault", f"Shortage: {shed} of demand is shed", None, index)
        elif before == "shortage" and not interval.shed:
            page_state.log("recovery", "All demand is met again", None, index)
        self._absent = interval.absent
