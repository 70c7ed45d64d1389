"""Write a scenario from a folder of meter files: `peerwatt init share` and `init community`."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from peerwatt.errors import InputError
from peerwatt.files.calendars import find_zone
from peerwatt.files.coefficients import CoefficientFile, code_key
from peerwatt.files.cups import checked_cau
from peerwatt.files.wording import listing
from peerwatt.results.statement import plain_names
from peerwatt.studies.share.listing import Entry, entries_of, listed_entries
from peerwatt.studies.share.survey import Found, Source, relative, survey

_UNREAD_SHOWN = 10
_KWP_EACH = 1.25
_HISTORY_DAYS = 7
_HOME_KEYS = ("id", "name", "cups", "load")
_PRICES = """\
buy_price = 0.18     # EUR/kWh. Examples: put your own, or { file = "..." }
sell_price = 0.06
"""
_CAU_HINT = """\
# cau = "ES0000000000000001TR0FA000"    # names the distributor's file
"""
_SHARE_HINTS = """\
# plant = { cost = 18000 }              # EUR: shows payback, and other sizes

# A member may also have: share = 0.1, contract = "contract.toml", from = 2025-06-01, to = ...
"""


@dataclass(frozen=True)
class Draft:
    """What was found, with paths as the scenario names them.

    `spans` are the days that each meter file covers, and `coefficients` the distributor's files.
    """

    name: str
    timezone: str
    members: list[Entry]
    generation: list[Source]
    output_keys: Source
    kwp: float | None
    meters: list[Found]
    spans: dict[str, tuple[date, date]]
    coefficients: dict[str, CoefficientFile]
    warnings: list[str]
    notes: list[str]


def draft(
    place: Path,
    folder: Path,
    *,
    members: Path | None = None,
    generation: Path | None = None,
    kwp: float | None = None,
    unit: str | None = None,
    timezone: str = "Europe/Madrid",
) -> Draft:
    timezone = find_zone(timezone).key
    found = survey(place, timezone, unit)
    if found.lists == [place]:
        members, found = place, survey(place.parent, timezone, unit)
    if members is None and len(found.lists) > 1:
        names = listing([path.name for path in found.lists])
        raise InputError(f"{place}: {names} all list members. Choose one with --members")
    members = members or next(iter(found.lists), None)
    loads, plants = found.of_kind("load"), found.of_kind("plant") + found.of_kind("pvgis")
    if generation is not None:
        given = survey(generation, timezone, unit)
        if len(given.meters) != 1:
            reason = given.unread[0] if given.unread else "give a file with one plant's output"
            raise InputError(f"--generation {generation}: {reason}")
        loads, plants = (
            [meter for meter in meters if not meter.pieces[0].path.samefile(generation)]
            for meters in (loads, plants)
        )
        plants.insert(0, given.meters[0])
    unread = found.unread[:_UNREAD_SHOWN]
    unread += [f"and {len(found.unread) - len(unread)} more"] * (len(found.unread) > len(unread))
    if not loads and members is None:
        raise InputError("\n".join([f"{place}: holds no member's meter that can be read", *unread]))

    warnings = [f"Left out: {text}" for text in unread]
    notes = [f"The members are those listed in {members.name}."] if members else []
    try:
        if members is None:
            entries = entries_of(loads, folder, warnings)
        else:
            entries = listed_entries(members, loads, folder, warnings)
    except InputError as error:
        raise InputError("\n".join([str(error), *warnings])) from None
    sources = plants[0].sources(folder) if plants else []
    if plants:
        notes.append(f"{plants[0].name} is taken for the plant's output, and is no member.")
        if plants[0].kind == "pvgis" and kwp is not None:
            sources = [source | {"kwp": kwp} for source in sources]
        elif plants[0].kind == "pvgis":
            warnings.append(
                "The PVGIS file is taken at its own size. Set kwp (--kwp) to the roof's."
            )
    warnings += [f"{plant.name} also looks like a plant, and is left out." for plant in plants[1:]]
    name = (place if place.is_dir() else place.with_suffix("")).resolve().name or "community"
    output_keys = plants[0].output_keys if plants else {}
    spans = {relative(p.path, folder): p.days for meter in loads + plants for p in meter.pieces}
    # A run's own file, beside its results, may be a mere proposal.
    signed = {
        relative(path, folder): file
        for path, file in found.coefficients.items()
        if not path.with_name("result.json").exists()
    }
    return Draft(
        name[:100],
        timezone,
        entries,
        sources,
        output_keys,
        kwp,
        loads,
        spans,
        signed,
        warnings,
        notes,
    )


def share_scenario(found: Draft) -> str:
    generation: Any = found.generation[0] if len(found.generation) == 1 else found.generation
    if not generation:
        generation = {"synthetic": "pv", "kwp": found.kwp or _KWP_EACH * len(found.members)}
        found.warnings.append(
            "No file of the plant's output was found, so the generation is synthetic. Put the "
            "plant's meter file or a PVGIS file in its place."
        )
    signed = _signed(found)
    head = _heading(found, "share") + _keys({"generation": generation, **signed}) + _PRICES
    head += _CAU_HINT * ("cau" not in signed) + _SHARE_HINTS
    return head + "".join(f"\n[[members]]\n{_keys(entry)}" for entry in found.members)


def _signed(found: Draft) -> Entry:
    """The keys that the distributor's file gives, if just one lists these very members."""
    codes = {code_key(member.get("cups") or member["id"]) for member in found.members}
    fitting = [
        name for name, file in found.coefficients.items() if set(map(code_key, file.codes)) == codes
    ]
    chosen = fitting[0] if len(fitting) == 1 else None
    for name in found.coefficients:
        if name != chosen:
            reason = "is one of several" if name in fitting else "lists other members"
            found.warnings.append(
                f'The file of coefficients {name} {reason}. To use it, add coefficients = "{name}".'
            )
    if chosen is None:
        return {}
    found.notes.append(f"The coefficients are those of {chosen}, whatever a member's share says.")
    keys = {"coefficients": chosen}
    with suppress(ValueError):
        keys["cau"] = checked_cau(Path(chosen).stem.partition("_")[0])
    return keys


