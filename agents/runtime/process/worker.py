"""A process of a local swarm. It hosts one agent or several, and ends when its launcher does."""

import asyncio
import contextlib
import os
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import structlog

from peerwatt.agents.runtime.faults import PROCESS_KINDS, STAGES, Fault, FaultInjector
from peerwatt.agents.runtime.journal import JournalError, SqliteJournal
from peerwatt.agents.runtime.machine import Happening, Participant
from peerwatt.agents.runtime.process.control import control_messages, receive_job
from peerwatt.agents.runtime.process.logs import configure_logs
from peerwatt.agents.runtime.process.service import AgentService
from peerwatt.broker.mqtt import BrokerAccess
from peerwatt.broker.network import NetworkSettings
from peerwatt.broker.presence import NameTakenError

new_fast_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.new_event_loop
# There is no wheel for 32-bit ARM.
with contextlib.suppress(ImportError):
    import uvloop

    new_fast_loop = uvloop.new_event_loop

_FLUSH_SECONDS = 0.05
_MAX_UNSENT_BYTES = 4 * 2**20
# Time for a vote to leave the MQTT client's queue before a planned kill.
_VOTE_SECONDS = 0.05


class _Worker:
    def __init__(self, job: Mapping[str, Any], writer: asyncio.StreamWriter) -> None:
        self._job = job
        self._writer = writer
        self._plan = [Fault(**fault) for fault in job["plan"]]
        self._services: dict[str, AgentService] = {}
        self._unsent: list[bytes] = []
        self._last_interval: int | None = None

    async def serve(self, commands: AsyncIterator[Any]) -> None:
        job = self._job
        settings = NetworkSettings(
            job["market"],
            BrokerAccess(job["brokers"]),
            job["links"],
            direct_host="127.0.0.1",
            ephemeral=True,
        )
        with contextlib.ExitStack() as journals:
            for participant in map(Participant._make, job["participants"]):
                name = participant.name
                journal = SqliteJournal(Path(job["journals"]) / f"{name}.sqlite", name)
                journals.callback(journal.close)
                self._services[name] = AgentService(
                    participant,
                    journal,
                    settings,
                    self._watch,
                    injector=FaultInjector(name, self._plan, job["seed"], job["done"])
                    if self._plan
                    else None,
                    on_fault=partial(self._on_fault, name),
                )
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(service.run()) for service in self._services.values()]
                tasks.append(group.create_task(self._report_readiness()))
                tasks.append(group.create_task(self._report_progress()))
                async for command in commands:
                    if command[0] == "stop":
                        break
                    self._obey(command)
                for task in tasks:
                    task.cancel()

    def _obey(self, command: list[Any]) -> None:
        verb, interval, argument = command
        self._last_interval = argument if verb == "run" else None
        for name, service in self._services.items():
            service.begin(interval, argument.get(name) if verb == "begin" else None)

    async def _report_readiness(self) -> None:
        networks = [service.network for service in self._services.values()]
        for network in networks:
            await network.admitted.wait()
        self.tell("ready", {})
        for network in networks:
            await network.fully_linked.wait()
        self.tell("linked", {})

    async def _report_progress(self) -> None:
        while True:
            await asyncio.sleep(self._job["progress_seconds"])
            progress = max(service.machine.progress for service in self._services.values())
            self.tell("progress", {"interval": progress.interval, "round": progress.round})

    def _on_fault(self, name: str, number: int) -> None:
        self.tell("due", {"number": number})
        fault = self._plan[number]
        if fault.agent != name or fault.kind not in PROCESS_KINDS:
            return
        if fault.kind == "pause":
            os.kill(os.getpid(), signal.SIGSTOP)
        elif fault.stage == STAGES["voted"]:
            self._services[name].halted = True
            loop = asyncio.get_running_loop()
            loop.call_later(_VOTE_SECONDS, os.kill, os.getpid(), signal.SIGKILL)
        else:
            os.kill(os.getpid(), signal.SIGKILL)

    def _watch(self, happening: Happening) -> None:
        if happening.kind == "round":
            if not self._unsent:
                asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self._flush)
            # A launcher that stops reading loses telemetry; it never slows the market.
            if self._writer.transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
                self._unsent.append(msgpack.packb(happening))
            return
        self._unsent.append(msgpack.packb(happening))
        self._flush()
        if happening.kind == "finished" and happening.agent and self._last_interval is not None:
            following = happening.data["interval"] + 1
            if following <= self._last_interval:
                service = self._services[happening.agent]
                asyncio.get_running_loop().call_soon(service.begin, following)

    def tell(self, kind: str, data: dict[str, Any]) -> None:
        self._watch(Happening(time.monotonic(), self._job["participants"][0][0], kind, data))

    def _flush(self) -> None:
        if self._unsent and not self._writer.is_closing():
            self._writer.write(b"".join(self._unsent))
        self._unsent.clear()


async def _work(control: socket.socket, job: Mapping[str, Any]) -> int:
    reader, writer = await asyncio.open_unix_connection(sock=control)
    commands = control_messages(reader)
    worker, status = _Worker(job, writer), 0
    try:
        configure_logs(job["log_level"], _log_file(job["log"]))
        await worker.serve(commands)
    except* Exception as errors:
        error, status = errors.exceptions[0], 1
        expected = isinstance(error, JournalError | NameTakenError | OSError)
        structlog.get_logger().error("stopped", cause=str(error), exc_info=not expected and error)
        worker.tell("error", {"message": str(error) if expected else repr(error)})
    return status


def _log_file(path: str | None) -> Any:
    return None if path is None else Path(path).open("a", encoding="utf-8")


def work(control: socket.socket) -> int:
    if sys.platform == "linux":
        # A sender then finishes its round before the receivers run, and they read in batches.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    job = receive_job(control)
    if job is None:
        return 0
    # uvloop holds writes back for a moment, and a planned signal must follow its notice at once.
    factory = asyncio.new_event_loop if job["plan"] else new_fast_loop
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(_work(control, job))
