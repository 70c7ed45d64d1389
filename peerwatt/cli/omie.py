"""`peerwatt omie`: OMIE's day-ahead market."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn
from peerwatt.errors import InputError
from peerwatt.output.files import prepare_folder
from peerwatt.output.report import Figures, Table

if TYPE_CHECKING:
    from peerwatt.studies.omie.market import NewUnit, OmieMarket, OmieResult

app = new_app()
# Past this, `--out` leaves the workbook to `--xlsx`: it takes a second for 10,000 rows.
_AUTOMATIC_XLSX_ROWS = 100_000


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Curve or price files, ZIPs, folders or data sets."),
]
Units = Annotated[Path | None, _option("--units", "FILE", "OMIE's unit list, as XLS or CSV.")]
Prices = Annotated[
    list[Path] | None, _option("--prices", "FILE", "Published prices, to use as the base.")
]
OneDay = Annotated[str | None, _option("--day", "YYYY-MM-DD", "Only this day.")]
First = Annotated[str | None, _option("--from", "YYYY-MM-DD", "The first day.")]
Last = Annotated[str | None, _option("--to", "YYYY-MM-DD", "The last day.")]
Technology = Annotated[
    list[str] | None, _option("--technology", "NAME", "A technology, or part of its name. Repeats.")
]
Unit = Annotated[list[str] | None, _option("--unit", "CODE", "A bidding unit. Repeats.")]
SideOption = Annotated[str | None, _option("--side", "sell|buy", "Only sales, or only purchases.")]


@app.callback(invoke_without_command=True)
def main(context: typer.Context) -> None:
    """Analyse OMIE's day-ahead market. Prices are in EUR/MWh."""
    if context.invoked_subcommand is None:
        print(context.get_help())


def _open(
    files: list[Path],
    days: tuple[str | None, str | None, str | None],
    out: Path | None,
    units: Path | None = None,
    prices: list[Path] | None = None,
) -> OmieMarket:
    from peerwatt.studies.omie.market import open_omie

    day, first, last = days
    if day and (first or last):
        raise InputError("give either --day, or --from and --to")
    market = open_omie(
        files, units=units, prices=prices or (), first=day or first, last=day or last
    )
    if out:
        _prepare_output(out)
    return market


def _prepare_output(out: Path) -> None:
    from peerwatt.studies.omie.files import DATASET_MARKER

    if (out / DATASET_MARKER).exists():
        raise InputError(f"--out {out}: this is a data set. Keep results in another folder")
    prepare_folder(out)


def _finish(result: OmieResult, out: Path | None, as_json: bool) -> None:
    for text in result.warnings:
        warn("".join(letter if letter.isprintable() else " " for letter in text))
    if out:
        result.write(out)
    if as_json:
        print_json(result.to_json())
        return
    parts = result.view()
    print(f"{result.title}\n")
    for part in parts:
        if isinstance(part, Table):
            print_table(part.title, part.columns, part.rows, text_columns=part.text_columns)
    figures = [item for part in parts if isinstance(part, Figures) for item in part.items]
    print_table("Summary", ["Figure", "Value"], figures)
    for note in result.notes:
        print(note)
    if out:
        print(f"Wrote {out / 'report.html'}")


def _choices(technology: list[str] | None, unit: list[str] | None, side: str | None) -> Any:
    return {"technology": technology or (), "unit": unit or (), "side": side}


@app.command("import")
def import_(
    files: Files,
    out: Annotated[Path, _option("--out", "DATASET", "The data set's folder, new or existing.")],
    units: Units = None,
    first: First = None,
    last: Last = None,
    as_json: JsonOption = False,
) -> None:
    """Merge many days into one Parquet data set."""

    def progress(done: int, total: int) -> None:
        print(f"\rday {done} of {total}", end="\n" * (done == total), file=sys.stderr, flush=True)

    market = _open(files, (None, first, last), None, units)
    _finish(market.save(out, progress=progress if sys.stderr.isatty() else None), None, as_json)


