"""An agent process logs JSON lines."""

import contextlib
import logging
import sys
from typing import TextIO

import structlog


class _Lines:
    """Logging must not end an agent, even on a full disk."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def msg(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._stream.write(line + "\n")
            self._stream.flush()

    debug = info = warning = error = critical = msg


def configure_logs(level: str = "info", stream: TextIO | None = None) -> None:
    lines = _Lines(stream or sys.stderr)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: lines,
    )
    logging.getLogger().handlers = [_Bridge(logging.ERROR)]


class _Bridge(logging.Handler):
    """Libraries' errors, in the same form."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().error(record.getMessage(), exc_info=record.exc_info)
