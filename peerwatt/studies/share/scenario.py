"""Load a shared roof's scenario, and read its members' meters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.cups import checked_cups, supply_point
from peerwatt.files.series import SeriesSource
from peerwatt.files.tomlfile import locate, read_toml, validate
from peerwatt.studies.community.sections import SyntheticLoad, SyntheticPv
from peerwatt.studies.share.listing import listed_entries
from peerwatt.studies.share.meters import Meter, read_generation, read_load
from peerwatt.studies.share.sections import MemberFile, MemberSection, ShareFile, repeated
from peerwatt.studies.share.survey import survey


@dataclass(frozen=True, eq=False)
class Member:
    """`cups` is the scenario's, or the one in the meter's file if that is longer."""

    section: MemberSection
    meter: Meter | SyntheticLoad
    cups: str | None

    @property
    def id(self) -> str:
        return self.section.id

    @property
    def name(self) -> str:
        return self.section.name or self.id

    @property
    def label(self) -> str:
        """For messages, which must lead both to the person and to the scenario's table."""
        return self.id if self.name == self.id else f"{self.name} ({self.id})"

    @property
    def days(self) -> tuple[date, date]:
        return self.section.first_day or date(1900, 1, 1), self.section.last_day or date(2900, 1, 1)

    def belongs_in(self, year: int) -> bool:
        return self.days[0].year <= year <= self.days[1].year


@dataclass(frozen=True)
class Scenario:
    """`warnings` and `notes` gather, as the study goes on, what the user should know."""

    file: ShareFile
    path: Path
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Put the scenario and one of its keys in front of any InputError."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {key}: {error}") from None

    def read_plant(self) -> Meter | SyntheticPv:
        source = self.file.generation
        if isinstance(source, SyntheticPv):
            return source
        with self.at("generation"):
            meter = read_generation(_several(source), self.path.parent, self.file.timezone)
        self.warnings.extend(meter.warnings)
        return meter

    def read_members(self) -> list[Member]:
        listed = self.file.members
        sections = self._from_spreadsheet(listed) if isinstance(listed, MemberFile) else listed
        with self.at("members"):
            if same := repeated([section.id.casefold() for section in sections]):
                raise InputError(f"more than one has the id {same!r:.60}. Give each its own")
        members = [self._member(section) for section in sections]
        with self.at("members"):
            _check_supply_points(members)
        return members

    def _member(self, section: MemberSection) -> Member:
        if isinstance(section.load, SyntheticLoad):
            return Member(section, section.load, section.cups)
        with self.at(f"members[{section.id!r:.40}].load"):
            sources = _several(section.load)
            if section.load == self.file.generation:
                raise InputError("this is the plant's file, and the plant is no member. Remove it")
            meter = read_load(sources, self.path.parent, self.file.timezone, section.cups)
        self.warnings.extend(meter.warnings)
        cups = section.cups
        try:
            # Lists often leave out the last two characters, which the distributor's file needs.
            if meter.cups and len(meter.cups) > len(cups or ""):
                cups = checked_cups(meter.cups)
        except ValueError as error:
            self.warnings.append(f"{sources[0].file}: {error}.")
        return Member(section, meter, cups)

    def _from_spreadsheet(self, listed: MemberFile) -> list[MemberSection]:
        folder = self.path.parent
        path = folder / listed.file
        with self.at("members"):
            place = path.parent if listed.meters is None else folder / listed.meters
            found = survey(place, self.file.timezone)
            try:
                entries = listed_entries(path, found.of_kind("load"), folder, self.warnings)
            except InputError as error:
                raise InputError("\n".join([str(error), *found.unread[:5]])) from None
        return [validate(MemberSection, entry, f"{path}: {entry['id']}") for entry in entries]


def load_share(name: str | Path | Mapping[str, Any], settings: Mapping[str, Any]) -> Scenario:
    """A file, a bundled scenario or a dictionary of its keys. `settings` replace those keys."""
    path = Path("scenario") if isinstance(name, Mapping) else locate(name, "share")
    document = dict(name) if isinstance(name, Mapping) else read_toml(path)
    for key, value in settings.items():
        if isinstance(value, dict) and isinstance(document.get(key), dict):
            value = document[key] | value
        if value is not None:
            document[key] = value
    return Scenario(validate(ShareFile, document, str(path)), path)


def _several(source: SeriesSource | list[SeriesSource]) -> list[SeriesSource]:
    return source if isinstance(source, list) else [source]


def _check_supply_points(members: Sequence[Member]) -> None:
    """A flat that is sold keeps its CUPS, so two members may have it one after the other."""
    coded = sorted((supply_point(m.cups), m.days, m.label) for m in members if m.cups)
    for (point, days, label), (next_point, next_days, next_label) in pairwise(coded):
        if point == next_point and next_days[0] <= days[1]:
            raise InputError(
                f"{label} and {next_label} both have the CUPS {point}. Remove one, or say with "
                "`to` and `from` when it changed hands"
            )
