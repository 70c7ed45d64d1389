"""OMIE's curve files, of every era, as one table of rows.

Columns are read as dictionaries, so each distinct text is checked and converted only once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from peerwatt.errors import InputError
from peerwatt.files.numbers import parse_number
from peerwatt.files.omie.heading import Heading
from peerwatt.files.omie.periods import number_periods, period_count
from peerwatt.files.omie.text import cells_of, columns_named, is_blank, parse_date, usual_decimal
from peerwatt.files.text import decode

ZONES = ("MI", "ES", "PT")
FLOW_UNITS = ("MIEU", "MIE", "MIP")
_TEXT = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    [
        ("date", pa.date32()),
        ("period", pa.int16()),
        ("step_minutes", pa.int16()),
        ("zone", _TEXT),
        ("unit", _TEXT),
        ("side", _TEXT),
        ("power_mw", pa.float64()),
        ("price_eur_mwh", pa.float64()),
        ("matched", pa.bool_()),
        ("offer_type", _TEXT),
    ]
)

# How each column's name starts. "Energía" is cut short of the accent, which gets mangled.
_COLUMNS = {
    "period": ("hora", "periodo"),
    "date": ("fecha",),
    "zone": ("pa",),
    "unit": ("unidad",),
    "side": ("tipo oferta",),
    "power": ("energ", "potencia"),
    "price": ("precio",),
    "matched": ("ofertada",),
    "offer_type": ("tipolog",),
}
_OPTIONAL = ("unit", "offer_type")
_OLD_CAP_CENT_KWH = 18.03


@dataclass(frozen=True)
class _Column:
    texts: list[str]
    codes: NDArray[np.int32]


class _Rows:
    """The cells below the header, and errors that name their line."""

    def __init__(self, name: str, text: str, heading: Heading) -> None:
        self.name = name
        self.heading = heading
        header, _, self.body = text.split("\n", heading.line)[-1].partition("\n")
        self.closed = is_blank(text[-400:].rstrip().rpartition("\n")[2])
        self.columns = self._read(self._positions(cells_of(header, heading.delimiter)))

    def _positions(self, header: list[str]) -> dict[str, int]:
        positions = columns_named(header, _COLUMNS)
        for key in _COLUMNS:
            if key not in positions and key not in _OPTIONAL:
                raise InputError(
                    f"{self.name}, line {self.heading.line + 1}: the header has no {key} column. "
                    "Use the file as OMIE publishes it"
                )
        return positions

    def _lines(self) -> list[tuple[int, str]]:
        lines = enumerate(self.body.split("\n"), start=self.heading.line + 2)
        return [(number, line) for number, line in lines if not is_blank(line)]

    def _read(self, positions: dict[str, int]) -> dict[str, _Column]:
        delimiter = self.heading.delimiter
        first = next(line for line in self.body[:9999].split("\n") if not is_blank(line))
        width = max(len(cells_of(first, delimiter)), max(positions.values()) + 1)
        try:
            table = self._parse(self.body, width, positions)
        except pa.ArrowInvalid:
            table = self._parse(self._evened(width, positions), width, positions)
        columns = {}
        for key, position in positions.items():
            cells = table[str(position)].combine_chunks()
            texts = [text.strip().strip('"') for text in cells.dictionary.to_pylist()]
            columns[key] = _Column(texts, cells.indices.to_numpy())
        filled = np.zeros(table.num_rows, dtype=bool)
        for column in columns.values():
            filled |= np.array([not is_blank(text) for text in column.texts])[column.codes]
        absent = _Column([""], np.zeros(filled.sum(), dtype=np.int32))
        return dict.fromkeys(_OPTIONAL, absent) | {
            key: _Column(column.texts, column.codes[filled]) for key, column in columns.items()
        }

    def _parse(self, body: str, width: int, positions: dict[str, int]) -> pa.Table:
        wanted = [str(position) for position in positions.values()]
        return arrow_csv.read_csv(
            pa.py_buffer(body.encode()),
            arrow_csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=self.heading.delimiter,
                invalid_row_handler=lambda row: "skip" if is_blank(row.text) else "error",
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, _TEXT), include_columns=wanted
            ),
        )

    def _evened(self, width: int, positions: dict[str, int]) -> str:
        """The slow way, for rows that differ in their trailing separators or are damaged."""
        delimiter = self.heading.delimiter
        rows = []
        for number, line in self._lines():
            cells = cells_of(line, delimiter)
            if len(cells) <= positions["matched"] or any(cells[width:]) or len(line) > 999:
                raise InputError(
                    f"{self.name}, line {number}: {line[:60]!r} is not a whole bid. "
                    "The file is damaged or cut short: download it again"
                )
            cells = [cell.replace('"', "") for cell in cells] + [""] * width
            rows.append(delimiter.join(f'"{cell}"' for cell in cells[:width]))
        return "\n".join(rows) + "\n"

    def convert(self, key: str, values: Sequence[Any], expected: str) -> NDArray[Any]:
        """A column's rows, given the value of each distinct text, or None where it has none."""
        column = self.columns[key]
        bad = np.array([value is None for value in values])[column.codes]
        if bad.any():
            row = int(bad.argmax())
            self.refuse(row, f"{column.texts[column.codes[row]][:40]!r} is not {expected}")
        return np.array([value or 0 for value in values])[column.codes]

    def parse(self, key: str, parser: Callable[[str], Any], expected: str) -> NDArray[Any]:
        return self.convert(key, [parser(text) for text in self.columns[key].texts], expected)

    def choose(self, key: str, options: Sequence[str], expected: str) -> NDArray[Any]:
        positions = {option: position for position, option in enumerate(options)}
        return self.parse(key, lambda text: positions.get(text.upper()), expected)

    def refuse(self, row: int, problem: str) -> NoReturn:
        number, _ = next(islice(self._lines(), row, None), ("?", ""))
        raise InputError(f"{self.name}, line {number}: {problem}. Mend it or download it again")


