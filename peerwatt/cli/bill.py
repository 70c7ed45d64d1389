"""`peerwatt bill`: a Spanish bill from a load curve, and the cheapest contract."""

import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import (
    JsonOption,
    OutOption,
    new_app,
    note,
    option,
    show,
    warn,
    with_groups,
)
from peerwatt.cli.reading_options import Reading
from peerwatt.errors import InputError
from peerwatt.results.files import prepare_folder

app = new_app()


@dataclass(frozen=True)
class CurveReading(Reading):
    column: Annotated[str | None, option("NAME", "The column of imports.")] = None
    unit: Annotated[str | None, option("UNIT", "The file's unit: kWh, Wh, kW.")] = None
    timezone: Annotated[
        str | None, option("ZONE", "The file's clock, if not the contract zone's.")
    ] = None
    fill: Annotated[
        str | None, option("RULE", "Estimate gaps: none (default), short, linear, week or zero.")
    ] = None
    export_column: Annotated[str | None, option("NAME", "The column of exports.")] = None
    reactive_column: Annotated[str | None, option("NAME", "The column of inductive energy.")] = None
    capacitive_column: Annotated[str | None, option("NAME", "The column of capacitive energy.")] = (
        None
    )


def _day(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text!r:.40}: not a date. Write it as YYYY-MM-DD") from None


@app.command()
@with_groups
def bill(
    curve: Annotated[
        Path,
        typer.Argument(
            metavar="CURVE", help="A metered load curve, or an invoice's totals as .toml."
        ),
    ],
    contracts: Annotated[
        list[str],
        option(
            "FILE",
            "A contract, or a bundled one: pvpc, home, business, factory. Repeat to rank several.",
            "--contract",
        ),
    ],
    reading: CurveReading,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the cheapest powers and capacitor bank.")
    ] = False,
    periods: Annotated[
        bool, typer.Option("--periods", help="Also print each term by month and period.")
    ] = False,
    first_day: Annotated[str | None, option("YYYY-MM-DD", "First day to bill.", "--from")] = None,
    last_day: Annotated[str | None, option("YYYY-MM-DD", "Last day to bill.", "--to")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute a Spanish electricity bill from a load curve, and find the cheapest contract."""
    from peerwatt.studies.bill import compute_bill, tables

    if out:
        prepare_folder(out)
    result = compute_bill(
        curve,
        contracts,
        optimize=optimize,
        first_day=_day("--from", first_day),
        last_day=_day("--to", last_day),
        **vars(reading),
    )
    if out:
        result.save(out)
    show(result, as_json, tables.for_terminal(result.bills, periods=periods))
    if not as_json:
        note(*result.notes)
    warn(*result.warnings)
    if out:
        print(f"wrote {out / 'report.html'} and {out / 'bill.xlsx'}", file=sys.stderr)
