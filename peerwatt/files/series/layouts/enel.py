"""Enel's e-distribuzione: a row a day, with kWh by the quarter-hour on the Italian clock."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table
from peerwatt.files.wording import fold


def recognise(table: Table) -> Layout | None:
    if fold(table.facts.get("days", "")) != "giorno" or table.names != ["date", "hour", "value"]:
        return None
    if ":" not in table.first(1):
        return None
    return replace(
        generic.recognise(table),
        name="e-distribuzione",
        units={2: "kWh"},
        date_order="dmy",
        decimal="any",
        usual_zone=ZoneInfo("Europe/Rome"),
    )
