"""Ausgrid's solar homes: a row for each home, day and category, with kWh by the half-hour."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table
from peerwatt.files.wording import fold

_NOTE = "GC is general consumption, CL controlled load, and GG all generation, not only exports."


def recognise(table: Table) -> Layout | None:
    general, controlled, generation = (table.find(code) for code in ("gc", "cl", "gg"))
    if fold(table.facts.get("registers", "")) != "consumption category" or general is None:
        return None
    choices = tuple(i for i in (general, controlled, generation) if i is not None)
    base = generic.recognise(table)
    if not set(base.choices) <= set(choices):
        return None  # a category of unknown meaning may be consumption too
    return replace(
        base,
        name="Ausgrid",
        choices=choices,
        default=(general,) if controlled is None else (general, controlled),
        units=dict.fromkeys(choices, "kWh"),
        readings="interval",
        date_order="dmy",
        decimal="any",
        usual_zone=ZoneInfo("Australia/Sydney"),
        notes=(_NOTE,),
    )
