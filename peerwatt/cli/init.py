"""`peerwatt init`."""

from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import JsonOption, new_app, print_json
from peerwatt.errors import InputError

app = new_app()


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario to start from."""
    from importlib import resources

    template = (
        resources.files("peerwatt.configs").joinpath("starter.toml").read_text(encoding="utf-8")
    )
    path = path / "scenario.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path}: this file exists, and is left as it is. Give another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(template, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    if as_json:
        print_json({"format": 1, "path": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then: peerwatt run {path}")
