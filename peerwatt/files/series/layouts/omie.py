"""OMIE's published day-ahead prices as a table."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.files.calendars import MADRID
from peerwatt.files.cells import cell_text
from peerwatt.files.omie.heading import (
    HEAD_BYTES,
    ForeignFileError,
    Heading,
    LookalikeError,
    read_heading,
)
from peerwatt.files.omie.periods import period_count, period_start
from peerwatt.files.omie.price_file import parse_prices
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.table import Table

_NAME = "OMIE day-ahead prices"
_MARKS = (b"OMIE", b"OMEL", b"MARGINAL")


def read_prices(text: bytes, path: Path, name: str) -> Table | None:
    """None for a file that is not OMIE's. Its curves and its other markets are refused.

    `name` is the file's own, which inside a zip is not that of `path`.
    """
    head = text[:HEAD_BYTES]
    if not any(mark in head.upper() for mark in _MARKS):
        return None
    heading = _heading(head, path, name)
    if heading is None or heading.kind == "curves":
        _refuse_other_files(head)
        return None
    days = sorted(parse_prices(str(path), text, heading), key=lambda published: published.day)
    step = min(day.step_minutes for day in days)
    columns: dict[str, list[str]] = defaultdict(list)
    for day in days:
        for period in range(1, period_count(day.day, step) + 1):
            columns["start"].append(period_start(day.day, period, step).isoformat())
            for zone, prices in day.prices.items():
                columns[zone].append(cell_text(prices[(period - 1) * step // day.step_minutes]))
    return Table(
        list(columns),
        [pa.array(cells) for cells in columns.values()],
        np.arange(1, len(columns["start"]) + 1),
        line_word="period",
        facts={"layout": _NAME},
    )


def _heading(head: bytes, path: Path, name: str) -> Heading | None:
    try:
        # By its own name alone: any table may lie in a folder called marginalpdbc.
        return read_heading(name, head)
    except InputError as error:
        signed = b"MERCADO DE ELECTRICIDAD" in head.upper() or b"MARGINALPIBC" in head.upper()
        other_market = signed and isinstance(error, LookalikeError)
        if isinstance(error, ForeignFileError) and not other_market:
            return None
        raise InputError(f"{path}{str(error).removeprefix(name)}") from None


def _refuse_other_files(head: bytes) -> None:
    words = head.lower()
    if b"tipo oferta" in words and b"casada" in words:
        raise InputError(
            "this is an OMIE bid curve file, not a time series. Clear it with `peerwatt omie`, or "
            "use that day's marginalpdbc_* file"
        )
    if b"unidades ofertantes" in words:
        raise InputError("this is OMIE's unit list, not a time series. Use a marginalpdbc_* file")


def recognise(table: Table) -> Layout | None:
    if table.facts.get("layout") != _NAME:
        return None
    zones = tuple(range(1, len(table.names)))
    return Layout(
        name=_NAME,
        date=0,
        choices=zones,
        default=(table.names.index("ES"),),
        units=dict.fromkeys(zones, "EUR/MWh"),
        stamps="start",
        decimal="any",
        usual_zone=MADRID,
    )
