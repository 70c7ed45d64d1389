"""How much do the dashboard's readers slow a local swarm?

    python scripts/bench_dashboard.py [SCENARIO] [--intervals N]

One swarm runs throughout. The audiences take turns, an interval each, so that all meet the same
machine. Readers ask what the page asks, as often, and draw nothing.
"""

import argparse
import asyncio
import contextlib
import re
import statistics
import sys
from collections import defaultdict
from collections.abc import AsyncIterator

import aiohttp
from yarl import URL

# Readers that poll, and readers that ask for megabytes and never take them.
AUDIENCES = {"nobody": (0, 0), "1 reader": (1, 0), "20 readers": (20, 0), "20 stuck": (0, 20)}
POLL_SECONDS = 0.25


async def poll(session: aiohttp.ClientSession, index: int, delay_seconds: float) -> None:
    await asyncio.sleep(delay_seconds)
    while True:
        for path in ("state", f"intervals/{index - 1}", f"intervals/{index}"):
            async with session.get(f"/api/{path}") as response:
                await response.read()
        await asyncio.sleep(POLL_SECONDS)


@contextlib.asynccontextmanager
async def audience(
    session: aiohttp.ClientSession, link: URL, index: int, polling: int, stuck: int
) -> AsyncIterator[None]:
    tasks = [
        asyncio.create_task(poll(session, index, POLL_SECONDS * number / polling))
        for number in range(polling)
    ]
    writers = [(await asyncio.open_connection(link.host, link.port))[1] for _ in range(stuck)]
    for writer in writers:
        writer.write(b"GET /static/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 4)
    await asyncio.sleep(POLL_SECONDS)
    yield
    for task in tasks:
        task.cancel()
    for writer in writers:
        writer.transport.abort()


async def last_interval(session: aiohttp.ClientSession) -> dict:
    """Wait until the swarm is idle."""
    while True:
        await asyncio.sleep(1.0)
        async with session.get("/api/state") as response:
            state = await response.json()
        if state["controls"] == {"playing": False, "busy": False}:
            return state["intervals"][-1]


async def measure(scenario: str, intervals: int) -> dict[str, list[float]]:
    command = "-m", "peerwatt", "run", scenario, "--dashboard", "--port", "0", "--pace", "0"
    process = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
    )
    seconds = defaultdict(list)
    try:
        line = (await process.stderr.readline()).decode()
        link = URL((re.search(r"http\S+", line) or sys.exit(line))[0])
        headers = {"Authorization": f"Bearer {link.query['token']}"}
        async with aiohttp.ClientSession(link.origin(), headers=headers) as session:
            last = await last_interval(session)
            for name in list(AUDIENCES) * intervals:
                async with audience(session, link, last["index"] + 1, *AUDIENCES[name]):
                    (await session.post("/api/next")).raise_for_status()
                    last = await last_interval(session)
                seconds[name].append(last["seconds"])
    finally:
        process.terminate()
        await process.wait()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ieee14")
    parser.add_argument("--intervals", type=int, default=20, help="for each audience")
    options = parser.parse_args()
    for name, seconds in asyncio.run(measure(options.scenario, options.intervals)).items():
        low, median, high = statistics.quantiles(seconds, n=4)
        print(f"{name:<11} median {median:.3f} s to clear, quartiles {low:.3f} to {high:.3f}")


if __name__ == "__main__":
    main()
