"""The finished runs and OMIE data sets in a folder."""

import json
import os
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.results.report import REPORT_FORMAT

_SEARCH_DEPTH = 3
_MOST_RUNS = 500
_MOST_FOLDERS_SEARCHED = 5000
_MOST_BYTES = 128 * 2**20


class Folder:
    """Runs are looked for again on each visit, so a new or repeated run shows up by itself."""

    def __init__(self, path: Path) -> None:
        from peerwatt.studies.omie.dataset import find_bid_folders, find_datasets

        if path.is_file() and path.name in ("report.json", "report.html", "result.json"):
            path = path.parent
        if not path.is_dir():
            cause = "this is a file" if path.exists() else "there is no such folder"
            raise InputError(f"{path}: {cause}. Give a folder that a command's --out wrote")
        self.path = path
        self.datasets = find_datasets(path)
        self.bid_folders = find_bid_folders(path)
        self.has_omie = bool(self.datasets or self.bid_folders)
        runs = self.runs()
        if not runs and not self.has_omie:
            raise InputError(
                f"{path}: it holds no report.json and no OMIE data set. Give a folder that a "
                "command's --out wrote, as in `peerwatt run ieee14 --out DIR`"
            )
        if len(runs) == 1:
            self.report(None)

    def runs(self) -> list[dict[str, Any]]:
        found = []
        for count, (parent, children, files) in enumerate(os.walk(self.path)):
            place = Path(parent).relative_to(self.path)
            deep = len(place.parts) >= _SEARCH_DEPTH
            children[:] = [] if deep else sorted(n for n in children if not n.startswith("."))
            report = Path(parent, "report.json")
            if report.name in files and self._holds(report):
                found.append({"name": place.as_posix(), "modified": report.stat().st_mtime})
            if len(found) >= _MOST_RUNS or count >= _MOST_FOLDERS_SEARCHED:
                break
        return found

    def _holds(self, file: Path) -> bool:
        """A link must not serve a file from outside the folder."""
        return file.is_file() and file.resolve().is_relative_to(self.path.resolve())

    def report(self, run: str | None) -> bytes:
        path = self._locate(run, "report.json")
        document = _read_json(path)
        if isinstance(document.get("format"), int) and document["format"] > REPORT_FORMAT:
            raise InputError(
                f"{path}: it has format {document['format']}, and this release reads up to "
                f"{REPORT_FORMAT}. Upgrade peerwatt, or open report.html"
            )
        if document.get("format") != REPORT_FORMAT or not _are_parts(document.get("parts")):
            raise InputError(f"{path}: this is not a peerwatt report. Run the command again")
        return json.dumps(document, separators=(",", ":")).encode()

    def result(self, run: str | None) -> bytes:
        return json.dumps(_read_json(self._locate(run, "result.json"))).encode()

    def _locate(self, run: str | None, name: str) -> Path:
        """Only a listed run can be named, so no request reaches another path."""
        names = [one["name"] for one in self.runs()]
        run = names[0] if run is None and names else run
        if run is None or run not in names or not self._holds(self.path / run / name):
            raise InputError(f"there is no {name} for this run")
        return self.path / run / name


def _read_json(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path}: it is over {_MOST_BYTES // 2**20} MB, too large to show")
        document = json.loads(path.read_bytes(), parse_constant=lambda _: None)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror})") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is damaged ({error}). Run the command again") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: peerwatt did not write this file. Run the command again")
    return document


def _are_parts(parts: Any) -> bool:
    """The page reports a part that it cannot draw, so the outline is enough here."""
    return isinstance(parts, list) and all(
        isinstance(part, dict) and isinstance(part.get("kind"), str) for part in parts
    )
