"""A column's cells as numbers, and the unit that they are in."""

from peerwatt.errors import InputError
from peerwatt.files.cells import spellings_merged
from peerwatt.files.numbers import Floats, decimal_mark, first_marked, parse_numbers
from peerwatt.files.series.choosing import Rows
from peerwatt.files.series.layout import Layout
from peerwatt.files.series.settings import Settings
from peerwatt.files.series.units import Unit, names_a_price, parse_unit, unit_in_header
from peerwatt.files.wording import fold, listing, setting


def read_numbers(
    rows: Rows, column: int, layout: Layout, settings: Settings, warnings: list[str]
) -> Floats:
    table, cells = rows.table, rows.cells(column)
    decimal = settings.decimal or decimal_mark([cells])
    if decimal is None and (row := first_marked(cells)) is not None:
        text = cells[row].as_py()
        mark = "," if "," in text else "."
        decimal = table.once(
            "decimal", lambda: decimal_mark(table.texts(i) for i in layout.choices)
        )
        if decimal is None and layout.decimal is not None:
            decimal = {"any": mark, "none": "." if mark == "," else ","}[layout.decimal]
        if decimal is None and (table.delimiter, mark) == (",", "."):
            decimal = "."
        if decimal is None and (table.delimiter, mark) == (";", ","):
            decimal = ","
            warnings.append(
                f"The comma in {text!r:.30} was read as a decimal mark, as usual between "
                f"semicolons. If it marks thousands, add {setting('decimal', '.')}."
            )
        if decimal is None:
            raise InputError(
                f"{rows.place(row)}: {text!r:.30} is ambiguous: decimals or thousands? Add the "
                f"decimal mark, {setting('decimal', '.')} or {setting('decimal', ',')}"
            )
    name = table.names[column]
    return parse_numbers(cells, decimal or ".", lambda row: f"{rows.place(row)}, {name!r:.60}")


def stated_unit(rows: Rows, column: int, layout: Layout) -> Unit | None:
    if column in layout.units:
        return parse_unit(layout.units[column])
    if layout.unit_column is not None:
        texts = [text for text in spellings_merged(rows.cells(layout.unit_column), fold)[0] if text]
        if len(texts) > 1:
            raise InputError(f"mixes the units {listing(texts)}. Keep the rows of one")
        return unit_in_header("".join(texts))
    return unit_in_header(rows.table.names[column])


def choose_unit(
    rows: Rows, column: int, layout: Layout, settings: Settings, warnings: list[str]
) -> Unit:
    name, stated = rows.table.names[column], stated_unit(rows, column, layout)
    if settings.unit is not None:
        unit = parse_unit(settings.unit)
        if stated is not None and stated != unit:
            warnings.append(
                f"The file gives {name!r:.60} in {stated.name}, but it was read in {unit.name} as "
                "the unit setting says. That setting is the file's unit, not the result's."
            )
        return unit
    if stated is not None:
        return stated
    if names_a_price(name):
        options = f'{setting("unit", "EUR/MWh")}, "EUR/kWh" or "cent/kWh"'
    else:
        options = (
            f'{setting("unit", "kWh")} for energy, "kW" for power, or '
            'another such as "Wh", "MW", "EUR/MWh" or "none"'
        )
    raise InputError(f"column {name!r:.60} does not state its unit. Add {options}")
