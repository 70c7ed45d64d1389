"""`peerwatt series`: show how a time series file is read."""

from pathlib import Path
from typing import Annotated, Any

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn

app = new_app()


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@app.command()
def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or JSON; or .gz.")],
    column: Annotated[str | None, _option("NAME", "The column of values to read.")] = None,
    unit: Annotated[str | None, _option("NAME", "The file's unit: kWh, kW, EUR/MWh...")] = None,
    timezone: Annotated[str | None, _option("ZONE", "The clock, such as Europe/Madrid.")] = None,
    cups: Annotated[str | None, _option("CODE", "The supply point, if there are several.")] = None,
    region: Annotated[str | None, _option("NAME", "The region of an ESIOS file.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    time_column: Annotated[str | None, _option("NAME", "The column of dates or stamps.")] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "What 03/04/24 means.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    stamps: Annotated[str | None, _option("start|end", "What a stamp marks.")] = None,
    step_minutes: Annotated[int | None, _option("N", "The length of the file's intervals.")] = None,
    fill: Annotated[
        str | None,
        _option(
            "RULE", "Gaps: short (default; a line across up to 2 h), none, linear, week, zero."
        ),
    ] = None,
    duplicates: Annotated[
        str | None,
        _option("RULE", "Repeated times: identical (default), refuse, first, last, mean."),
    ] = None,
    kwp: Annotated[float | None, _option("N", "Scale PVGIS output to this peak power.")] = None,
    year: Annotated[int | None, _option("YYYY", "Typical year: the year to lay it on.")] = None,
    tilt: Annotated[float | None, _option("DEGREES", "Typical year: the panels' slope.")] = None,
    azimuth: Annotated[
        float | None, _option("DEGREES", "Typical year: 0 faces south, -90 east.")
    ] = None,
    losses_percent: Annotated[float | None, _option("N", "Typical year: system losses.")] = None,
    resample: Annotated[int | None, _option("MINUTES", "Convert to this step.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a time series file is read. Energy comes out in kWh, and prices in EUR/kWh."""
    from peerwatt.files.series import read_series
    from peerwatt.results.files import prepare_folder
    from peerwatt.studies.series import describe, facts, gap_rows, write_files

    if out is not None:
        prepare_folder(out)
    found = read_series(
        file,
        column=column,
        unit=unit,
        timezone=timezone,
        cups=cups,
        region=region,
        sheet=sheet,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        stamps=stamps,
        step_minutes=step_minutes,
        fill=fill,
        duplicates=duplicates,
        kwp=kwp,
        year=year,
        tilt=tilt,
        azimuth=azimuth,
        losses_percent=losses_percent,
    )
    if resample is not None:
        found = found.resample(resample)
    if out is not None:
        write_files(out, found)
    if as_json:
        print_json(describe(found))
    else:
        print_table(file.name, ["Read as", found.layout], facts(found), text_columns=2)
        if found.gaps:
            print_table("Gaps", ["From", "To", "State"], gap_rows(found, 10), text_columns=3)
        for note in found.notes:
            if note not in found.warnings:
                print(note)
    for warning in found.warnings:
        warn(warning)
