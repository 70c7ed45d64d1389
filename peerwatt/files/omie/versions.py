"""Where a day's rows came from, and which of several versions of them stands."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.files.omie.curve_file import parse_curves
from peerwatt.files.omie.finding import OmieFile
from peerwatt.files.omie.price_file import PublishedDay, parse_prices


@dataclass(frozen=True)
class Source:
    """A file, and the periods that were taken from it."""

    file: str
    version: int
    issued: str
    sha256: str
    names_units: bool
    whole_day: bool
    periods: list[int]

    @property
    def rank(self) -> tuple[int, bool, str]:
        return self.version, self.names_units, self.issued


@dataclass(frozen=True)
class Piece:
    source: Source
    rows: pa.Table


def read_piece(file: OmieFile) -> Piece:
    data = file.location.read()
    rows = parse_curves(str(file.location), data, file.heading)
    periods = np.unique(rows["period"].to_numpy())
    hours = np.unique((periods - 1) * rows["step_minutes"][0].as_py() // 60)
    source = _source(
        file, data, periods.tolist(), names_units=_offers_name_units(rows), whole_day=len(hours) > 1
    )
    return Piece(source, rows)


def read_published(file: OmieFile) -> Iterator[tuple[Source, PublishedDay]]:
    data = file.location.read()
    whole = _source(file, data, [], names_units=False, whole_day=True)
    for day in parse_prices(str(file.location), data, file.heading):
        yield replace(whole, periods=list(range(1, len(day.prices["ES"]) + 1))), day


def _source(
    file: OmieFile, data: bytes, periods: list[int], *, names_units: bool, whole_day: bool
) -> Source:
    name, version, issued = file.location.name, file.location.version, file.heading.issued
    digest = hashlib.sha256(data).hexdigest()
    return Source(name, version, issued, digest, names_units, whole_day, periods)


def _offers_name_units(rows: pa.Table) -> bool:
    return any(rows["unit"].filter(~rows["matched"].to_numpy()).unique().to_pylist())


def rows_in(rows: pa.Table, periods: list[int]) -> pa.Table:
    wanted = np.isin(rows["period"].to_numpy(), periods)
    return rows if wanted.all() else rows.filter(wanted)


def newest(pieces: Iterable[Piece]) -> list[Piece]:
    """A day's file replaces all earlier ones, and an hour's file replaces that hour.

    Of two such files that rank alike, the one given last wins, unless they are the same file.
    """
    distinct: dict[tuple[str, int], Piece] = {}
    for piece in pieces:
        distinct.setdefault((piece.source.sha256, piece.source.version), piece)
    standing: list[Piece] = []
    for piece in sorted(distinct.values(), key=lambda p: (p.source.rank, not p.source.whole_day)):
        earlier = [] if piece.source.whole_day else standing
        standing = [piece]
        for old in earlier:
            if left := sorted(set(old.source.periods) - set(piece.source.periods)):
                standing.append(Piece(replace(old.source, periods=left), rows_in(old.rows, left)))
    return sorted(standing, key=lambda piece: piece.source.periods[0])


def joined(pieces: list[Piece]) -> pa.Table:
    if len({piece.rows["step_minutes"][0].as_py() for piece in pieces}) > 1:
        names = ", ".join(piece.source.file for piece in pieces[:4])
        raise InputError(f"{names}: these mix hours and quarter-hours in one day. Leave some out")
    return pa.concat_tables(piece.rows for piece in pieces).unify_dictionaries().combine_chunks()
