"""The IEEE 14 message pattern with no market behind it: the baselines of bench_swarm.py.

Sixteen processes, five sellers and eleven buyers, send each neighbour one offer-sized message a
round, in lock step. It prints rounds a second, and imports nothing of peerwatt.

    python scripts/bare_exchange.py tcp|mqtt|mango ROUNDS [BROKER_PORT]
"""

import asyncio
import multiprocessing
import socket
import sys
import time
from collections import Counter
from typing import Any

import msgpack

SELLERS, BUYERS = range(5), range(5, 16)
WARM_UP_ROUNDS = 5


def offer(round: int) -> list[Any]:
    return [1, "offer", 0, 0, round, 1.234, 6.583, 2.5, "G0", 11, 1, False, 0, 0, 0, False]


class Rounds:
    def __init__(self, me: int, total: int) -> None:
        self.peers = BUYERS if me in SELLERS else SELLERS
        self._total = total + WARM_UP_ROUNDS
        self._heard: Counter[int] = Counter()
        self._news = asyncio.Event()

    def hear(self, message: list[Any]) -> None:
        self._heard[message[4]] += 1
        if self._heard[message[4]] == len(self.peers):
            self._news.set()

    async def play(self, send: Any) -> float:
        for round in range(self._total):
            if round == WARM_UP_ROUNDS:
                began = time.perf_counter()
            for peer in self.peers:
                await send(peer, offer(round))
            while self._heard[round] < len(self.peers):
                self._news.clear()
                await self._news.wait()
        return time.perf_counter() - began


async def over_tcp(me: int, rounds: Rounds, ports: list[int], together: Any) -> float:
    writers, readers = {}, []

    async def listen(reader: asyncio.StreamReader) -> None:
        unpacker = msgpack.Unpacker()
        while chunk := await reader.read(65536):
            unpacker.feed(chunk)
            for message in unpacker:
                rounds.hear(message)

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers[(await reader.readexactly(1))[0]] = writer
        readers.append(asyncio.create_task(listen(reader)))

    async def send(peer: int, message: list[Any]) -> None:
        writers[peer].write(msgpack.packb(message))

    await asyncio.start_server(accept, "127.0.0.1", ports[me])
    await together()
    for peer in rounds.peers if me in BUYERS else ():
        reader, writers[peer] = await asyncio.open_connection("127.0.0.1", ports[peer])
        writers[peer].write(bytes([me]))
        readers.append(asyncio.create_task(listen(reader)))
    while len(writers) < len(rounds.peers):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    await together()
    seconds = await rounds.play(send)
    await together()
    return seconds


async def over_mqtt(me: int, rounds: Rounds, ports: list[int], together: Any) -> float:
    import aiomqtt

    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(sys.argv[3]), socket_options=no_delay) as client:

        async def listen() -> None:
            async for message in client.messages:
                rounds.hear(msgpack.unpackb(message.payload))

        async def send(peer: int, message: list[Any]) -> None:
            await client.publish(f"bare/to/{peer}/{me}", msgpack.packb(message))

        await client.subscribe(f"bare/to/{me}/+")
        listening = asyncio.create_task(listen())
        await together()
        seconds = await rounds.play(send)
        await together()
        listening.cancel()
    return seconds


async def over_mango(me: int, rounds: Rounds, ports: list[int], together: Any) -> float:
    import mango

    class Peer(mango.Agent):
        def handle_message(self, content: list[Any], meta: Any) -> None:
            rounds.hear(content)

    container = mango.create_tcp_container(("127.0.0.1", ports[me]))
    agent = container.register(Peer(), "peer")
    addresses = [mango.addr(("127.0.0.1", port), "peer") for port in ports]
    await container.start()
    await together()
    seconds = await rounds.play(lambda peer, message: agent.send_message(message, addresses[peer]))
    await together()
    return seconds


def take_part(me: int, ports: list[int], barrier: Any, results: Any) -> None:
    async def main() -> None:
        way = {"tcp": over_tcp, "mqtt": over_mqtt, "mango": over_mango}[sys.argv[1]]
        rounds = Rounds(me, int(sys.argv[2]))
        results.put(await way(me, rounds, ports, lambda: asyncio.to_thread(barrier.wait, 120)))

    asyncio.run(main())


def main() -> None:
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(16)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    context = multiprocessing.get_context("fork")
    barrier, results = context.Barrier(16), context.Queue()
    for me in range(16):
        context.Process(target=take_part, args=(me, ports, barrier, results), daemon=True).start()
    print(int(sys.argv[2]) / max(results.get(timeout=180) for _ in range(16)))


if __name__ == "__main__":
    main()
