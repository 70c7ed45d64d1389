"""One file out of a zip archive, within the limits on size."""

import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from peerwatt.errors import InputError
from peerwatt.files.text import check_size
from peerwatt.files.wording import listing

_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
_SPREADSHEET_PARTS = {"[Content_Types].xml", "mimetype"}
_NOT_DATA = re.compile(
    r"(^|/)(\.[^./]|__macosx/|readme|leeme|licen[cs]e)|\.(pdf|md|html?|docx?|png|jpe?g)$",
    re.IGNORECASE,
)


def is_archive(raw: bytes) -> bool:
    """Whether this is a zip of files, and not a spreadsheet, which is a zip as well."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw if raw.startswith(b"PK") else b"")) as archive:
            names = archive.namelist()
    except _ERRORS:
        return False
    return not any(name in _SPREADSHEET_PARTS or name.startswith("xl/") for name in names)


def read_member(raw: bytes, path: Path, wanted: str | None) -> tuple[bytes, str]:
    """The content and name of the file called `wanted`, or else of the only data file."""
    packed_bytes = path.stat().st_size
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            member = _choose([info for info in archive.infolist() if not info.is_dir()], wanted)
            check_size(path, packed_bytes, member.file_size)
            # zipfile unpacks its other methods without a limit, whatever size is declared.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("this zip is packed by an unusual method. Unpack it first")
            with archive.open(member) as file:
                content = file.read(member.file_size + 1)
        if content.startswith(b"PK\x03\x04"):
            # A spreadsheet inside unpacks once more.
            with zipfile.ZipFile(io.BytesIO(content)) as inner:
                check_size(path, packed_bytes, sum(info.file_size for info in inner.infolist()))
    except InputError:
        raise
    except _ERRORS:
        raise InputError(
            "the zip is damaged, or has a password. Fetch it again, or unpack it"
        ) from None
    return content, PurePosixPath(member.filename).name


def _choose(members: list[zipfile.ZipInfo], wanted: str | None) -> zipfile.ZipInfo:
    data = [info for info in members if not _NOT_DATA.search(info.filename)]
    found = data
    if wanted is not None:
        found = [info for info in members if info.filename == wanted] or [
            info for info in data if PurePosixPath(info.filename).name.lower() == wanted.lower()
        ]
    if len(found) == 1:
        return found[0]
    if not data:
        raise InputError("this zip holds no data file. Export it again")
    problem = f"holds {len(data)} files" if wanted is None else f"has no single file {wanted!r:.60}"
    names = listing([info.filename for info in data])
    raise InputError(f"this zip {problem}. Set member (--member) to one of {names}")
