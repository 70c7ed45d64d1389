"""`peerwatt series`: show how a time series file is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, option, show, warn, with_groups
from peerwatt.cli.reading_options import Reading
from peerwatt.results.files import prepare_folder

app = new_app()


@dataclass(frozen=True)
class SeriesReading(Reading):
    fill: Annotated[
        str | None,
        option("RULE", "Gaps: short (default; a line across up to 2 h), none, linear, week, zero."),
    ] = None
    region: Annotated[str | None, option("NAME", "The region of an ESIOS file.")] = None
    kwp: Annotated[float | None, option("N", "Scale PVGIS output to this peak power.")] = None
    year: Annotated[int | None, option("YYYY", "The year, for dates without one.")] = None
    tilt: Annotated[float | None, option("DEGREES", "Typical year: the panels' slope.")] = None
    azimuth: Annotated[
        float | None, option("DEGREES", "Typical year: 0 faces south, -90 east.")
    ] = None
    losses_percent: Annotated[float | None, option("N", "Typical year: system losses.")] = None


@app.command()
@with_groups
def series(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or JSON; or .gz, .bz2, .zip.")
    ],
    reading: SeriesReading,
    resample: Annotated[int | None, option("MINUTES", "Convert to this step.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a time series file is read. Energy comes out in kWh, and prices in EUR/kWh."""
    from peerwatt.files.series import read_series
    from peerwatt.studies.series import SeriesResult

    if out is not None:
        prepare_folder(out)
    found = read_series(file, **vars(reading))
    if resample is not None:
        found = found.resample(resample)
    result = SeriesResult(found)
    if out is not None:
        result.save(out)
    show(result, as_json, result.for_terminal(file.name))
    warn(*found.warnings)
