"""OMIE's list of bidding units, which gives each unit's technology."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.omie.curve_file import FLOW_UNITS
from peerwatt.files.omie.finding import Location
from peerwatt.files.omie.text import columns_named, delimiter_of
from peerwatt.files.text import decode, naming
from peerwatt.files.wording import fold, fold_letters
from peerwatt.files.workbook import Numbered, is_workbook, open_workbook, row_texts

UNKNOWN = "Unknown unit"
NOT_STATED = "Technology not stated"
INTERCONNECTION = "Interconnection"
MAX_LIST_BYTES = 20_000_000
_DAMAGED = "cannot read this workbook ({error}). Download it again or save it as CSV"

# How each column's name starts, in OMIE's list, in English or in ours.
_COLUMNS = {
    "code": ("codigo", "code", "unit code", "unitcode"),
    "description": ("descrip", "unit descrip", "name", "unit name"),
    "owner": ("agente", "agent", "owner"),
    "type": ("tipo", "type", "unit type", "unittype"),
    "zone": ("zona", "zone"),
    "technology": ("tecnolog", "technology"),
}


@dataclass(frozen=True)
class UnitList:
    """`table` has a row a unit: code, description, owner, type, zone and technology."""

    table: pd.DataFrame
    technology_by_code: dict[str, str]

    @classmethod
    def of(cls, rows: list[dict[str, str]]) -> "UnitList":
        technologies = {row["code"]: row["technology"] for row in rows}
        return cls(pd.DataFrame(rows, columns=list(_COLUMNS), dtype=str), technologies)

    def technology_of(self, code: str) -> str:
        if code in FLOW_UNITS:
            return INTERCONNECTION
        return self.technology_by_code.get(code, UNKNOWN)

    @property
    def technologies(self) -> list[str]:
        return sorted(set(self.technology_by_code.values()), key=fold_letters)

    def search(self, words: str) -> pd.DataFrame:
        """The units that have every word in some column, whatever its case and accents."""
        wanted = fold_letters(words).split()
        texts = (fold_letters(" ".join(row)) for row in self.table.itertuples(index=False))
        return self.table.loc[[all(word in text for word in wanted) for text in texts]]


def read_units(path: Path) -> UnitList:
    """Read LISTA_UNIDADES as XLS, xlsx or CSV. A co-owned unit's rows become one."""
    data = Location(path).read(MAX_LIST_BYTES + 1)
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{path}: at over {MAX_LIST_BYTES // 10**6} MB, this is no unit list")
    rows = _cells(path, data)
    positions, first = _find_header(path, rows)
    units: dict[str, dict[str, str]] = {}
    for row in rows[first:]:
        unit = dict.fromkeys(_COLUMNS, "")
        unit |= {key: " ".join(row[i].split()) for key, i in positions.items() if i < len(row)}
        if len(row) < 2 or not unit["code"] or fold(unit["code"]) in _COLUMNS["code"]:
            continue
        unit["code"] = unit["code"].upper()
        kept = units.setdefault(unit["code"], unit)
        kept["technology"] = kept["technology"] or unit["technology"]
        if unit["owner"] not in kept["owner"]:
            kept["owner"] += f"; {unit['owner']}"
    if not units:
        raise InputError(f"{path}: there are no units below the header. Download the list again")
    for unit in units.values():
        unit["technology"] = unit["technology"] or NOT_STATED
    return UnitList.of(list(units.values()))


def _cells(path: Path, data: bytes) -> list[list[str]]:
    if is_workbook(data):
        with naming(path), open_workbook(data, path, _DAMAGED) as sheets:
            return [row for rows in sheets.values() for row in _rectangle(rows)]
    text = decode(data, path)
    lines = text.split("\n", 40)[:40]
    header = next(
        (line for line in lines if "code" in fold_letters(line).replace("codig", "code")), ""
    )
    delimiter = ";" if ";" in header else "\t" if "\t" in header else delimiter_of(header)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(reader)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is no CSV ({error})") from None


def _rectangle(rows: Iterable[Numbered]) -> list[list[str]]:
    texts = [row_texts(row) for _, row in rows]
    width = max(map(len, texts), default=0)
    return [row + [""] * (width - len(row)) for row in texts]


def _find_header(path: Path, rows: list[list[str]]) -> tuple[dict[str, int], int]:
    for number, row in enumerate(rows[:40]):
        # "Ownership" is the owner's share.
        names = [fold(name).replace("ownership", "share") for name in row]
        positions = columns_named(names, _COLUMNS)
        if "code" in positions and "technology" in positions:
            return positions, number + 1
    raise InputError(
        f"{path}: there is no header with CODIGO and TECNOLOGÍA. Give OMIE's LISTA_UNIDADES, "
        "or name those two columns code and technology"
    )
