"""Write a deployment's folder. Only files that an earlier deployment wrote are ever removed."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal

from peerwatt.deploy import state as stored
from peerwatt.deploy.bundles import Bundle
from peerwatt.errors import InputError
from peerwatt.results.files import prepare_folder, replacing

Change = Literal["new", "changed", "unchanged", "removed"]


def check_folder(out: Path) -> None:
    if (out / stored.FOLDER / stored.FILE).exists() or not out.is_dir():
        return
    if any(entry.name != stored.FOLDER for entry in out.iterdir()):
        raise InputError(
            f"--out {out}: holds other files, and no {stored.FOLDER}/{stored.FILE}. Choose an "
            "empty folder, or put that file back to keep the credentials"
        )


def write_deployment(
    out: Path, state: stored.State, bundles: Sequence[Bundle]
) -> dict[str, Change]:
    """Gives what became of each bundle."""
    prepare_folder(out)
    # Credentials are on disk before any bundle has them.
    _write(out, f"{stored.FOLDER}/{stored.FILE}", state.encode())
    _write(out, ".gitignore", b"# These folders hold keys and passwords.\n*\n")
    digest = cache(lambda data: hashlib.sha256(data).hexdigest())
    before, changes = state.written, dict[str, Change]()
    state.written = {}
    for bundle in bundles:
        digests = {name: digest(data) for name, data in bundle.files.items()}
        for name, data in bundle.files.items():
            _write(out, f"{bundle.folder}/{name}", data)
        state.written[bundle.folder] = digests
        earlier = before.get(bundle.folder)
        same = earlier == digests
        changes[bundle.folder] = "new" if earlier is None else "unchanged" if same else "changed"
    for folder, names in before.items():
        changes.setdefault(folder, "removed")
        for name in names.keys() - state.written.get(folder, {}).keys():
            _remove(out, out / folder / name)
    _write(out, f"{stored.FOLDER}/{stored.FILE}", state.encode())
    return changes


def _write(out: Path, name: str, data: bytes) -> None:
    path = out / name
    for parent in reversed(Path(name).parents):
        (out / parent).mkdir(mode=0o700, exist_ok=True)
    mode = 0o700 if name.endswith(".sh") else 0o600
    if path.is_file() and path.read_bytes() == data:
        path.chmod(mode)
        return
    with replacing(path) as scratch:
        descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            if name.startswith(f"{stored.FOLDER}/"):
                file.flush()
                os.fsync(descriptor)


def _remove(out: Path, path: Path) -> None:
    if out.resolve() not in path.resolve().parents:
        return
    path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        for parent in path.parents:
            parent.rmdir()
