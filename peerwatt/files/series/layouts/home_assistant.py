"""Home Assistant: a history download, long-term statistics, and the energy dashboard's download."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from peerwatt.errors import InputError
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table, check_width
from peerwatt.files.series.units import UNIT_COLUMN, unit_in_header
from peerwatt.files.wording import fold

_DASHBOARD = "Home Assistant energy"
_DASHBOARD_HEADER = re.compile(rb'(?im)^ *"?entity.id"? *([,;\t]) *"?type"? *\1 *"?unit"? *\1')


def recognise(table: Table) -> Layout | None:
    return _dashboard(table) or _history(table) or _statistics(table)


def _history(table: Table) -> Layout | None:
    """A row each time that a sensor's state changes. Units are not given."""
    sensor, state = table.find("entity id"), table.find("state")
    date = table.find("last changed|last updated")
    if sensor is None or state is None or date is None:
        return None
    base = generic.recognise(table, table.names[date])
    return replace(
        base,
        name="Home Assistant history",
        choices=tuple(sorted({state, *base.choices})),
        default=(state,),
        group=sensor,
        group_kind="sensor",
        readings="instant",
        decimal="any",
    )


def _statistics(table: Table) -> Layout | None:
    """A row an hour. `sum` and `state` are totals at the end of the hour that begins at `start`."""
    sensor, date = table.find("statistic id"), table.find("start( ts)?")
    usual = [i for name in ("sum", "delta|change", "state", "mean") for i in table.find_all(name)]
    if sensor is None or date is None or not usual:
        return None
    base = generic.recognise(table, table.names[date])
    return replace(
        base,
        name="Home Assistant statistics",
        choices=tuple(sorted({*usual, *table.find_all("min|max")})),
        default=(next((i for i in usual if i in base.choices), usual[0]),),
        units={},
        unit_column=table.find(UNIT_COLUMN),
        group=sensor,
        group_kind="sensor",
        readings="interval",
        counters=table.find_all("sum|state"),
        stamps="start",
        decimal="any",
    )


def read_dashboard(text: bytes) -> Table | None:
    """The dashboard's download has a row a sensor and a column a time. None for any other file."""
    header = _DASHBOARD_HEADER.search(text, 0, 4096)
    if header is None:
        return None
    body = io.StringIO(text[header.start() :].decode())
    try:
        lines = csv.reader(body, delimiter=header[1].decode(), skipinitialspace=True)
        (_, _, _, *times), *rows = (row for row in lines if any(map(str.strip, row[3:])))
    except (csv.Error, ValueError):
        raise InputError(
            "is not a whole download of the energy dashboard. Fetch it again"
        ) from None
    check_width(len(rows))
    while not times[-1].strip():
        times.pop()
    if len(rows) * len(times) > 2 * len(text) or any(any(row[3 + len(times) :]) for row in rows):
        raise InputError("its rows do not have a cell for each time. Download it again")
    names = ["start", *(f"{row[0].strip() or row[1].strip()} ({row[2].strip()})" for row in rows)]
    cells = [times, *([*row[3:], *[""] * len(times)][: len(times)] for row in rows)]
    kinds = {f"type {i}": fold(row[1]) for i, row in enumerate(rows, start=1)}
    units = {f"unit {i}": row[2] for i, row in enumerate(rows, start=1)}
    return Table(
        names,
        [pa.array(column, pa.string()) for column in cells],
        np.arange(4, len(times) + 4),
        line_word="column",
        facts={"layout": _DASHBOARD, **kinds, **units},
    )


def _dashboard(table: Table) -> Layout | None:
    if table.facts.get("layout") != _DASHBOARD:
        return None
    choices = tuple(range(1, len(table.names)))
    imports, exports = (
        tuple(i for i in choices if table.facts[f"type {i}"] == kind)
        for kind in ("grid consumption", "grid return")
    )
    units = {i: unit_in_header(table.facts[f"unit {i}"]) for i in choices}
    return Layout(
        name=_DASHBOARD,
        date=0,
        choices=choices,
        default=imports,
        extras={"export_kwh": exports} if exports else {},
        units={i: "none" if unit is None else unit.name for i, unit in units.items()},
        readings="interval",
        stamps="start",
        decimal="any",
    )
