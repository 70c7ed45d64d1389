"""DSMR-reader's exports of a Dutch smart meter: kWh, with a column for each tariff."""

from dataclasses import replace

from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table

_REMARK = r"( dutch users .*)?"


def recognise(table: Table, time_column: str | None) -> Layout | None:
    imports = table.find_all(rf"electricity ?(delivered )?[12]{_REMARK}")
    exports = table.find_all(rf"electricity ?(returned [12]|[12] returned){_REMARK}")
    if len(imports) != 2 or len(exports) != 2:
        return None
    # A telegram also has the time of the gas meter's reading.
    base = generic.recognise(table, time_column or table.names[table.date_column])
    both = (*imports, *exports)
    return replace(
        base,
        name="DSMR-reader",
        choices=tuple(sorted({*base.choices, *both})),
        default=imports,
        imports=(),
        extras={"export_kwh": exports},
        units=dict.fromkeys(both, "kWh"),
        counters=both if "delivered" in table.folded[imports[0]] else (),
        decimal="any",
    )
