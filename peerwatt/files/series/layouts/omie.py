"""OMIE's published day-ahead prices. The OMIE study parses them; here they become a table."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.files.series.clock import MADRID
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.table import Table, cell_text

_NAME = "OMIE day-ahead prices"
_HEAD_BYTES = 8192
_MARKS = (b"OMIE", b"OMEL", b"MARGINAL")


def read_prices(text: bytes, path: Path) -> Table | None:
    """None for a file that is not OMIE's. Its curves and its other markets are refused."""
    head = text[:_HEAD_BYTES]
    if not any(mark in head.upper() for mark in _MARKS):
        return None
    from peerwatt.studies.omie.published import read_published_prices

    # That reader takes a path, and `text` is already unpacked and decoded.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / path.name
        plain.write_bytes(text)
        try:
            prices = read_published_prices(plain)
        except InputError as error:
            raise InputError(str(error).replace(str(plain), str(path))) from None
    if prices is None:
        _refuse_other_files(head)
        return None
    columns = [
        pa.array([start.isoformat() for start in prices.index]),
        *(pa.array(map(cell_text, prices[zone].tolist()), pa.string()) for zone in prices),
    ]
    return Table(
        ["start", *map(str, prices.columns)],
        columns,
        np.arange(1, len(prices) + 1),
        line_word="period",
        facts={"layout": _NAME},
    )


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
        default=table.names.index("ES"),
        units=dict.fromkeys(zones, "EUR/MWh"),
        stamps="start",
        decimal="any",
        usual_zone=MADRID,
    )
