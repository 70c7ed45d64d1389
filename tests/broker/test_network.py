"""Agents' connections, against real brokers."""

import asyncio
import contextlib
from collections import Counter

import aiomqtt
import msgpack
import pytest

from peerwatt.broker.mqtt import BrokerAccess, parse_url
from peerwatt.broker.network import Network, NetworkSettings
from peerwatt.broker.presence import NameTakenError
from peerwatt.broker.server import free_port
from tests.brokers import outside_broker


class Ears:
    def __init__(self):
        self.payloads, self.presence, self.dropped = [], [], Counter()

    def on_payload(self, sender, payload):
        self.payloads.append((sender, payload))

    def on_presence(self, peer, online, restarted):
        self.presence.append((peer, online, restarted))

    def on_connection(self, up):
        pass

    def on_drop(self, reason):
        self.dropped[reason] += 1


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@pytest.fixture(params=["nats", "mosquitto"])
def url(request, require_program, tmp_path):
    if request.param == "mosquitto":
        require_program("mosquitto")
    with outside_broker(request.param, tmp_path) as (address, _):
        yield address


@contextlib.asynccontextmanager
async def joined(url, name, neighbours, links="direct", advertise=None):
    ears = Ears()
    network = Network(NetworkSettings("m", BrokerAccess([url]), links), name, neighbours, ears)
    task = asyncio.create_task(network.run())
    try:
        await until(network.admitted.is_set)
        if advertise:
            network._own.direct = advertise
            network._own.announce(network.session)
        yield network, ears
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_a_second_process_with_the_same_id_is_refused_and_the_first_goes_on(url):
    async with joined(url, "A", ["B"]) as (first, _), joined(url, "B", ["A"]) as (_, heard):
        twin = Network(NetworkSettings("m", BrokerAccess([url])), "A", ["B"], Ears())
        with pytest.raises(NameTakenError, match="A is already running"):
            await twin.run()
        first.send("B", b"still here")
        await until(lambda: heard.payloads)
        assert heard.payloads == [("A", b"still here")]
        assert set(heard.presence) == {("A", True, False)}


async def test_leaving_and_coming_back_are_noticed(url):
    async with joined(url, "B", ["A"]) as (_, heard):
        for _ in range(2):
            async with joined(url, "A", ["B"]):
                await until(lambda: heard.presence and heard.presence[-1][1])
            await until(lambda: not heard.presence[-1][1])
    assert list(dict.fromkeys(heard.presence)) == [
        ("A", True, False),
        ("A", False, False),
        ("A", True, True),
    ]


async def test_a_peer_that_cannot_be_dialled_is_reached_through_the_broker(url):
    closed = ("127.0.0.1", free_port())
    async with (
        joined(url, "B", ["A"], advertise=closed) as (_, heard),
        joined(url, "A", ["B"]) as (sender, _),
    ):
        await until(lambda: "B" in sender.online)
        sender.send("B", b"offer")
        await until(lambda: heard.payloads)
        assert not sender.direct_peers


async def test_strangers_and_rubbish_are_counted_and_dropped(url):
    endpoint = parse_url(url)
    async with joined(url, "B", ["A"]) as (receiver, heard), joined(url, "A", ["B"]) as (sender, _):
        await until(lambda: sender.direct_peers)
        # A first dial can overtake the dialler's presence note, and is then refused and counted.
        heard.dropped.clear()
        async with aiomqtt.Client(endpoint.host, endpoint.port) as client:
            await client.publish("peerwatt/m/to/B/X", b"hello", qos=1)
            await client.publish("peerwatt/m/presence/B", b"{", qos=1)
        hello = msgpack.packb([1, "A", "a guess", "B", "a guess"])
        for frame in (len(hello).to_bytes(4, "big") + hello, b"\xff" * 8):
            reader, writer = await asyncio.open_connection(*sender.online["B"].direct)
            writer.write(frame)
            with contextlib.suppress(ConnectionError):
                assert await reader.read() == b""
            writer.close()
        await until(lambda: heard.dropped.total() >= 4)
        assert heard.dropped == {"not_a_neighbour": 2, "malformed": 1, "oversized": 1}
        assert not heard.payloads and list(receiver.direct_peers) == ["A"]
