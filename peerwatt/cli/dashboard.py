"""`peerwatt dashboard`: watch a deployed market, or browse finished runs."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from peerwatt.cli import dashboard_options as web
from peerwatt.cli.common import new_app
from peerwatt.errors import InputError

if TYPE_CHECKING:
    from broker.mqtt import BrokerAccess

app = new_app()

_MOST_PASSWORD_BYTES = 4096


@app.command()
def dashboard(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="What --out wrote, or a folder of such folders."),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="mqtt://HOST:PORT or mqtts://HOST:PORT, with commas between a cluster's nodes.",
        ),
    ] = None,
    market: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the one market that is online.")
    ] = None,
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help="The observer's login on the broker.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file with that login's password.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate that signed the broker's.")
    ] = None,
    power_unit: Annotated[
        Literal["MW", "kW"] | None, typer.Option(help="For agents that do not publish theirs.")
    ] = None,
    host: web.Host = None,
    port: web.Port = None,
    token: web.Token = None,
    allow_host: web.AllowHost = None,
) -> None:
    """Watch a deployed market with --broker, or browse the finished runs in DIR."""
    if folder is not None and broker is None:
        from peerwatt.dashboard.folder import Folder

        if market or username or password_file or ca_file or power_unit:
            raise InputError(
                "--market, --username, --password-file, --ca-file and --power-unit need --broker"
            )
        runs = Folder(folder)
        with web.serve(host, port, token, allow_host) as page:
            page.show_folder(runs)
            page.wait()
    elif broker is not None and folder is None:
        from broker.topics import NAME_RULE, is_name
        from peerwatt.dashboard.observer import observe
        from peerwatt.swarm.blocking import run_blocking

        if market is not None and not is_name(market):
            raise InputError(f"--market must be {NAME_RULE}")
        access = _broker_access(broker, username, password_file, ca_file)
        with web.serve(host, port, token, allow_host) as page:
            with page.board.changing() as heading:
                heading.mode, heading.power_unit = "broker", power_unit
            with contextlib.suppress(KeyboardInterrupt, SystemExit):
                run_blocking(observe(access, market, page.board, page.narrator, page.announce))
    else:
        raise InputError(
            "give either a folder that --out wrote, or --broker URL. "
            "For a local swarm, use `peerwatt run SCENARIO --dashboard`"
        )


def _broker_access(
    broker: str, username: str | None, password_file: Path | None, ca_file: Path | None
) -> BrokerAccess:
    import ssl

    from broker.mqtt import BrokerAccess, parse_url

    urls = [url.strip() for url in broker.split(",")]
    try:
        endpoints = [parse_url(url) for url in urls]
    except ValueError as error:
        raise InputError(f"--broker: {error}") from None
    if password_file is not None and not (username or endpoints[0].username):
        raise InputError("--password-file needs --username")
    if ca_file is not None:
        if not all(endpoint.tls for endpoint in endpoints):
            raise InputError("--ca-file needs TLS. Write the broker's address as mqtts://HOST:PORT")
        try:
            ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
            raise InputError(f"--ca-file {ca_file}: {cause or error.strerror}") from None
    password = None if password_file is None else _read_password(password_file)
    return BrokerAccess(urls, username, password, str(ca_file) if ca_file else None)


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_PASSWORD_BYTES + 1)
    except OSError as error:
        raise InputError(f"--password-file {path}: {error.strerror}") from None
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    lines = content.decode(encoding, errors="replace").strip().splitlines()
    if len(lines) != 1 or len(content) > _MOST_PASSWORD_BYTES:
        raise InputError(f"--password-file {path}: it must hold the password alone, on one line")
    return lines[0]
