"""The journals in a run's `--out` folder."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path

from peerwatt.agents.runtime.journal import JournalError, MemoryJournal, SqliteJournal, is_in_use
from peerwatt.errors import InputError, PeerwattError
from peerwatt.results.files import prepare_folder


def prepare_run_folder(folder: Path) -> Path:
    """An earlier run's journals move to journals.1, .2 and so on: agents must not resume them."""
    journals = prepare_folder(folder) / "journals"
    if journals.exists():
        if any(map(is_in_use, journals.glob("*.sqlite"))):
            raise InputError(f"--out {folder}: another run is using this folder. Choose another")
        names = (folder / f"journals.{number}" for number in count(1))
        journals.rename(next(name for name in names if not name.exists()))
    return folder.resolve()


def save_journals(folder: Path, journals: Mapping[str, MemoryJournal]) -> None:
    """Store a simulation's journals as real agents would have."""
    try:
        for name, memory in journals.items():
            journal = SqliteJournal(folder / "journals" / f"{name}.sqlite", name)
            try:
                journal.write(memory.everything())
            finally:
                journal.close()
    except JournalError as error:
        raise PeerwattError(str(error)) from None
