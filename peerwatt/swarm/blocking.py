"""Run a coroutine from plain code, even where an event loop is running, as in a notebook."""

import asyncio
import signal
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")


def run_blocking(work: Coroutine[Any, Any, Result]) -> Result:
    """An interrupt or SIGTERM cancels the work, and lets it clean up before going on."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)

    async def await_task() -> Result:
        return await task

    def run() -> Result:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(await_task())

    with exit_on_signals(), ThreadPoolExecutor(1, "peerwatt") as pool:
        future = pool.submit(run)
        try:
            return future.result()
        finally:
            if not future.done() and not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, unless the program handles them itself."""
    taken = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if threading.current_thread() is threading.main_thread()
        and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _exit(number: int, _frame: object) -> None:
    raise SystemExit(128 + number)
