"""Run a coroutine from plain code, even where an event loop is running, as in a notebook."""

import asyncio
import signal
import threading
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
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

    takes_sigterm = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if takes_sigterm:
        signal.signal(signal.SIGTERM, _exit_on_signal)
    try:
        with ThreadPoolExecutor(1, "peerwatt") as pool:
            future = pool.submit(run)
            try:
                return future.result()
            finally:
                if not future.done() and not loop.is_closed():
                    loop.call_soon_threadsafe(task.cancel)
    finally:
        if takes_sigterm:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _exit_on_signal(number: int, _frame: object) -> None:
    raise SystemExit(128 + number)
