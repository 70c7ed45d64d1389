"""Do once, before forking, what every agent would otherwise do for itself on first use.

Lazy imports, caches and library set-up then lie in shared pages, which saves each agent about a
megabyte and a slow first round.
"""

import asyncio
import socket
from contextlib import closing
from pathlib import Path

import aiomqtt
import structlog

from peerwatt.agents.runtime.journal import Record, SqliteJournal
from peerwatt.agents.runtime.process.logs import configure_logs


async def _use_the_loop() -> None:
    ours, theirs = socket.socketpair()
    with theirs:
        _, writer = await asyncio.open_unix_connection(sock=ours)
        writer.write(b"\0")
        writer.close()
    aiomqtt.Client("127.0.0.1")
    loop = asyncio.get_running_loop()
    async with asyncio.TaskGroup() as tasks, asyncio.timeout(None):
        await tasks.create_task(loop.getaddrinfo("127.0.0.1", 1))


def warm_up(scratch: Path) -> None:
    # `asyncio.run` joins its threads, so none is left to be lost in a fork.
    asyncio.run(_use_the_loop())
    configure_logs("critical")
    structlog.get_logger().bind(agent="").info("")
    with closing(SqliteJournal(scratch / "warm-up.sqlite", "warm-up")) as journal:
        journal.write([Record(0, "vote", "", {"attempt": 0})])
        journal.latest("vote")
