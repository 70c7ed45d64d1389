"""Open a file, recognise its source, and hand it to that source's reader."""

import json
import os
import threading
import zlib
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.series.delimited import read_delimited
from peerwatt.files.series.extract import extract, groups
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import esios, generic, meter, omie, pvgis
from peerwatt.files.series.reshape import with_one_hour_column
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.sheets import read_workbook
from peerwatt.files.series.table import Table, from_records
from peerwatt.files.series.timeseries import TimeSeries
from peerwatt.files.text import check_size, naming, read_bytes, to_utf8
from peerwatt.files.tomlfile import validate
from peerwatt.files.workbook import is_workbook

MAX_JSON_BYTES = 256 * 2**20
_CACHE_BYTES = 256 * 2**20
_CACHE_FILES = 16
_ALWAYS_KEPT = 4  # a scenario takes turns between its load file and a few others
_TYPICAL_YEAR_ONLY = ("year", "tilt", "azimuth", "losses_percent")

_tables: dict[Hashable, tuple[Table, int]] = {}
_lock = threading.RLock()


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    kwp: float | None = None,
    **settings: Any,
) -> TimeSeries:
    """Read one series from a CSV, TSV, spreadsheet or JSON file, gzipped or not.

    The keywords are the fields of `Settings`. Raises InputError, naming the setting to add,
    where the file alone is ambiguous. Reading more columns of a file does not parse it again.
    """
    given = {"column": column, "unit": unit, "timezone": timezone, "kwp": kwp, **settings}
    given = {key: value for key, value in given.items() if value is not None}
    return read_with(Path(path), validate(Settings, given, str(path)))


def list_columns(path: str | os.PathLike[str], *, sheet: str | None = None) -> list[str]:
    """What `column` can choose: the supply points or regions if several, else the value columns."""
    with _lock, naming(Path(path)):
        table = _table(Path(path), sheet)
        layout = _layout(table, None)
        labels = list(groups(table, layout))
        return labels if len(labels) > 1 else [table.names[i] for i in layout.choices]


def read_with(path: Path, settings: Settings) -> TimeSeries:
    with _lock, naming(path):
        table = _table(path, settings.sheet)
        layout = _layout(table, settings.time_column)
        if layout.name == "PVGIS typical year":
            return replace(pvgis.read_typical_year(table, layout, settings), source=str(path))
        _refuse_unused(settings, _TYPICAL_YEAR_ONLY, "a PVGIS typical year")
        if layout.name == "PVGIS hourly":
            return replace(pvgis.read_hourly(table, layout, settings), source=str(path))
        _refuse_unused(settings, ("kwp",), "PVGIS files")
        if layout.name == "ESIOS archive 70":
            settings = esios.region_as_column(table, settings)
        return replace(extract(table, layout, settings), source=str(path))


def _refuse_unused(settings: Settings, keys: tuple[str, ...], use: str) -> None:
    for key in keys:
        if getattr(settings, key) is not None:
            raise InputError(f"{key} (--{key.replace('_', '-')}) applies only to {use}. Remove it")


def _layout(table: Table, time_column: str | None) -> Layout:
    def recognise() -> Layout:
        for source in (omie.recognise, pvgis.recognise, esios.recognise, meter.recognise):
            if layout := source(table):
                return layout
        return generic.recognise(table, time_column)

    return table.once(("layout", time_column), recognise)


def _table(path: Path, sheet: str | None) -> Table:
    key = (_fingerprint(path), sheet)
    if key in _tables:
        table, size = _tables.pop(key)
    else:
        table = _parse(path, sheet)
        size = sum(column.nbytes for column in table.columns)
    while len(_tables) >= _ALWAYS_KEPT and (
        len(_tables) >= _CACHE_FILES or sum(held for _, held in _tables.values()) > _CACHE_BYTES
    ):
        del _tables[next(iter(_tables))]
    _tables[key] = table, size
    return table


def _fingerprint(path: Path) -> Hashable:
    """Changes when the file does. The checksum covers rewrites within one tick of the clock."""
    try:
        status = path.stat()
        if not path.is_file():
            return object()
        with path.open("rb") as file:
            checksum = zlib.crc32(file.read(2**18))
    except (OSError, UnicodeError):
        return object()
    return (
        status.st_dev,
        status.st_ino,
        status.st_size,
        status.st_mtime_ns,
        status.st_ctime_ns,
        checksum,
    )


def _parse(path: Path, sheet: str | None) -> Table:
    raw = read_bytes(path)
    if is_workbook(raw):
        return with_one_hour_column(read_workbook(raw, path, sheet))
    if sheet is not None:
        raise InputError("sheet (--sheet) applies only to spreadsheets. Remove it")
    raw = to_utf8(raw, path)
    opening = raw[:4096].lstrip()
    if not raw or raw.isspace():
        raise InputError("the file is empty. Export it again")
    if opening[:20].lower().startswith((b"<html", b"<!doctype", b"<table", b"<?xml")):
        raise InputError(
            "this is a web page or XML, whatever its name. If a spreadsheet opens it, save it from "
            "there as xlsx or CSV"
        )
    if opening.startswith(b"{") or b"".join(opening[:200].split())[:2] in (b"[{", b"[]", b"[["):
        check_size(path, len(raw), len(raw), MAX_JSON_BYTES)
        return _json_table(raw)
    return omie.read_prices(raw, path) or with_one_hour_column(read_delimited(raw))


def _json_table(raw: bytes) -> Table:
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}. Download it again") from None
    if not isinstance(document, dict):
        return from_records(document, {})
    members = {key.lower(): value for key, value in document.items()}
    if isinstance(indicator := members.get("indicator"), dict):
        facts = {"indicator": str(indicator.get("name") or ""), "id": str(indicator.get("id"))}
        return from_records(indicator.get("values"), facts)
    for key in ("pvpc", "timecurve"):
        if key in members:
            return from_records(members[key], {})
    raise InputError(
        "this JSON is not an ESIOS indicator, ESIOS archive 70, a Datadis curve or a list of "
        "readings. Download the CSV form instead"
    )
