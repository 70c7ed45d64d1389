"""Drives one state machine: network and timers in; messages, records and notices out."""

import asyncio
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import structlog

from peerwatt.agents.runtime.faults import FaultInjector
from peerwatt.agents.runtime.journal import Journal, Record
from peerwatt.agents.runtime.machine import (
    Begin,
    Connection,
    Effect,
    Event,
    Finished,
    Happening,
    Notice,
    Participant,
    Presence,
    Send,
    Watcher,
    split_at_fault,
)
from peerwatt.broker.envelope import PeerError
from peerwatt.broker.network import Network, NetworkSettings

PUBLICATION_FORMAT = 1

_WARNINGS = ("left_out", "interval_refused", "warning")
_UNLOGGED = ("round", "result")


class AgentService:
    """Create it inside the event loop.

    The watcher gets every notice, and each report as `finished`. A `result` notice also goes to the
    agent's result topic, and with `publish_rounds` a `round` notice goes to its telemetry topic.
    """

    def __init__(
        self,
        participant: Participant,
        journal: Journal,
        settings: NetworkSettings,
        watcher: Watcher | None = None,
        *,
        extra_topics: Mapping[str, Callable[[bytes, bool], None]] | None = None,
        publish_rounds: bool = False,
        injector: FaultInjector | None = None,
        on_fault: Callable[[int], None] = lambda number: None,
    ) -> None:
        self.name = participant.name
        self.machine = participant.build(journal)
        self._journal = journal
        self._retain_results = not settings.ephemeral
        self._watcher = watcher
        self._publish_rounds = publish_rounds
        self._injector = injector
        self._on_fault = on_fault
        self.network = Network(settings, self.name, self.machine.neighbours, self, extra_topics)
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self.halted = False
        self._log = structlog.get_logger().bind(agent=self.name)

    async def run(self) -> None:
        """Serve until cancelled. Raises JournalError or NameTakenError, having left cleanly."""
        structlog.contextvars.bind_contextvars(agent=self.name)
        self.step(Connection(False))
        network = asyncio.create_task(self.network.run())
        try:
            await asyncio.wait([network, self._failure], return_when="FIRST_COMPLETED")
            (self._failure if self._failure.done() else network).result()
        finally:
            self._failure.cancel()
            if self._timer is not None:
                self._timer.cancel()
            network.cancel()
            await asyncio.wait([network])

    def begin(self, interval: int, inputs: Mapping[str, Any] | None = None) -> None:
        self.step(Begin(interval, inputs))

    def step(self, event: Event) -> None:
        self._drive(self.machine.step, event)

    def on_payload(self, sender: str, payload: bytes) -> None:
        if self._injector is not None and self._injector.cuts_off(sender, time.monotonic()):
            return
        try:
            message = self.machine.codec.decode(payload)
        except PeerError as error:
            self.on_drop(error.reason)
        else:
            self._drive(self.machine.receive, sender, message)

    def on_presence(self, peer: str, online: bool, restarted: bool) -> None:
        self.step(Presence(peer, online, restarted))

    def on_connection(self, up: bool) -> None:
        self.step(Connection(up))

    def on_drop(self, reason: str) -> None:
        self.machine.dropped[reason] += 1

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self._drive(self.machine.tick)

    def _drive(self, call: Callable[..., Sequence[Effect]], *arguments: Any) -> None:
        if self.halted or self._failure.done():
            return
        machine, now = self.machine, time.monotonic()
        try:
            effects = call(*arguments, now)
            if self._injector is not None and (
                due := self._injector.advance(machine.progress, now)
            ):
                before, effects = split_at_fault(effects, [self._injector.plan[n] for n in due])
                self._perform(before)
                for number in due:
                    self._on_fault(number)
            if effects:
                self._perform(effects)
        except Exception as error:
            # Nothing more may leave an agent whose journal, or whose own code, has failed.
            self._failure.set_exception(error)
            return
        if machine.wake_at < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = machine.wake_at
            self._timer = self._loop.call_later(machine.wake_at - now, self._on_timer)

    def _perform(self, effects: Sequence[Effect]) -> None:
        records: list[Record] = []
        for effect in effects:
            if type(effect) is Record:
                records.append(effect)
                continue
            if records:
                self._journal.write(records)
                records = []
            if type(effect) is Send:
                self._send(effect.to, self.machine.codec.encode(effect.message))
            elif isinstance(effect, Notice):
                self._notice(effect)
            elif isinstance(effect, Finished):
                self._tell("finished", {"interval": effect.interval, **effect.report})
        if records:
            self._journal.write(records)

    def _send(self, peer: str, payload: bytes) -> None:
        if self._injector is None:
            self.network.send(peer, payload)
            return
        for delay in self._injector.delays(peer, time.monotonic()):
            if delay:
                self._loop.call_later(delay, self.network.send, peer, payload)
            else:
                self.network.send(peer, payload)

    def _notice(self, notice: Notice) -> None:
        kind, data = notice
        session, topics = self.network.session, self.network.topics
        if kind == "result":
            session.publish(topics.result(self.name), _publication(data), 1, self._retain_results)
        elif kind == "round" and self._publish_rounds:
            session.publish(topics.telemetry(self.name), _publication(data))
        elif kind == "setpoint":
            shown = {key: data.get(key) for key in ("interval", "power", "price", "reason")}
            if data.get("safe"):
                self._log.warning("safe_setpoint", **shown)
            else:
                self._log.info("setpoint", **shown)
        elif kind not in _UNLOGGED:
            (self._log.warning if kind in _WARNINGS else self._log.info)(kind, **data)
        self._tell(kind, data)

    def _tell(self, kind: str, data: dict[str, Any]) -> None:
        if self._watcher is not None:
            self._watcher(Happening(time.monotonic(), self.name, kind, data))


def _publication(data: Mapping[str, Any]) -> bytes:
    return json.dumps({"format": PUBLICATION_FORMAT, "time": time.time(), **data}).encode()