def parse_curves(name: str, data: bytes, heading: Heading) -> pa.Table:
    """The file's rows as an Arrow table of `SCHEMA`."""
    rows = _Rows(name, decode(data, name), heading)
    day, columns = heading.day, rows.columns
    rows.parse(
        "date",
        lambda text: parse_date(text) == day or None,
        f"{day:%d/%m/%Y}, the date of the first bid (a file holds one day)",
    )
    periods, step_minutes = number_periods(day, columns["period"].texts)
    period = rows.convert(
        "period",
        [period or None for period in periods],
        f"one of the {period_count(day, step_minutes)} periods of {day}",
    )
    decimal = usual_decimal(columns["power"].texts[:200] + columns["price"].texts[:200])

    def quantity(text: str) -> float | None:
        value = parse_number(text, decimal)
        return None if value is None or value < 0 else value

    power_mw = rows.parse("power", quantity, "a quantity of zero or more").astype(float)
    price = rows.parse("price", lambda text: parse_number(text, decimal), "a price").astype(float)
    if _in_cents(day, price):
        price = np.round(price * 10, 6)
    sell = rows.choose("side", "CV", "C (purchase) or V (sale)")
    matched = rows.choose("matched", "OC", "O (offered) or C (matched)") == 1
    zone = rows.choose("zone", ZONES, "MI, ES or PT")
    if not rows.closed:
        _check_last_period(name, period, np.where(sell, power_mw, -power_mw), matched)
    return pa.table(
        [
            pa.repeat(pa.scalar(day, pa.date32()), len(period)),
            period.astype(np.int16),
            np.full(len(period), step_minutes, dtype=np.int16),
            _dictionary(zone, ZONES),
            _dictionary(columns["unit"].codes, [text.upper() for text in columns["unit"].texts]),
            _dictionary(sell, ["buy", "sell"]),
            power_mw,
            price,
            matched,
            _dictionary(columns["offer_type"].codes, columns["offer_type"].texts),
        ],
        schema=SCHEMA,
    )


def _in_cents(day: date, price: NDArray[np.float64]) -> bool:
    """The unit changed during 2010. Demand always bids the cap, which tells the two apart."""
    if day.year != 2010:
        return day.year < 2010
    return bool(price.max() <= _OLD_CAP_CENT_KWH or (np.round(price, 2) != price).any())


def _check_last_period(
    name: str, period: NDArray[Any], signed_mw: NDArray[Any], matched: NDArray[Any]
) -> None:
    """Without OMIE's closing row, only a balanced last period shows that nothing is missing."""
    last = signed_mw[matched & (period == period[-1])]
    if not len(last) or abs(last.sum()) > 0.05:
        raise InputError(
            f"{name}: the file is cut short in period {period[-1]}: it has no closing row of "
            "semicolons, and matched sales do not equal matched purchases. Download it again"
        )


def _dictionary(codes: NDArray[Any], texts: Sequence[str]) -> pa.Array:
    distinct, position = np.unique(np.array(texts, dtype=object), return_inverse=True)
    return pa.DictionaryArray.from_arrays(
        position.astype(np.int32)[codes], pa.array(distinct, pa.string())
    )
