"""The dashboard's JSON answers."""

import json
from collections.abc import Mapping
from typing import Any

from aiohttp import web

API_FORMAT = 1


def encode(document: Mapping[str, Any]) -> bytes:
    return json.dumps({"format": API_FORMAT, **document}, separators=(",", ":")).encode()


def answer(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def refusal(status: int, cause: str) -> web.Response:
    return answer(encode({"error": cause}), status)
