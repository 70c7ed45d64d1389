"""`peerwatt bill`: a Spanish bill from a load curve, and the cheapest contract."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn
from peerwatt.errors import InputError

app = new_app()


def _option(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, show_default=False)


def _day(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text!r:.40}: not a date. Write it as YYYY-MM-DD") from None


@app.command()
def bill(
    curve: Annotated[Path, typer.Argument(metavar="CURVE", help="A metered load curve.")],
    contracts: Annotated[
        list[str],
        _option(
            "--contract",
            "FILE",
            "A contract, or an example: home, business, factory. Repeat it to rank several.",
        ),
    ],
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the cheapest powers and capacitor bank.")
    ] = False,
    periods: Annotated[
        bool, typer.Option("--periods", help="Also print each term by month and period.")
    ] = False,
    first_day: Annotated[str | None, _option("--from", "YYYY-MM-DD", "First day to bill.")] = None,
    last_day: Annotated[str | None, _option("--to", "YYYY-MM-DD", "Last day to bill.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    fill: Annotated[
        str | None,
        _option("--fill", "RULE", "Estimate gaps: none (default), short, linear, week or zero."),
    ] = None,
    column: Annotated[str | None, _option("--column", "NAME", "The column of imports.")] = None,
    export_column: Annotated[
        str | None, _option("--export-column", "NAME", "The column of exports.")
    ] = None,
    reactive_column: Annotated[
        str | None, _option("--reactive-column", "NAME", "The column of inductive energy.")
    ] = None,
    capacitive_column: Annotated[
        str | None, _option("--capacitive-column", "NAME", "The column of capacitive energy.")
    ] = None,
    unit: Annotated[str | None, _option("--unit", "UNIT", "The file's unit: kWh, Wh, kW.")] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "The file's clock, if not the contract zone's.")
    ] = None,
    cups: Annotated[str | None, _option("--cups", "CODE", "One supply point of several.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "A spreadsheet's sheet.")] = None,
    time_column: Annotated[
        str | None, _option("--time-column", "NAME", "The column of times.")
    ] = None,
    date_order: Annotated[str | None, _option("--date-order", "ORDER", "dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "A point or a comma.")] = None,
    stamps: Annotated[
        str | None, _option("--stamps", "SIDE", "Times mark each interval's start or end.")
    ] = None,
    step_minutes: Annotated[
        int | None, _option("--step-minutes", "N", "The length of an interval.")
    ] = None,
    duplicates: Annotated[
        str | None, _option("--duplicates", "RULE", "identical, refuse, first, last or mean.")
    ] = None,
) -> None:
    """Compute a Spanish electricity bill from a load curve, and find the cheapest contract."""
    from peerwatt.results.files import prepare_folder
    from peerwatt.studies.bill import compute_bill, tables

    if out:
        prepare_folder(out)
    result = compute_bill(
        curve,
        contracts,
        optimize=optimize,
        first_day=_day("--from", first_day),
        last_day=_day("--to", last_day),
        fill=fill,
        column=column,
        export_column=export_column,
        reactive_column=reactive_column,
        capacitive_column=capacitive_column,
        unit=unit,
        timezone=timezone,
        cups=cups,
        sheet=sheet,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        stamps=stamps,
        step_minutes=step_minutes,
        duplicates=duplicates,
    )
    if out:
        from peerwatt.studies.bill.report import write_files

        write_files(out, result)
    if as_json:
        print_json(result.to_dict())
    else:
        for table in tables.for_terminal(result, periods=periods):
            print_table(table.title, table.columns, table.rows, text_columns=table.text_columns)
        for note in result.notes:
            print(f"note: {note}", file=sys.stderr)
    for warning in result.warnings:
        warn(warning)
    if out:
        print(f"wrote {out / 'report.html'} and {out / 'bill.xlsx'}", file=sys.stderr)
