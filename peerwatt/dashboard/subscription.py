"""The dashboard's read-only connection to a deployment's broker."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable, Sequence

import structlog

from peerwatt.broker.mqtt import BrokerAccess, MqttSession
from peerwatt.broker.presence import decode_note
from peerwatt.broker.topics import Topics, is_name
from peerwatt.dashboard.observer import Observer
from peerwatt.dashboard.state import PageState
from peerwatt.dashboard.state_updater import StateUpdater
from peerwatt.errors import InputError, PeerwattError

_TICK_SECONDS = 0.1
_DISCOVERY_SECONDS = 0.5
_CONNECT_SECONDS = 12.0


@contextlib.asynccontextmanager
async def _connection(
    access: BrokerAccess,
    topics: Sequence[str],
    on_message: Callable[[str, bytes, bool], None],
    on_connection: Callable[[bool], None] = lambda up: None,
) -> AsyncIterator[None]:
    """The first connection must succeed, so that a wrong login is told at once."""
    name = f"dashboard-{secrets.token_hex(6)}"
    session = MqttSession(access, name, topics, on_message, on_connection)
    session.log = structlog.wrap_logger(structlog.ReturnLogger())
    running = asyncio.create_task(session.run())
    try:
        began = time.monotonic()
        while not session.first_connection.is_set():
            await asyncio.sleep(0.02)
            patience = len(access.urls) - 1 if session.last_error else _CONNECT_SECONDS
            if time.monotonic() > began + patience and not session.first_connection.is_set():
                raise PeerwattError(
                    f"cannot use the broker at {session.endpoint!r}: "
                    f"{session.last_error or 'no answer'}. Check that it is running, and "
                    "--username, --password-file and --ca-file"
                )
        yield
    finally:
        session.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(running, 1.0)


async def _find_market(
    access: BrokerAccess, page_state: PageState, announce: Callable[[], None]
) -> str:
    markets: set[str] = set()

    def hear(topic: str, payload: bytes, _: bool) -> None:
        note, market = decode_note(payload), topic.split("/")[1]
        if note and note.state == "online" and is_name(market) and len(markets) < 10:
            markets.add(market)

    async with _connection(access, [Topics("+").presence("+")], hear):
        await asyncio.sleep(_DISCOVERY_SECONDS)
        if not markets:
            with page_state.changing() as heading:
                heading.problem = (
                    "No agent is online yet. If this login may read only one market, give --market."
                )
            announce()
        while not markets:  # noqa: ASYNC110
            await asyncio.sleep(_TICK_SECONDS)
    if len(markets) > 1:
        raise InputError(
            f"this broker has several markets: {', '.join(sorted(markets))}. Give --market NAME"
        )
    return markets.pop()


async def observe(
    access: BrokerAccess,
    market: str | None,
    page_state: PageState,
    updater: StateUpdater,
    announce: Callable[[], None],
) -> None:
    """Watch until cancelled. `announce` is called once the broker has let us in."""
    market = market or await _find_market(access, page_state, announce)
    with page_state.changing() as heading:
        heading.title, heading.problem = market, None
    topics, observer = Topics(market), Observer(page_state, updater)
    subscriptions = [topics.presence("+"), topics.result("+"), topics.telemetry("+")]
    async with _connection(access, subscriptions, observer.hear, observer.on_connection):
        announce()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            observer.tick(time.monotonic())
