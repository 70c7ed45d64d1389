"""OMIE's list of bidding units, which gives each unit's technology."""

import csv
import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from peerwatt.errors import InputError
from peerwatt.studies.omie.day import FLOW_UNITS
from peerwatt.studies.omie.files import Location
from peerwatt.studies.omie.text import decode, delimiter_of, fold

UNKNOWN = "Unknown unit"
NOT_STATED = "Technology not stated"
INTERCONNECTION = "Interconnection"
MAX_LIST_BYTES = 20_000_000

# How each column's name starts, in OMIE's list or in ours.
_COLUMNS = {
    "code": ("codigo", "code"),
    "description": ("descrip",),
    "owner": ("agente", "owner"),
    "type": ("tipo", "type"),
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
        return sorted(set(self.technology_by_code.values()), key=fold)

    def search(self, words: str) -> pd.DataFrame:
        """The units that have every word in some column, whatever its case and accents."""
        wanted = fold(words).split()
        texts = (fold(" ".join(row)) for row in self.table.itertuples(index=False))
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
    # By content: OMIE's site and spreadsheets both give files the wrong ending.
    if data.startswith((b"\xd0\xcf\x11\xe0", b"PK")):
        try:
            return _workbook_cells(data)
        except Exception as error:  # Both libraries raise whatever a damaged file leads them to.
            raise InputError(
                f"{path}: cannot read this workbook ({error}). Download it again or save it as CSV"
            ) from None
    text = decode(str(path), data)
    lines = text.split("\n", 40)[:40]
    header = next((line for line in lines if "code" in fold(line).replace("codig", "code")), "")
    delimiter = ";" if ";" in header else "\t" if "\t" in header else delimiter_of(header)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(reader)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is no CSV ({error})") from None


def _workbook_cells(data: bytes) -> list[list[str]]:
    if data.startswith(b"PK"):
        from openpyxl import load_workbook

        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows = [row for sheet in book for row in sheet.iter_rows(values_only=True)]
    else:
        import xlrd

        # OMIE's file is slightly malformed, and xlrd would say so on standard output.
        sheets = xlrd.open_workbook(file_contents=data, logfile=io.StringIO()).sheets()
        rows = [sheet.row_values(row) for sheet in sheets for row in range(sheet.nrows)]
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _find_header(path: Path, rows: list[list[str]]) -> tuple[dict[str, int], int]:
    for number, row in enumerate(rows[:40]):
        positions = {
            key: position
            for position, cell in reversed(list(enumerate(row)))
            for key, starts in _COLUMNS.items()
            if fold(cell).startswith(starts)
        }
        if "code" in positions and "technology" in positions:
            return positions, number + 1
    raise InputError(
        f"{path}: there is no header with CODIGO and TECNOLOGÍA. Give OMIE's LISTA_UNIDADES"
    )
