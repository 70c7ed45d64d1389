"""The socket between a launcher and one of its processes, which carries msgpack.

In: the job, then `["begin", interval, inputs]`, `["run", first, last]` or `["stop"]`.
Out: happenings, as `[time, agent, kind, data]`.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

import msgpack


async def control_messages(reader: asyncio.StreamReader) -> AsyncIterator[Any]:
    unpacker = msgpack.Unpacker(strict_map_key=False, max_buffer_size=0, read_size=4096)
    with contextlib.suppress(ConnectionError):
        while chunk := await reader.read(2**16):
            unpacker.feed(chunk)
            for message in unpacker:
                yield message
