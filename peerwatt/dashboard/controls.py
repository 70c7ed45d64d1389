"""The buttons of a local swarm, and the clock that says when its next interval begins.

Everything here but `submit` runs on the swarm's own event loop.
"""

import asyncio
import contextlib
import time

from peerwatt.agents.runtime.notices import FaultStruck, Happening, Watcher
from peerwatt.dashboard.state import PageState
from peerwatt.errors import PeerwattError
from peerwatt.swarm.launcher import Swarm

CLOCK_ACTIONS = ("next", "play", "hold")
AGENT_ACTIONS = ("kill", "pause", "resume", "restart")

_ALLOWED_FROM = {
    "kill": ("online", "paused"),
    "pause": ("online",),
    "resume": ("paused",),
    "restart": ("online", "paused", "offline"),
}
_MOST_QUEUED = 10


class RefusedError(Exception):
    """The action does not fit the swarm's present state."""


class SwarmControls:
    def __init__(
        self, swarm: Swarm, page_state: PageState, watcher: Watcher, pace_seconds: float
    ) -> None:
        self._swarm = swarm
        self._page_state = page_state
        self._watcher = watcher
        self._pace_seconds = pace_seconds
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._restarts: dict[str, asyncio.Task[None]] = {}
        self._queued = 0
        self._due_at = 0.0
        self._playing = True
        self._busy = False
        self._stopped = False

    async def turn(self) -> None:
        """Return when the next interval should begin."""
        self._busy = False
        self._publish()
        while True:
            left = self._due_at - time.monotonic() if self._playing else None
            # An agent that is restarting should be in the interval that the user asks for next.
            if self._restarts:
                left = None
            elif self._queued or (left is not None and left <= 0):
                break
            self._wake.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), left)
        self._queued = max(self._queued - 1, 0)
        self._due_at = time.monotonic() + self._pace_seconds
        self._busy = True
        self._publish()

    def hold(self) -> None:
        self._playing = False

    def stop(self) -> None:
        self._stopped = True
        for task in self._restarts.values():
            task.cancel()
        self._publish()

    async def submit(self, action: str, agent: str | None) -> None:
        """Carry out an action, from another thread's event loop."""
        if self._stopped or self._loop.is_closed():
            raise RefusedError("the swarm has stopped")
        await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(self._act(action, agent), self._loop)
        )

    async def _act(self, action: str, agent: str | None) -> None:
        if agent is not None:
            self._act_on(agent, action)
        elif action != "next":
            self._playing = action == "play"
        elif self._queued >= _MOST_QUEUED:
            raise RefusedError(f"{_MOST_QUEUED} intervals are already waiting to run")
        else:
            self._queued += 1
        self._publish()
        self._wake.set()

    def _act_on(self, agent: str, action: str) -> None:
        state = "starting" if agent in self._restarts else self._page_state.agents[agent].state
        if state not in _ALLOWED_FROM[action]:
            raise RefusedError(f"cannot {action} {agent}: it is {state}")
        if action != "resume":
            self._watcher(Happening(time.monotonic(), agent, FaultStruck(action)))
        if action == "restart":
            self._restarts[agent] = asyncio.create_task(self._restart(agent))
        else:
            getattr(self._swarm, action)(agent)

    async def _restart(self, agent: str) -> None:
        try:
            await self._swarm.restart(agent)
        except (PeerwattError, OSError) as error:
            self._page_state.log("fault", f"could not restart: {error}", agent)
        finally:
            del self._restarts[agent]
            self._wake.set()

    def _publish(self) -> None:
        controls = {"playing": self._playing, "busy": self._busy or self._queued > 0}
        with self._page_state.changing() as heading:
            heading.controls = None if self._stopped else controls
