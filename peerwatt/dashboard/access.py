"""Who may read the dashboard, and who may press its buttons.

1. Every request must name this machine in Host, which stops DNS rebinding.
2. A request that changes anything needs the token, and an Origin, if any, equal to its Host. With
   the token in a cookie, the Origin must be there.
3. Reading needs the token too, unless the server is on loopback and the user gave no token.
"""

import ipaddress
import re
import secrets
import socket
from collections.abc import Sequence

from aiohttp import web
from aiohttp.typedefs import Handler

from peerwatt.dashboard.responses import refusal
from peerwatt.errors import InputError

TOKEN_VARIABLE = "PEERWATT_DASHBOARD_TOKEN"
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,256}")
_HOST_NAME = re.compile(r"[A-Za-z0-9_.-]{1,253}")
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return host == "localhost" if address is None else address.is_loopback


class Access:
    """Where to listen, and the rules above. With no port, it is the default or else a free one."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int | None = None,
        token: str | None = None,
        allowed_hosts: Sequence[str] = (),
    ) -> None:
        self.host, self.port = host.strip("[]").lower(), port
        for option, name in [("--host", self.host), *(("--allow-host", n) for n in allowed_hosts)]:
            if not _HOST_NAME.fullmatch(name) and _address(name) is None:
                raise InputError(f"{option} {name!r}: give a name or address, with no port or path")
        self.local = _is_loopback(self.host) and not allowed_hosts
        if token is None and not self.local:
            raise InputError(
                f"other machines could reach this dashboard, so it needs a token. Set "
                f"{TOKEN_VARIABLE} or give --token; `openssl rand -hex 16` makes one"
            )
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError(
                "--token must be 16 to 256 letters, digits or ._~+/=- characters; "
                "`openssl rand -hex 16` makes one"
            )
        self.private = token is not None
        self.token = token or secrets.token_urlsafe(18)
        self._names = {"localhost", self.host, *(name.lower() for name in allowed_hosts)}
        if not _is_loopback(self.host):
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}

    def accepts_host(self, header: str) -> bool:
        """Any port will do, as a tunnel changes it. An address cannot be rebound; a name can."""
        match = _HOST_HEADER.fullmatch(header.lower())
        if match is None:
            return False
        host = match[1] or match[2]
        if _address(host) is not None:
            return _is_loopback(host) or not self.local
        return host in self._names

    @property
    def _cookie(self) -> str:
        # Browsers share a host's cookies among its ports.
        return f"peerwatt-{self.port}"

    def _is_token(self, text: str) -> bool:
        return text.isascii() and secrets.compare_digest(text, self.token)

    def _has_bearer(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and self._is_token(token.strip())

    def has_token(self, request: web.Request) -> bool:
        return self._has_bearer(request) or self._is_token(request.cookies.get(self._cookie, ""))

    def _from_own_page(self, request: web.Request) -> bool:
        origin = request.headers.get("Origin")
        if origin is None:
            return self._has_bearer(request)
        host = request.headers["Host"].lower()
        return origin.lower() in (f"http://{host}", f"https://{host}")

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self.accepts_host(request.headers.get("Host", "")):
            return refusal(403, "this host name is not allowed. Add it with --allow-host NAME")
        reading = request.method in ("GET", "HEAD")
        # A + in a token that was pasted into an address arrives as a space.
        if reading and self._is_token(request.query.get("token", "").replace(" ", "+")):
            return self._sign_in(request)
        if (self.private or not reading) and not self.has_token(request):
            response = refusal(
                401,
                "this needs the token. Open the link that peerwatt printed, add ?token=TOKEN to "
                "the address, or send the header Authorization: Bearer TOKEN",
            )
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if not reading and not self._from_own_page(request):
            return refusal(403, "the Origin header is not this dashboard's")
        return await handler(request)

    def _sign_in(self, request: web.Request) -> web.Response:
        """Move the token from the address bar, where others could see it, to a cookie."""
        rest = request.rel_url.without_query_params("token")
        # Relative, so that it holds behind a proxy and can never lead to another site.
        place = f"./{rest.raw_name}" + (f"?{rest.raw_query_string}" if rest.query else "")
        response = web.Response(status=303, headers={"Location": place})
        response.set_cookie(self._cookie, self.token, httponly=True, samesite="Lax")
        return response

    @property
    def link(self) -> str:
        """A token of the user's own stays out of it, and so out of logs."""
        address = _address(self.host)
        host = f"[{self.host}]" if ":" in self.host else self.host
        if address is not None and address.is_unspecified:
            host = socket.gethostname()
        return f"http://{host}:{self.port}/" + ("" if self.private else f"?token={self.token}")
