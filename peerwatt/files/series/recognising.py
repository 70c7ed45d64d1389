"""Find a table's source, and give it a row for each time and a column for each series."""

from peerwatt.files.series.day_rows import with_a_row_an_interval
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import (
    ausgrid,
    dsmr,
    enel,
    entsoe,
    esios,
    fluvius,
    generic,
    home_assistant,
    meter,
    omie,
    pvgis,
    shelly,
    yearless,
)
from peerwatt.files.series.registers import with_a_column_a_register
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.table import Table
from peerwatt.files.wording import fold

_SOURCES = (omie, pvgis, esios, meter, home_assistant, entsoe, fluvius, enel, ausgrid, yearless)
_MAY_HAVE_REGISTERS = ("table", "ENTSO-E", "Fluvius")


def understand(table: Table, settings: Settings) -> tuple[Table, Layout]:
    # A heading that is asked for by name is a series of days, and not a time of day.
    if settings.column is None or fold(settings.column) not in table.folded:
        table = _unfolded(table)
    layout = _layout(table, settings.time_column)
    if layout.name not in _MAY_HAVE_REGISTERS or "registers" in table.facts:
        return table, layout
    # Whoever sets a rule for duplicates takes the rows of one time for versions of one reading.
    only_directions = settings.duplicates in ("first", "last", "mean")
    spread = table.once(
        ("registers", settings.time_column, only_directions),
        lambda: with_a_column_a_register(table, layout, only_directions=only_directions),
    )
    return (table, layout) if spread is None else (spread, _layout(spread, settings.time_column))


def _unfolded(table: Table) -> Table:
    return table.once("day rows", lambda: with_a_row_an_interval(table)) or table


def _layout(table: Table, time_column: str | None) -> Layout:
    def recognise() -> Layout:
        for source in _SOURCES:
            layout: Layout | None = source.recognise(table)
            if layout is not None:
                return layout
        return (
            dsmr.recognise(table, time_column)
            or shelly.recognise(table, time_column)
            or generic.recognise(table, time_column)
        )

    return table.once(("layout", time_column), recognise)
