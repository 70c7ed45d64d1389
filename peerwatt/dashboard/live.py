"""A dashboard that a local run feeds."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from peerwatt.agents.runtime.machine import Participant
from peerwatt.agents.runtime.notices import Happening, Watcher
from peerwatt.dashboard.access import Access
from peerwatt.dashboard.api import Api
from peerwatt.dashboard.controls import SwarmControls
from peerwatt.dashboard.folder import Folder
from peerwatt.dashboard.server import Server
from peerwatt.dashboard.slots import Slots
from peerwatt.dashboard.state import PageState
from peerwatt.dashboard.state_updater import StateUpdater
from peerwatt.results.report import Report
from peerwatt.swarm.launcher import Swarm

# By default a scenario is spread over this time, so that there is something to watch.
_SHOW_SECONDS = 15.0
_SLOWEST_PACE_SECONDS = 1.0


class Dashboard:
    """Use it with `with`, which takes the port. The page is served from `announce` on."""

    def __init__(self, access: Access, pace_seconds: float | None = None) -> None:
        self.page_state = PageState()
        self.updater = StateUpdater(self.page_state)
        self.api = Api(self.page_state, access)
        self._server = Server(access)
        self._pace_seconds = pace_seconds
        self._slots: Slots | None = None

    def __enter__(self) -> Self:
        self._server.bind()
        return self

    def __exit__(self, *error: object) -> None:
        self._server.stop()

    def announce(self) -> None:
        if self._server.started:
            return
        self._server.start(self.api.application())
        access = self.api.access
        hint = " (add ?token=TOKEN on the first visit)" if access.private else ""
        print(f"Dashboard: {access.link}{hint}", file=sys.stderr, flush=True)

    def introduce(self, title: str, participants: Sequence[Participant], intervals: int) -> None:
        """Show a community's agents. It counts as simulated until `turn` is given a swarm."""
        with self.page_state.changing() as heading:
            heading.title, heading.study, heading.mode = title, "community", "sim"
            heading.power_unit, heading.planned = "kW", intervals
            for name, factory, config in participants:
                kind = factory.partition(":")[0].rpartition(".")[2]
                self.page_state.set_agent(name, "online", kind=kind, hub=config.get("coordinator"))
        self.page_state.metrics.connected.set(1)
        self._slots = Slots(self.page_state, self.updater)
        self.announce()

    def watch(self, happening: Happening) -> None:
        self.updater.watch(happening)
        if self._slots is not None:
            self._slots.watch(happening)

    def show(self, build: Callable[[], Report]) -> None:
        """Replace the report. `build` runs on another thread, and only if a browser asks."""
        self.page_state.put_report(build)

    def show_folder(self, folder: Folder) -> None:
        self.api.folder = folder
        with self.page_state.changing() as heading:
            heading.title, heading.mode, heading.study = folder.path.resolve().name, "folder", None
        self.announce()

    def take_control(self, swarm: Swarm, watcher: Watcher) -> SwarmControls:
        """Give the buttons a swarm. `watcher` hears of the faults that they cause."""
        with self.page_state.changing() as heading:
            heading.mode = "swarm"
        pace_seconds = self._pace_seconds
        if pace_seconds is None:
            pace_seconds = min(_SHOW_SECONDS / (heading.planned or 1), _SLOWEST_PACE_SECONDS)
        self.api.controls = SwarmControls(swarm, self.page_state, watcher, pace_seconds)
        return self.api.controls

    async def turn(self, swarm: Swarm) -> None:
        """Return when the swarm's next interval should begin."""
        await (self.api.controls or self.take_control(swarm, self.watch)).turn()
        if self._slots is not None:
            self._slots.begin(time.monotonic())

    def wait(self) -> None:
        """Keep the page up, with no buttons, until Ctrl-C or SIGTERM."""
        if self._slots is not None:
            self._slots.close()
        if self.api.controls is not None:
            self.api.controls.stop()
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                self.say_how_to_leave()
                threading.Event().wait()
        finally:
            signal.signal(signal.SIGTERM, previous)

    def say_how_to_leave(self) -> None:
        print("The dashboard stays up until Ctrl-C.", file=sys.stderr, flush=True)
