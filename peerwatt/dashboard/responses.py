"""The dashboard's JSON answers."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from typing import Any

from aiohttp import web

API_FORMAT = 1

_NOTICEABLE_SECONDS = 0.005
_REST_PER_SECOND_OF_WORK = 9
_LONGEST_REST_SECONDS = 5.0
_MOST_KEPT = 16


def encode(document: Mapping[str, Any]) -> bytes:
    return json.dumps({"format": API_FORMAT, **document}, separators=(",", ":")).encode()


def answer(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def refusal(status: int, cause: str) -> web.Response:
    return answer(encode({"error": cause}), status)


class SharedAnswers:
    """Builds each answer once, for all who ask.

    Building takes the interpreter from the launcher, so a costly build is followed by a rest.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[int, bytes | None]] = {}
        self._building = asyncio.Lock()
        self._rested_at = 0.0

    async def get(
        self, key: str, version: int, build: Callable[[], Mapping[str, Any] | None]
    ) -> tuple[int, bytes | None]:
        """An answer at least as new as `version`, and the version that it has."""
        async with self._building:
            if self._kept.get(key, (-1, None))[0] < version:
                await asyncio.sleep(self._rested_at - time.monotonic())
                if len(self._kept) >= _MOST_KEPT:
                    self._kept.clear()
                self._kept[key] = version, await asyncio.to_thread(self._encoded, build)
            return self._kept[key]

    def _encoded(self, build: Callable[[], Mapping[str, Any] | None]) -> bytes | None:
        began = time.thread_time()
        document = build()
        body = None if document is None else encode(document)
        if (seconds := time.thread_time() - began) > _NOTICEABLE_SECONDS:
            rest = min(_REST_PER_SECOND_OF_WORK * seconds, _LONGEST_REST_SECONDS)
            self._rested_at = time.monotonic() + rest
        return body
