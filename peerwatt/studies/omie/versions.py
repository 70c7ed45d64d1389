"""Where a day's rows came from, and which of several versions of them stands."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.studies.omie.curve_file import parse_curves
from peerwatt.studies.omie.files import OmieFile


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
    """`rows` is an Arrow table."""

    source: Source
    rows: Any


def read_piece(file: OmieFile) -> Piece:
    data = file.location.read()
    rows = parse_curves(str(file.location), data, file.heading)
    periods = np.unique(rows["period"].to_numpy())
    hours = np.unique((periods - 1) * rows["step_minutes"][0].as_py() // 60)
    source = Source(
        file=file.location.name,
        version=file.location.version,
        issued=file.heading.issued,
        sha256=hashlib.sha256(data).hexdigest(),
        names_units=_offers_name_units(rows),
        whole_day=len(hours) > 1,
        periods=periods.tolist(),
    )
    return Piece(source, rows)


def _offers_name_units(rows: Any) -> bool:
    return any(rows["unit"].filter(~rows["matched"].to_numpy()).unique().to_pylist())


def rows_in(rows: Any, periods: list[int]) -> Any:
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


def joined(pieces: list[Piece]) -> Any:
    if len({piece.rows["step_minutes"][0].as_py() for piece in pieces}) > 1:
        names = ", ".join(piece.source.file for piece in pieces[:4])
        raise InputError(f"{names}: these mix hours and quarter-hours in one day. Leave some out")
    return pa.concat_tables(piece.rows for piece in pieces).unify_dictionaries().combine_chunks()
