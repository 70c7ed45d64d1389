"""The socket between a launcher and one of its processes, which carries msgpack.

In: the job, then `["begin", interval, inputs]`, `["run", first, last]` or `["stop"]`.
Out: happenings, as `[time, agent, kind, data]`.
"""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator
from typing import Any

import msgpack


def _unpacker() -> Any:
    return msgpack.Unpacker(strict_map_key=False, max_buffer_size=0, read_size=4096)


def receive_job(control: socket.socket) -> Any:
    """None if the launcher has gone. Only a `stop` can come this early, and a close follows it."""
    unpacker = _unpacker()
    with contextlib.suppress(ConnectionError):
        while chunk := control.recv(2**16):
            unpacker.feed(chunk)
            for job in unpacker:
                return job
    return None


async def control_messages(reader: asyncio.StreamReader) -> AsyncIterator[Any]:
    unpacker = _unpacker()
    with contextlib.suppress(ConnectionError):
        while chunk := await reader.read(2**16):
            unpacker.feed(chunk)
            for message in unpacker:
                yield message
