"""Serve an aiohttp application from a thread of its own."""

import asyncio
import errno
import logging
import socket
import threading

from aiohttp import web
from aiohttp.http import HttpProcessingError

from peerwatt.dashboard.access import Access
from peerwatt.errors import InputError

DEFAULT_PORT = 8750


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A port scan, or https:// typed by mistake, should not print a traceback."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


_LOG = logging.getLogger("peerwatt.dashboard")
_LOG.addFilter(_is_our_fault)


class Server:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._thread: threading.Thread | None = None

    def bind(self) -> None:
        """Take the port before any work is done, so that a bad one costs nothing."""
        access = self._access
        try:
            try:
                self._socket = self._listen(DEFAULT_PORT if access.port is None else access.port)
            except OSError as error:
                if access.port is not None or error.errno != errno.EADDRINUSE:
                    raise
                self._socket = self._listen(0)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(
                f"the dashboard cannot listen on {access.host}, port {access.port or DEFAULT_PORT}"
                f": {cause}. Change --host or --port; --port 0 takes a free one"
            ) from None
        access.port = self._socket.getsockname()[1]

    def _listen(self, port: int) -> socket.socket:
        host = self._access.host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)

    @property
    def started(self) -> bool:
        return self._thread is not None

    def start(self, application: web.Application) -> None:
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()

        def serve() -> None:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve(application))

        self._thread = threading.Thread(target=serve, name="dashboard", daemon=True)
        self._thread.start()

    async def _serve(self, application: web.Application) -> None:
        runner = web.AppRunner(application, access_log=None, logger=_LOG, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket).start()
            await self._stopping.wait()
        finally:
            await runner.cleanup()

    def stop(self) -> None:
        if self._thread is None:
            self._socket.close()
        elif self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(2.0)
