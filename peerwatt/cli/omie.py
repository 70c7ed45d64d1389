"""`peerwatt omie`: OMIE's day-ahead market."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn
from peerwatt.errors import InputError
from peerwatt.results.files import prepare_folder
from peerwatt.results.report import Figures, Table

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


@dataclass(frozen=True)
class Query:
    """The options of every question about some days."""

    files: Files
    day: OneDay = None
    first: First = None
    last: Last = None
    out: OutOption = None
    as_json: JsonOption = False

    def open(self, units: Path | None = None, prices: Sequence[Path] = ()) -> OmieMarket:
        from peerwatt.studies.omie.market import open_omie

        if self.day and (self.first or self.last):
            raise InputError("give either --day, or --from and --to")
        first, last = self.day or self.first, self.day or self.last
        market = open_omie(self.files, units=units, prices=prices, first=first, last=last)
        if self.out:
            _prepare_output(self.out)
        return market

    def show(self, result: OmieResult) -> None:
        _finish(result, self.out, self.as_json)


@dataclass(frozen=True)
class BidQuery(Query):
    """Adds the options that choose bids."""

    units: Units = None
    technology: Technology = None
    unit: Unit = None
    side: SideOption = None

    @property
    def chosen(self) -> Any:
        return {"technology": self.technology or (), "unit": self.unit or (), "side": self.side}


def _question(name: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command whose first parameter is a `Query`, filled from the options it lists."""

    def register(command: Callable[..., None]) -> Callable[..., None]:
        query, *own = inspect.signature(command, eval_str=True).parameters.values()
        # A dataclass's signature leaves its annotations as text.
        hints = get_type_hints(query.annotation, include_extras=True)
        files, *shared = (
            parameter.replace(annotation=hints[key])
            for key, parameter in inspect.signature(query.annotation).parameters.items()
        )

        def run(**options: Any) -> None:
            command(query.annotation(**{key: options.pop(key) for key in hints}), **options)

        run.__signature__ = inspect.Signature([files, *own, *shared])  # type: ignore[attr-defined]
        app.command(name, help=command.__doc__)(run)
        return command

    return register


def _prepare_output(out: Path) -> None:
    from peerwatt.files.omie.finding import DATASET_MARKER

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

    market = Query(files, first=first, last=last).open(units)
    _finish(market.save(out, progress=progress if sys.stderr.isatty() else None), None, as_json)


@_question("prices")
def prices(query: Query) -> None:
    """The marginal price by period and zone."""
    query.show(query.open().prices())


@_question("stats")
def stats(
    query: BidQuery,
    by: Annotated[
        str | None, _option("--by", "period|hour|day", "Default: period for one day, else day.")
    ] = None,
) -> None:
    """Offered and matched energy, and statistics of bid prices."""
    query.show(query.open(query.units).stats(**query.chosen | {"by": by}))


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
    query = Query(files, day, out=out, as_json=as_json)
    query.show(query.open().curves(period, zone=zone))


@_question("technology")
def by_technology(
    query: BidQuery,
    by: Annotated[str, _option("--by", "technology|unit", "How to group bids.")] = "technology",
    bands: Annotated[
        str | None, _option("--bands", "PRICES", "Upper ends of price bands, as in 0,50,100.")
    ] = None,
    prices: Prices = None,
) -> None:
    """Bids by technology, hour and price; who set the price."""
    options = query.chosen | {"by": by}
    if bands is not None:
        try:
            options["bands"] = [float(text) for text in bands.split(",")]
        except ValueError:
            raise InputError(f"--bands {bands!r}: give prices, as in 0,50,100") from None
    market = query.open(query.units, prices or ())
    query.show(market.technology(**options))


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
    from peerwatt.files.omie.unit_list import read_units
    from peerwatt.studies.omie.dataset import UNITS_FILE
    from peerwatt.studies.omie.selection import Selection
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


@_question("whatif")
def whatif(
    query: BidQuery,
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
    xlsx: Annotated[Path | None, _option("--xlsx", "FILE", "Export the changed bids.")] = None,
) -> None:
    """Clear the market again with changed or invented bids."""
    invented = _new_unit(new_unit or [], new_side, new_zone, new_hours)
    market = query.open(query.units, prices or ())
    if xlsx and (xlsx.suffix.lower() != ".xlsx" or xlsx.is_dir() or not xlsx.parent.is_dir()):
        raise InputError(f"--xlsx {xlsx}: give a name ending in .xlsx, in a folder that exists")
    result = market.whatif(
        **query.chosen,
        scale=scale,
        add_mw=add,
        shift=shift,
        new_unit=invented,
        naive=naive,
    )
    if xlsx:
        result.write_xlsx(xlsx)
    elif query.out and result.summary["changed_bids"] <= _AUTOMATIC_XLSX_ROWS:
        result.write_xlsx(query.out / "changed_bids.xlsx")
    elif query.out:
        warn(f"{result.summary['changed_bids']:,} bids change. --xlsx FILE exports that many")
    query.show(result)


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
