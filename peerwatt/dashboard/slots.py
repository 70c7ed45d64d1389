"""Put a community's slots together from its agents' notices, before the day's report exists."""

from peerwatt.agents.community.notices import HomeSetpoint, Planned
from peerwatt.agents.runtime.notices import Finished, Happening, Setpoint
from peerwatt.agents.runtime.publications import Result
from peerwatt.dashboard.state import PageState
from peerwatt.dashboard.state_updater import StateUpdater
from peerwatt.market.p2p.links import Trade
from peerwatt.studies.p2p.outcome import IntervalResult


class Slots:
    def __init__(self, page_state: PageState, updater: StateUpdater) -> None:
        self._page_state = page_state
        self._updater = updater
        self._slot: IntervalResult | None = None
        self._last_index = -1
        self._finished: set[str] = set()
        self._expected = 0
        self._began: float | None = None

    def begin(self, now: float) -> None:
        """A swarm's next slot is about to start. In `sim`, its first notice says so."""
        self.close()
        self._began = now

    def watch(self, happening: Happening) -> None:
        time, agent, notice = happening
        if agent is None or not isinstance(notice, Setpoint | Planned | Result | Finished):
            return
        index = notice.interval
        if index > self._last_index:
            self.close()
            self._slot, self._last_index = IntervalResult(index, "agreed"), index
            self._expected = sum(one.state == "online" for one in self._page_state.agents.values())
        slot = self._slot
        if slot is None or index != slot.index:
            return
        if self._began is None:
            self._began = time
        if isinstance(notice, HomeSetpoint):
            slot.dispatch[agent] = -(notice.power or 0.0)
        elif isinstance(notice, Planned):
            slot.rounds = max(slot.rounds, notice.rounds)
        elif isinstance(notice, Result):
            # A gateway's own trades are already in its homes' meters.
            if self._page_state.agents[agent].kind == "trader":
                slot.dispatch[agent] = notice.power or 0.0
            for peer, (power, price) in notice.trades.items():
                if power > 0:
                    slot.trades.append(Trade(agent, peer, power, price, 0.0))
        elif isinstance(notice, Finished):
            self._finished.add(agent)
            slot.seconds = max(slot.seconds, time - self._began)
            if len(self._finished) >= self._expected:
                self.close()

    def close(self) -> None:
        if self._slot is not None:
            self._slot.absent = [
                name for name in self._page_state.agents if name not in self._finished
            ]
            self._updater.conclude(self._slot)
            self._slot, self._finished, self._began = None, set(), None
