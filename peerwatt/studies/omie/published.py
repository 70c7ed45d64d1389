"""A published-price file as a time series, for the series reader."""

from pathlib import Path

import pandas as pd

from peerwatt.studies.omie.heading import (
    HEAD_BYTES,
    ForeignFileError,
    LookalikeError,
    read_heading,
)
from peerwatt.studies.omie.periods import period_start
from peerwatt.studies.omie.price_file import parse_prices


def read_published_prices(path: Path) -> pd.DataFrame | None:
    """Columns ES and PT in EUR/MWh, by period start. None if it is some other kind of file.

    Raises InputError for a damaged file, and for OMIE's intraday and gas-cap look-alikes.
    """
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not any(
        mark in head.replace(b"\0", b"").upper() for mark in (b"OMIE", b"OMEL", b"MARGINAL")
    ):
        return None
    try:
        heading = read_heading(str(path), head)
    except LookalikeError:
        if b"MERCADO DE ELECTRICIDAD" in head.upper() or b"MARGINALPIBC" in head.upper():
            raise
        return None
    except ForeignFileError:
        return None
    if heading.kind == "curves":
        return None
    days = parse_prices(str(path), path.read_bytes(), heading)
    step = min(day.step_minutes for day in days)
    tables = []
    for day in days:
        table = pd.DataFrame(day.prices)
        table = table.loc[table.index.repeat(day.step_minutes // step)]
        start = period_start(day.day, 1, step)
        table.index = pd.date_range(start, periods=len(table), freq=f"{step}min", name="start")
        tables.append(table)
    return pd.concat(tables).sort_index()
