"""Try a broker step by step, and name the step that fails."""

import asyncio
import contextlib
import logging
import secrets
import socket
import ssl
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

import aiomqtt

from peerwatt.broker.mqtt import BrokerAccess, Endpoint
from peerwatt.service.clock import iso

TIMEOUT_SECONDS = 5.0
_DATE_ERRORS = (9, 10)
_NAME_ERRORS = (62, 64)
_REFUSED_LOGIN = (4, 5, 134, 135)


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str


class ProbeError(Exception):
    def __init__(self, step: str, detail: str) -> None:
        super().__init__(detail)
        self.check = Check(step, False, detail)


async def reach(endpoint: Endpoint, ca_file: str | None) -> AsyncIterator[Check]:
    """Each step up to TLS that passes. Raises ProbeError at the first that does not."""
    host, port = endpoint.host, endpoint.port
    try:
        async with asyncio.timeout(2 * TIMEOUT_SECONDS):
            loop = asyncio.get_running_loop()
            found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ProbeError(
            "name",
            f"the name {host} does not resolve here. Check its spelling and DNS, or deploy with "
            "the broker's IP address",
        ) from None
    yield Check("name", True, f"{host} is {found[0][4][0]}")
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            _, writer = await asyncio.open_connection(host, port)
    except OSError as error:
        silent = isinstance(error, TimeoutError)
        raise ProbeError(
            "network",
            f"{endpoint!r} does not answer. Check the route and any firewall"
            if silent
            else f"cannot connect to {endpoint!r}. Is the broker running, and on this port?",
        ) from None
    try:
        yield Check("network", True, f"{endpoint!r} takes connections")
        if endpoint.tls:
            await _shake_hands(writer, endpoint, ca_file)
            yield Check("tls", True, f"the certificate is trusted, and is for {host}")
    finally:
        writer.transport.abort()


async def _shake_hands(
    writer: asyncio.StreamWriter, endpoint: Endpoint, ca_file: str | None
) -> None:
    try:
        await writer.start_tls(
            ssl.create_default_context(cafile=ca_file),
            server_hostname=endpoint.host,
            ssl_handshake_timeout=TIMEOUT_SECONDS,
        )
    except ssl.SSLCertVerificationError as error:
        if error.verify_code in _DATE_ERRORS:
            raise ProbeError(
                "clock",
                f"the broker's {error.verify_message} at {iso(time.time())}. Check this clock",
            ) from None
        if error.verify_code in _NAME_ERRORS:
            detail = f"is not for {endpoint.host}. Use the address that the hosts file gives"
        else:
            detail = (
                f"is not signed by {ca_file or 'a CA that this system trusts'}. The CA file and "
                "the broker's bundle must come from the same deployment"
            )
        raise ProbeError("tls", f"the broker's certificate {detail}") from None
    except OSError:
        raise ProbeError(
            "tls", f"{endpoint!r} does not speak TLS. Is another broker on this port?"
        ) from None


@contextlib.asynccontextmanager
async def logged_in(endpoint: Endpoint, access: BrokerAccess) -> AsyncIterator[aiomqtt.Client]:
    """A connection that disturbs no agent: it has an id of its own, and no will."""
    username = endpoint.username or access.username
    quiet = logging.Logger("probe", logging.CRITICAL)
    client = aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        username=username,
        password=endpoint.password or access.password,
        identifier=f"probe-{secrets.token_hex(8)}",
        tls_context=ssl.create_default_context(cafile=access.ca_file) if endpoint.tls else None,
        timeout=TIMEOUT_SECONDS,
        logger=quiet,
    )
    try:
        async with client:
            yield client
    except aiomqtt.MqttError as error:
        code = getattr(error, "rc", None)
        if getattr(code, "value", code) not in _REFUSED_LOGIN:
            hint = "" if endpoint.tls else ". If it uses TLS, write mqtts://"
            raise ProbeError("login", f"{endpoint!r} broke off: {error}{hint}") from None
        detail = "the broker wants a login"
        if username:
            detail = (
                f"the broker refuses the login {username}. The password is wrong or revoked, or "
                "the broker's bundle is older than this one: install the latest of both"
            )
        raise ProbeError("login", detail) from None


async def listen(client: aiomqtt.Client, seconds: float) -> aiomqtt.Message | None:
    """The next message, unless so long passes without one."""
    try:
        async with asyncio.timeout(seconds):
            return await anext(client.messages)
    except TimeoutError:
        return None
