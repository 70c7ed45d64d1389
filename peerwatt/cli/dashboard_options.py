"""The options of every command that can serve the dashboard."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.errors import InputError

if TYPE_CHECKING:
    from peerwatt import dashboard

Dashboard = Annotated[
    bool, typer.Option("--dashboard", help="Watch it in a browser. The page stays until Ctrl-C.")
]
Host = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Where the dashboard listens. Default: 127.0.0.1. Others need a token.",
    ),
]
Port = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The dashboard's port. Default: 8750, or else a free one."),
]
Token = Annotated[
    str | None,
    typer.Option(
        help="The dashboard then asks everyone for it. PEERWATT_DASHBOARD_TOKEN sets it unseen."
    ),
]
AllowHost = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Another name that browsers use for it, such as a proxy's."),
]
Pace = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="With --dashboard, the time between a swarm's intervals. Default: at most 1.",
    ),
]


def serve(
    host: str | None,
    port: int | None,
    token: str | None,
    allow_host: list[str] | None,
    pace: float | None = None,
) -> dashboard.Dashboard:
    from peerwatt import dashboard
    from peerwatt.dashboard.access import TOKEN_VARIABLE

    if pace is not None and not 0 <= pace <= 86_400:
        raise InputError("--pace must be from 0 to 86400 seconds")
    if token is None:
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    access = dashboard.Access(host or "127.0.0.1", port, token, allow_host or ())
    return dashboard.Dashboard(access, pace)


def serve_if(
    wanted: bool,
    host: str | None,
    port: int | None,
    token: str | None,
    allow_host: list[str] | None,
    pace: float | None,
) -> AbstractContextManager[dashboard.Dashboard | None]:
    if wanted:
        return serve(host, port, token, allow_host, pace)
    given = {"host": host, "port": port, "token": token, "allow-host": allow_host, "pace": pace}
    for option, value in given.items():
        if value not in (None, []):
            raise InputError(f"--{option} belongs to the dashboard. Add --dashboard")
    return nullcontext()
