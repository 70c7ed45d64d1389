"""A local swarm's dealings with a broker that it did not start."""

import asyncio
import contextlib
import secrets
from collections.abc import Sequence

from peerwatt.broker.topics import Topics
from peerwatt.errors import InputError, PeerwattError

_SECONDS = 10.0


async def _visit(urls: Sequence[str], topics_to_clear: Sequence[str]) -> str | None:
    """Connect once. Returns what went wrong, if anything did."""
    import structlog

    from peerwatt.broker.mqtt import BrokerAccess, MqttSession

    problem = None
    for url in urls:
        session = MqttSession(
            BrokerAccess([url]), f"launcher-{secrets.token_hex(6)}", (), lambda *_: None
        )
        session.log = structlog.wrap_logger(structlog.ReturnLogger())
        running = asyncio.create_task(session.run())
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SECONDS):
                while not (session.connected or session.last_error):  # noqa: ASYNC110
                    await asyncio.sleep(0.005)
        reached = session.connected
        problem = f"{session.endpoint!r}: {session.last_error or 'no answer'}"
        for topic in topics_to_clear:
            session.publish(topic, b"", 1, True)
        session.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(running, 2.0)
        if reached:
            return None
    return problem


async def check_broker(urls: Sequence[str]) -> None:
    from peerwatt.broker.mqtt import parse_url

    try:
        for url in urls:
            parse_url(url)
    except ValueError as error:
        raise InputError(f"--broker: {error}") from None
    if problem := await _visit(urls, ()):
        raise PeerwattError(f"cannot use the broker at {problem}. Check that it is running")


async def clear_presence(urls: Sequence[str], market: str, agents: Sequence[str]) -> None:
    """Remove the retained wills of a finished run's dead agents."""
    await _visit(urls, [Topics(market).presence(agent) for agent in agents])
