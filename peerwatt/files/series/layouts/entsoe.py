"""ENTSO-E's Transparency Platform. The time column's header names the clock."""

from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

from peerwatt.files.calendars import MADRID
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table

_CLOCKS = {
    "cet cest": MADRID,
    "wet west": ZoneInfo("Europe/Lisbon"),
    "eet eest": ZoneInfo("Europe/Athens"),
    "utc": UTC,
}


def recognise(table: Table) -> Layout | None:
    date = table.find(r"(mtu|time|.* period|isp) (cet cest|wet west|eet eest)|mtu utc")
    if date is None or " - " not in table.first(date):
        return None
    zone = next(zone for name, zone in _CLOCKS.items() if table.folded[date].endswith(name))
    base = generic.recognise(table, table.names[date])
    return replace(base, name="ENTSO-E", date_order="dmy", fixed_zone=zone, notes=())