def community_scenario(found: Draft) -> str:
    """The plant is a member that only generates."""
    homes = [{key: entry[key] for key in entry if key in _HOME_KEYS} for entry in found.members]
    if unused := {key: None for entry in found.members for key in entry if key not in _HOME_KEYS}:
        found.warnings.append(f"A community does not use the members' {listing(list(unused))}.")
    if found.generation:
        homes.append({"id": "plant", "pv": [s | found.output_keys for s in found.generation]})
    latest_start = max((meter.days[0] for meter in found.meters), default=date.min)
    wanted = latest_start + timedelta(days=_HISTORY_DAYS)

    def days_short(source: Source) -> timedelta:
        first, last = found.spans.get(str(source["file"]), (wanted, wanted))
        return max(first - wanted, wanted - last)

    used = []
    for home, plain_name in zip(homes, plain_names(home["id"] for home in homes), strict=True):
        home["id"] = plain_name
        key = "pv" if "pv" in home else "load"
        sources = home[key] if isinstance(home[key], list) else [home[key]]
        home[key] = min(sources, key=days_short)
        if len(sources) > 1:
            found.warnings.append(
                f"{plain_name} has several files. Only {home[key]['file']} is used."
            )
        if key == "load" and home[key]["file"] in found.spans:
            used.append(found.spans[home[key]["file"]])
    head = _heading(found, "community")
    if used:
        first, last = max(days[0] for days in used), min(days[1] for days in used)
        # Forecasts look back and plans look ahead, so keep clear of both ends of the files.
        day = min(first + timedelta(days=_HISTORY_DAYS), last - timedelta(days=1))
        head += _keys({"day": max(first, day)})
    return head + _PRICES + "".join(f"\n[[homes]]\n{_keys(home)}" for home in homes)


def _heading(found: Draft, command: str) -> str:
    return (
        f"# For `peerwatt {command}`. Paths are relative to this file.\n"
        + _keys({"name": found.name, "timezone": found.timezone})
        + 'language = "es"      # of the members\' statements: es or en\n'
    )


def _keys(table: Entry) -> str:
    return "".join(f"{key} = {_inline(value)}\n" for key, value in table.items())


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
