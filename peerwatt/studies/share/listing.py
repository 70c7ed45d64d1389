"""Join a spreadsheet's members to their meters, as the tables of a scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.cups import checked_cups, supply_point
from peerwatt.files.members import ListedMember, read_members
from peerwatt.files.wording import fold
from peerwatt.results.statement import plain_names
from peerwatt.studies.share.survey import Found, Source, relative

# A [[members]] table, before it is checked.
Entry = dict[str, Any]


def entries_of(meters: Sequence[Found], folder: Path, warnings: list[str]) -> list[Entry]:
    """A member for each meter, named after its file."""
    entries = []
    for meter, member_id in zip(meters, plain_names(meter.name for meter in meters), strict=True):
        cups = None
        try:
            cups = checked_cups(meter.cups) if meter.cups else None
        except ValueError as error:
            warnings.append(f"{meter.name}: {error}.")
        name = None if meter.name == member_id else meter.name
        load = _one_or_all(meter.sources(folder))
        entries.append(_given({"id": member_id, "name": name, "cups": cups, "load": load}))
    return entries


def listed_entries(
    path: Path, meters: Sequence[Found], folder: Path, warnings: list[str]
) -> list[Entry]:
    """The members of a spreadsheet, for a scenario in `folder`."""
    listed = read_members(path)
    warnings += listed.warnings
    made_up = plain_names(m.id or m.name or m.cups or f"row-{m.row}" for m in listed.members)
    entries, used = [], set()
    for member, plain_name in zip(listed.members, made_up, strict=True):
        meter = _meter_of(member, meters, path.parent)
        used.add(id(meter))
        if member.file:
            settings = _given({"column": member.column, "unit": member.unit})
            sources = [{"file": relative(_beside(path.parent, member.file), folder), **settings}]
        elif meter:
            sources = meter.sources(folder)
        else:
            raise InputError(
                f"{path}: row {member.row}: no meter file was found for "
                f"{member.name or member.id or member.cups!r:.60}. Add the member's file to the "
                "folder, and give its CUPS, or its file's name in a column headed file"
            )
        contract = member.contract
        if contract and _beside(path.parent, contract).is_file():
            contract = relative(_beside(path.parent, contract), folder)
        entry = {
            "id": member.id or plain_name,
            "name": member.name,
            "cups": member.cups,
            "load": _one_or_all(sources),
            "share": member.share,
            "contract": contract,
            "contracted_kw": member.contracted_kw,
            "from": member.first_day,
            "to": member.last_day,
            "paid": member.paid,
            "language": member.language,
        }
        entries.append(_given(entry))
    warnings += [
        f"The meter of {meter.name} is not in {path.name}, and is left out."
        for meter in meters
        if id(meter) not in used
    ]
    return entries


def _meter_of(member: ListedMember, meters: Sequence[Found], folder: Path) -> Found | None:
    """By CUPS, or else by the name of its file or column."""
    if member.cups:
        point = supply_point(member.cups)
        if found := next((m for m in meters if m.cups and m.cups[:20] == point), None):
            return found
    names = {fold(name) for name in (member.id, member.name, member.column) if name}
    own_file = _beside(folder, member.file) if member.file else None
    for meter in meters:
        path, settings, _ = meter.pieces[0]
        if fold(meter.name) in names or (path == own_file and "column" not in settings):
            return meter
    return None


def _beside(folder: Path, name: str) -> Path:
    return folder / name.replace("\\", "/")


def _one_or_all(sources: list[Source]) -> Source | list[Source]:
    return sources[0] if len(sources) == 1 else sources


def _given(keys: Entry) -> Entry:
    return {key: value for key, value in keys.items() if value is not None}
