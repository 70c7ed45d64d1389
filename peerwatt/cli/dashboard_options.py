"""The options of every command that can serve the dashboard."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.common import option
from peerwatt.errors import InputError

if TYPE_CHECKING:
    from peerwatt.dashboard import Dashboard


@dataclass(frozen=True)
class Serving:
    host: Annotated[
        str | None,
        option("ADDRESS", "Where the dashboard listens. Default: 127.0.0.1. Others need a token."),
    ] = None
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The dashboard's port. Default: 8750, or else a free one."
        ),
    ] = None
    token: Annotated[
        str | None,
        typer.Option(
            help="The dashboard then asks everyone for it. PEERWATT_DASHBOARD_TOKEN sets it unseen."
        ),
    ] = None
    allow_host: Annotated[
        list[str] | None,
        option("NAME", "Another name that browsers use for it, such as a proxy's."),
    ] = None

    def serve(self, pace: float | None = None) -> Dashboard:
        from peerwatt.dashboard import Access, Dashboard
        from peerwatt.dashboard.access import TOKEN_VARIABLE

        token = self.token
        if token is None:
            token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
        access = Access(self.host or "127.0.0.1", self.port, token, self.allow_host or ())
        return Dashboard(access, pace)


@dataclass(frozen=True)
class Watching(Serving):
    """For a run, which serves the dashboard only if asked."""

    dashboard: Annotated[
        bool,
        typer.Option("--dashboard", help="Watch it in a browser. The page stays until Ctrl-C."),
    ] = False
    pace: Annotated[
        float | None,
        option(
            "SECONDS", "With --dashboard, the time between a swarm's intervals. Default: at most 1."
        ),
    ] = None

    def page(self) -> AbstractContextManager[Dashboard | None]:
        if self.dashboard:
            if self.pace is not None and not 0 <= self.pace <= 86_400:
                raise InputError("--pace must be from 0 to 86400 seconds")
            return self.serve(self.pace)
        for name, value in vars(self).items():
            if name != "dashboard" and value not in (None, []):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} belongs to the dashboard. Add --dashboard")
        return nullcontext()
