"""`peerwatt audit`."""

from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import JsonOption, new_app, show, warn

app = new_app()

_MOST_LISTED = 20


@app.command()
def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that holds journals.")],
    as_json: JsonOption = False,
) -> None:
    """Check journals against each other, and print each agent's account."""
    from peerwatt.studies.p2p.audit import audit as audit_folder

    found = audit_folder(folder)
    warn(*found.warnings)
    show(found, as_json, found.for_terminal())
    for conflict in found.conflicts[:_MOST_LISTED]:
        typer.echo(f"error: {conflict}", err=True)
    if not found.ok:
        raise typer.Exit(1)
