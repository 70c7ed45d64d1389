"""`peerwatt init`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import JsonOption, new_app, note, option, print_json, warn, with_groups
from peerwatt.errors import InputError

app = new_app()

_USUAL_NAME = "scenario.toml"
_STUDIES = ("share", "community")


@dataclass(frozen=True)
class FromMeters:
    members: Annotated[Path | None, option("FILE", "A spreadsheet that lists the members.")] = None
    generation: Annotated[Path | None, option("FILE", "The plant's meter file, or PVGIS.")] = None
    kwp: Annotated[
        float | None, typer.Option(min=0.001, max=1e6, help="The roof's size, for PVGIS.")
    ] = None
    unit: Annotated[str | None, option("UNIT", "For files that state none: kWh, Wh, kW.")] = None
    timezone: Annotated[str, option("ZONE", "The meters' clock.")] = "Europe/Madrid"


@app.command()
@with_groups
def init(
    meters: FromMeters,
    path: Annotated[
        Path, typer.Argument(help="The file to write. Or, before FOLDER, share or community.")
    ] = Path(_USUAL_NAME),
    folder: Annotated[
        Path | None, typer.Argument(help="A folder of meter files, or a file with many meters.")
    ] = None,
    out: Annotated[Path | None, option("FILE", f"With FOLDER, in place of {_USUAL_NAME}.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario to start from, or one from a folder of meter files."""
    if folder is None:
        if out is not None or meters != FromMeters():
            raise InputError("these options go with `peerwatt init share FOLDER`. Remove them")
        if str(path) in _STUDIES:
            note(f"For a scenario from meter files, add their folder: peerwatt init {path} FOLDER")
        command, path = "run", _free(path)
        _write(path, _starter())
    elif str(path) in _STUDIES:
        command, path = str(path), _free(out or Path(_USUAL_NAME))
        _write(path, _from_meters(command, folder, path.parent, meters))
    else:
        raise InputError(f"before a folder, say share or community, not {str(path)!r:.60}")
    if as_json:
        print_json({"format": 1, "path": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then: peerwatt {command} {path}")


def _starter() -> str:
    from importlib import resources

    return resources.files("peerwatt.configs").joinpath("starter.toml").read_text(encoding="utf-8")


def _from_meters(study: str, place: Path, folder: Path, meters: FromMeters) -> str:
    from peerwatt.files.wording import count
    from peerwatt.studies.share import starter

    draft = starter.draft(place, folder, **vars(meters))
    text = starter.share_scenario(draft) if study == "share" else starter.community_scenario(draft)
    note(f"Found {count(len(draft.members), 'member')}.", *draft.notes)
    warn(*dict.fromkeys(draft.warnings))
    return text


def _free(path: Path) -> Path:
    path = path / _USUAL_NAME if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path}: this file exists, and is left as it is. Give another name")
    return path


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
