"""`peerwatt status`: who is online and the last agreement, from what the broker retains."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError

from peerwatt.broker.mqtt import BrokerAccess, parse_url
from peerwatt.broker.presence import decode_note
from peerwatt.broker.topics import Topics, is_name, publisher
from peerwatt.errors import PeerwattError
from peerwatt.service.clock import iso
from peerwatt.service.probe import TIMEOUT_SECONDS, ProbeError, listen, logged_in, reach

FORMAT = 1
_QUIET_SECONDS = 0.5
_AGREED = ("shortage", "surplus", "agreed", "cleared")

_Number = Annotated[float, Field(ge=-1e30, le=1e30)]


class _Result(BaseModel):
    """An agent's word, which may be anything."""

    format: Literal[1]
    time: Annotated[float, Field(ge=0, le=1e11)]
    interval: int
    status: Annotated[str, Field(max_length=40)]
    reason: Annotated[str, Field(max_length=40)] | None = None
    power: _Number | None = None
    price: _Number | None = None
    traded_kwh: _Number | None = None
    trades: dict[str, tuple[_Number, _Number]] = {}
    absent: list[str] | None = None


def read_status(access: BrokerAccess, market: str, expected: Iterable[str] = ()) -> dict[str, Any]:
    """`expected` are agents to list even if the broker has never heard of them."""
    topics = Topics(market)
    states: dict[str, str] = dict.fromkeys(expected, "never seen")
    results: dict[str, _Result] = {}
    for topic, payload in asyncio.run(_retained(access, topics)).items():
        agent = publisher(topic)
        if not is_name(agent):
            continue
        if topic == topics.presence(agent):
            if note := decode_note(payload):
                states[agent] = note.state
            continue
        try:
            results[agent] = _Result.model_validate_json(payload)
        except ValidationError:
            continue
        states.setdefault(agent, "offline")
    agents = {}
    for agent, state in sorted(states.items()):
        last = None
        if result := results.get(agent):
            keys = {"interval", "status", "reason", "power", "price"}
            last = result.model_dump(include=keys) | {"time": iso(result.time)}
        agents[agent] = {"online": state == "online", "state": state, "last": last}
    return {"format": FORMAT, "market": market, "agents": agents, "agreement": _agreement(results)}


def _agreement(results: Mapping[str, _Result]) -> dict[str, Any] | None:
    agreed = {agent: result for agent, result in results.items() if result.status in _AGREED}
    if not agreed:
        return None
    interval = max(result.interval for result in agreed.values())
    parties = {agent: result for agent, result in agreed.items() if result.interval == interval}
    # Either end's word gives a trade.
    trades = {
        (agent, partner) if power > 0 else (partner, agent): (abs(power), price)
        for agent, result in parties.items()
        for partner, (power, price) in result.trades.items()
        if power
    }
    volume = sum(power for power, _ in trades.values())
    first = min(parties.values(), key=lambda result: _AGREED.index(result.status))
    return {
        "interval": interval,
        "time": iso(max(result.time for result in parties.values())),
        "status": first.status,
        "price": sum(p * price for p, price in trades.values()) / volume if volume else first.price,
        "traded_kwh": first.traded_kwh,
        "agents": sorted(parties),
        "absent": sorted({name for result in parties.values() for name in result.absent or ()}),
        "trades": [
            {"seller": seller, "buyer": buyer, "power": power, "price": price}
            for (seller, buyer), (power, price) in sorted(trades.items())
        ],
    }


async def _retained(access: BrokerAccess, topics: Topics) -> dict[str, bytes]:
    """From the first of a cluster's nodes that answers."""
    problems = []
    for endpoint in map(parse_url, access.urls):
        try:
            async for _ in reach(endpoint, access.ca_file):
                pass
            async with logged_in(endpoint, access) as client:
                codes = await client.subscribe([(topics.presence("+"), 0), (topics.result("+"), 0)])
                if any(getattr(code, "is_failure", False) for code in codes):
                    raise ProbeError(
                        "acl", f"this login may not watch {topics.market}. Use its observer's"
                    )
                found = {}
                began = heard = time.monotonic()
                while heard < began + 2 * TIMEOUT_SECONDS and (
                    message := await listen(client, heard + _QUIET_SECONDS - time.monotonic())
                ):
                    if message.retain or b'"claim"' not in message.payload:
                        found[message.topic.value] = message.payload
                    heard = time.monotonic() if message.retain else heard
                return found
        except ProbeError as error:
            problems.append(str(error))
    raise PeerwattError("\n".join(dict.fromkeys(problems)))