@app.command()
def prices(
    files: Files,
    day: OneDay = None,
    first: First = None,
    last: Last = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """The marginal price by period and zone."""
    _finish(_open(files, (day, first, last), out).prices(), out, as_json)


@app.command()
def stats(
    files: Files,
    by: Annotated[
        str | None, _option("--by", "period|hour|day", "Default: period for one day, else day.")
    ] = None,
    units: Units = None,
    technology: Technology = None,
    unit: Unit = None,
    side: SideOption = None,
    day: OneDay = None,
    first: First = None,
    last: Last = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Offered and matched energy, and statistics of bid prices."""
    market = _open(files, (day, first, last), out, units)
    _finish(market.stats(**_choices(technology, unit, side) | {"by": by}), out, as_json)


@app.command()
def curves(
    files: Files,
    period: Annotated[str, _option("--period", "N", "From 1, or a label such as H13Q2.")],
    zone: Annotated[str | None, _option("--zone", "ES|PT", "One side of a split.")] = None,
    day: OneDay = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """The four aggregate curves of a period."""
    _finish(_open(files, (day, None, None), out).curves(period, zone=zone), out, as_json)


@app.command("technology")
def by_technology(
    files: Files,
    units: Units = None,
    by: Annotated[str, _option("--by", "technology|unit", "How to group bids.")] = "technology",
    bands: Annotated[
        str | None, _option("--bands", "PRICES", "Upper ends of price bands, as in 0,50,100.")
    ] = None,
    technology: Technology = None,
    unit: Unit = None,
    side: SideOption = None,
    prices: Prices = None,
    day: OneDay = None,
    first: First = None,
    last: Last = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Bids by technology, hour and price; who set the price."""
    options = _choices(technology, unit, side) | {"by": by}
    if bands is not None:
        try:
            options["bands"] = [float(text) for text in bands.split(",")]
        except ValueError:
            raise InputError(f"--bands {bands!r}: give prices, as in 0,50,100") from None
    market = _open(files, (day, first, last), out, units, prices)
    _finish(market.technology(**options), out, as_json)


@app.command("units")
def search_units(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WORD]...", help="Words to find. The first may be the list."),
    ] = None,
    units: Annotated[
        Path | None, _option("--units", "FILE", "OMIE's unit list, or a data set that has one.")
    ] = None,
    technology: Technology = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search the unit list. With no words, list the technologies."""
    from peerwatt.studies.omie.dataset import UNITS_FILE
    from peerwatt.studies.omie.selection import Selection
    from peerwatt.studies.omie.unit_list import read_units
    from peerwatt.studies.omie.units import find_units

    words = list(words or [])
    if units is None:
        if not words or not Path(words[0][:1000]).exists():
            raise InputError("name the unit list: peerwatt omie units --units FILE [WORD]...")
        units = Path(words.pop(0))
    unit_list = read_units(units / UNITS_FILE if units.is_dir() else units)
    if out:
        _prepare_output(out)
    _finish(find_units(Selection.of(unit_list, technology or ()), " ".join(words)), out, as_json)


@app.command()
def whatif(
    files: Files,
    units: Units = None,
    technology: Technology = None,
    unit: Unit = None,
    side: SideOption = None,
    scale: Annotated[float, _option("--scale", "A", "Multiply the chosen bids by A.")] = 1.0,
    add: Annotated[
        float, _option("--add", "B", "Add B MW a period, shared in proportion to size.")
    ] = 0.0,
    shift: Annotated[float, _option("--shift", "EUR/MWh", "Move the chosen bids' prices.")] = 0.0,
    new_unit: Annotated[
        list[str] | None, _option("--new-unit", "MW@PRICE", "A step of an invented unit. Repeats.")
    ] = None,
    new_side: Annotated[str | None, _option("--new-side", "sell|buy", "Default: sell.")] = None,
    new_zone: Annotated[str | None, _option("--new-zone", "ES|PT", "Default: ES.")] = None,
    new_hours: Annotated[
        str | None, _option("--new-hours", "9-18", "Clock hours in which it bids. Default: all.")
    ] = None,
    naive: Annotated[
        bool, typer.Option("--naive", help="Cross the offered curves, for comparison.")
    ] = False,
    prices: Prices = None,
    day: OneDay = None,
    first: First = None,
    last: Last = None,
    xlsx: Annotated[Path | None, _option("--xlsx", "FILE", "Export the changed bids.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Clear the market again with changed or invented bids."""
    invented = _new_unit(new_unit or [], new_side, new_zone, new_hours)
    market = _open(files, (day, first, last), out, units, prices)
    if xlsx and (xlsx.suffix.lower() != ".xlsx" or xlsx.is_dir() or not xlsx.parent.is_dir()):
        raise InputError(f"--xlsx {xlsx}: give a name ending in .xlsx, in a folder that exists")
    result = market.whatif(
        **_choices(technology, unit, side),
        scale=scale,
        add_mw=add,
        shift=shift,
        new_unit=invented,
        naive=naive,
    )
    if xlsx:
        result.write_xlsx(xlsx)
    elif out and result.summary["changed_bids"] <= _AUTOMATIC_XLSX_ROWS:
        result.write_xlsx(out / "changed_bids.xlsx")
    elif out:
        warn(f"{result.summary['changed_bids']:,} bids change. --xlsx FILE exports that many")
    _finish(result, out, as_json)


def _new_unit(steps: list[str], side: Any, zone: str | None, hours: str | None) -> NewUnit | None:
    from peerwatt.studies.omie.market import NewUnit

    if not (steps or side or zone or hours):
        return None
    parsed = []
    for text in steps:
        try:
            power_mw, price = map(float, text.split("@"))
        except ValueError:
            raise InputError(f"--new-unit {text!r}: write MW@PRICE, as in 500@20.5") from None
        parsed.append((power_mw, price))
    found = re.fullmatch(r"(\d{1,2})-(\d{1,2})", hours or "0-24")
    if not found or max(map(int, found.groups())) > 24:
        raise InputError(f"--new-hours {hours!r}: write clock hours from 0 to 24, as in 9-18")
    start, end = map(int, found.groups())
    clock = [hour % 24 for hour in range(start, end if end >= start else end + 24)]
    return NewUnit(parsed, side or "sell", (zone or "ES").upper(), clock)
