"""Shelly's energy meters: Wh by interval, with columns for each phase."""

from dataclasses import replace

from peerwatt.files.series.layout import Layout
from peerwatt.files.series.layouts import generic
from peerwatt.files.series.table import Table

_PHASES = (
    "The phases are added up in each direction. A utility's meter that nets them counts less of "
    "both."
)


def recognise(table: Table, time_column: str | None) -> Layout | None:
    imports = table.find_all("active energy wh( [abc])?|([abc] )?total act energy")
    exports = table.find_all("returned energy wh( [abc])?|([abc] )?total act ret energy")
    if not imports or len(imports) != len(exports):
        return None
    base = generic.recognise(table, time_column)
    both = (*imports, *exports)
    return replace(
        base,
        name="Shelly",
        choices=tuple(sorted({*base.choices, *both})),
        default=imports,
        imports=(),
        extras={"export_kwh": exports},
        units=dict.fromkeys(both, "Wh"),
        decimal="any",
        notes=(*base.notes, _PHASES) if len(imports) > 1 else base.notes,
    )
