"""Follow a deployed market from what its agents publish. It never publishes anything itself."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field

import structlog
from pydantic import ValidationError

from broker.envelope import MAX_BYTES
from broker.mqtt import BrokerAccess, MqttSession
from broker.presence import decode_note
from broker.topics import Topics, is_name
from peerwatt.dashboard.board import Board
from peerwatt.dashboard.narrator import Narrator
from peerwatt.dashboard.publications import Result, Round, assemble
from peerwatt.errors import InputError, PeerwattError

MAX_AGENTS = 2000
_MOST_OPEN_INTERVALS = 16
_TICK_SECONDS = 0.1
# An online agent that has neither reported nor been left out is waited for this long.
_STRAGGLER_SECONDS = 5.0
_DISCOVERY_SECONDS = 0.5
_CONNECT_SECONDS = 12.0


@dataclass
class _Gathering:
    results: dict[str, Result] = field(default_factory=dict)
    heard_at: float = 0.0


class Observer:
    def __init__(self, board: Board, narrator: Narrator) -> None:
        self._board = board
        self._narrator = narrator
        self._open: dict[int, _Gathering] = {}
        self._closed: deque[int] = deque(maxlen=1000)
        self._retained: dict[str, Result] = {}
        self._lives: dict[str, str] = {}
        self._complained_of: set[str] = set()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        kind, _, agent = topic.split("/", 2)[-1].partition("/")
        agents = self._board.agents
        if not is_name(agent) or (agent not in agents and len(agents) >= MAX_AGENTS):
            self._board.metrics.unreadable.inc()
            return
        try:
            if len(payload) > MAX_BYTES:
                self._ignore(agent)
            elif kind == "presence":
                self._hear_presence(agent, payload, retained)
            elif kind == "result" and payload:
                self._hear_result(agent, Result.model_validate_json(payload), retained)
            elif kind == "telemetry" and agent in agents:
                self._board.add_round(agent, vars(Round.model_validate_json(payload)))
        except ValidationError:
            self._ignore(agent)

    def _ignore(self, agent: str) -> None:
        self._board.metrics.unreadable.inc()
        if agent not in self._complained_of and len(self._complained_of) < MAX_AGENTS:
            self._complained_of.add(agent)
            text = "published something unreadable. If it runs a newer release, upgrade this one"
            self._board.log("info", text, agent)

    def _hear_presence(self, agent: str, payload: bytes, retained: bool) -> None:
        board, note = self._board, decode_note(payload)
        if note is None:
            self._ignore(agent)
            return
        before = board.agents[agent].state if agent in self._lives else None
        if note.state == "online":
            reborn = self._lives.get(agent, note.life) != note.life
            if reborn:
                board.metrics.note_restart(agent)
            if before == "offline" or reborn:
                board.log("recovery", "is online again", agent)
            self._lives[agent] = note.life
            board.set_agent(agent, "online")
        # The will of a process that has been replaced, or was refused the name, says nothing.
        elif note.state == "offline" and (retained or note.life in ("", self._lives.get(agent))):
            if before == "online":
                board.log("fault", "went offline", agent)
            self._lives[agent] = note.life
            board.set_agent(agent, "offline")

    def _hear_result(self, agent: str, result: Result, retained: bool) -> None:
        board = self._board
        if agent not in board.agents:
            board.set_agent(agent, "offline" if retained else "online")
        if result.power_unit not in (None, board.heading.power_unit):
            with board.changing() as heading:
                heading.power_unit = result.power_unit
        board.metrics.count_drops(agent, result.dropped)
        if retained:
            self._retained[agent] = result
        else:
            self._gather(agent, result)

    def _gather(self, agent: str, result: Result) -> None:
        if result.interval not in self._closed:
            gathering = self._open.setdefault(result.interval, _Gathering())
            gathering.results[agent], gathering.heard_at = result, time.monotonic()
            if len(self._open) > _MOST_OPEN_INTERVALS:
                self._close(next(iter(self._open)))

    def tick(self, now: float) -> None:
        """Conclude the intervals that everyone has reported, or that nobody else will."""
        if self._retained:
            # An agent that died long ago still has its last result on the broker.
            counts = Counter(result.interval for result in self._retained.values())
            usual = max(counts, key=lambda index: (counts[index], index))
            for agent, result in self._retained.items():
                if result.interval >= usual:
                    self._gather(agent, result)
            self._retained.clear()
        online = {name for name, agent in self._board.agents.items() if agent.state == "online"}
        for index, gathering in list(self._open.items()):
            results = gathering.results
            quiet_seconds = now - gathering.heard_at
            # In a partition each side leaves the other out, and both report within moments.
            excused = {name for one in results.values() for name in one.absent}
            missing = online - results.keys()
            if (
                not missing
                or (missing <= excused and quiet_seconds > _STRAGGLER_SECONDS / 5)
                or quiet_seconds > _STRAGGLER_SECONDS
            ):
                self._close(index)

    def _close(self, index: int) -> None:
        self._closed.append(index)
        self._narrator.conclude(assemble(index, self._open.pop(index).results, self._board.agents))

    def on_connection(self, up: bool) -> None:
        board = self._board
        board.metrics.connected.set(up)
        with board.changing() as heading:
            if not up:
                board.log("fault", "The dashboard lost the broker")
                # A broker that restarts may have forgotten the wills, so all must announce anew.
                self._lives.clear()
                for name in list(board.agents):
                    board.set_agent(name, "offline")
            elif heading.problem:
                board.log("recovery", "The dashboard has the broker again")
            heading.problem = None if up else "The broker is out of reach. Trying again."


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


async def _find_market(access: BrokerAccess, board: Board, announce: Callable[[], None]) -> str:
    markets: set[str] = set()

    def hear(topic: str, payload: bytes, _: bool) -> None:
        note, market = decode_note(payload), topic.split("/")[1]
        if note and note.state == "online" and is_name(market) and len(markets) < 10:
            markets.add(market)

    async with _connection(access, [Topics("+").presence("+")], hear):
        await asyncio.sleep(_DISCOVERY_SECONDS)
        if not markets:
            with board.changing() as heading:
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
    board: Board,
    narrator: Narrator,
    announce: Callable[[], None],
) -> None:
    """Watch until cancelled. `announce` is called once the broker has let us in."""
    market = market or await _find_market(access, board, announce)
    with board.changing() as heading:
        heading.title, heading.problem = market, None
    topics, observer = Topics(market), Observer(board, narrator)
    subscriptions = [topics.presence("+"), topics.result("+"), topics.telemetry("+")]
    async with _connection(access, subscriptions, observer.hear, observer.on_connection):
        announce()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            observer.tick(time.monotonic())
