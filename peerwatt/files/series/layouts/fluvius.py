"""Fluvius, in Dutch or English: a row for each register, which by now has a column of its own."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import pyarrow.compute as pc

from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table

_NOTHING_USED = r"(?i)^\s*(geen verbruik|no consumption)"


def recognise(table: Table) -> Layout | None:
    date, hour = table.find("van datum|from date"), table.find("van tijdstip|from time")
    if date is None or hour is None:
        return None
    if table.find("register") is None and "registers" not in table.facts:
        return None
    volume, status = table.find("volume"), table.find("validatiestatus|validation status")
    if volume is not None and status is not None:
        unused = pc.match_substring_regex(table.texts(status), _NOTHING_USED)
        blank = pc.and_(unused, pc.equal(table.texts(volume), ""))
        table.columns[volume] = pc.if_else(blank, "0", table.texts(volume))
    return replace(
        generic.recognise(table, table.names[date]),
        name="Fluvius",
        hour=hour,
        # A meter may be replaced, and its connection keeps the code.
        group=table.find("ean( code)?"),
        readings="interval",
        date_order="dmy",
        decimal="any",
        usual_zone=ZoneInfo("Europe/Brussels"),
        doubtful=None if status is None else (status, r"(?i)^\s*(geschat|estimated)", "estimated"),
    )
