"""The private socket between a launcher and one of its own processes, which carries pickles.

In: the `Job`, then any `BeginInterval` or `RunFreely`, then `Stop`. Out: happenings.
"""

import asyncio
import contextlib
import pickle
import socket
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from peerwatt.agents.runtime.faults import Fault
from peerwatt.agents.runtime.machine import Inputs, Participant
from peerwatt.agents.runtime.notices import Happening, Notice
from peerwatt.broker.network import NetworkSettings

_LENGTH_BYTES = 4


class Job(NamedTuple):
    participants: Sequence[Participant]
    network: NetworkSettings
    journals: Path
    # None for stderr.
    log: Path | None
    log_level: str
    plan: Sequence[Fault]
    struck: set[int]
    seed: int
    heartbeat_seconds: float


class BeginInterval(NamedTuple):
    interval: int
    inputs: Mapping[str, Inputs]


class RunFreely(NamedTuple):
    first: int
    last: int


class Stop(NamedTuple):
    pass


@dataclass(frozen=True)
class Admitted(Notice):
    """All of the process's agents are on the broker."""


@dataclass(frozen=True)
class Linked(Notice):
    """All of their direct links are up."""


@dataclass(frozen=True)
class FaultReached(Notice):
    number: int


def frame(message: Job | BeginInterval | RunFreely | Stop | Happening) -> bytes:
    payload = pickle.dumps(message)
    return len(payload).to_bytes(_LENGTH_BYTES) + payload


def receive_job(control: socket.socket) -> Job | None:
    """None if the launcher has gone."""
    with contextlib.suppress(ConnectionError, EOFError, pickle.UnpicklingError):
        length = int.from_bytes(control.recv(_LENGTH_BYTES, socket.MSG_WAITALL))
        job: Job = pickle.loads(control.recv(length, socket.MSG_WAITALL))
        return job
    return None


async def control_messages(reader: asyncio.StreamReader) -> AsyncIterator[Any]:
    with contextlib.suppress(ConnectionError, asyncio.IncompleteReadError):
        while True:
            length = int.from_bytes(await reader.readexactly(_LENGTH_BYTES))
            yield pickle.loads(await reader.readexactly(length))
