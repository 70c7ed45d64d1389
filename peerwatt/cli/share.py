"""`peerwatt share`: a shared roof, from the members' meter files to their statements."""

import sys
from typing import Annotated, Literal

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, note, option, show, warn
from peerwatt.errors import InputError
from peerwatt.results.files import prepare_folder

app = new_app()

_RULES = (
    "agreed, equal, consumption, power, best, best-hourly, no-loss, no-loss-hourly, or a "
    "distributor's file. Default: agreed if every member has a share, and else equal."
)


def _sizes(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(size) for size in text.split(",")]
    except ValueError:
        raise InputError(
            f"--sizes {text!r:.40}: give kWp between commas, as in 10,12.5,20"
        ) from None


@app.command()
def share(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or el-olivo.")],
    coefficients: Annotated[str | None, option("RULE", _RULES)] = None,
    first_day: Annotated[str | None, option("YYYY-MM-DD", "First day to settle.", "--from")] = None,
    last_day: Annotated[str | None, option("YYYY-MM-DD", "Last day to settle.", "--to")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Try every fitted rule too.")] = False,
    language: Annotated[
        Literal["es", "en"] | None, typer.Option(help="Of the statements. Default: the scenario's.")
    ] = None,
    cost: Annotated[float | None, option("EUR", "The plant's cost, to show payback.")] = None,
    sizes: Annotated[str | None, option("KWP,KWP", "Other sizes of plant to try.")] = None,
    year: Annotated[
        int | None, option("YYYY", "Of the distributor's file. Default: those settled.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share a roof's output among its members, and write each one's statement."""
    from peerwatt.studies.share import tables
    from peerwatt.studies.share.running import run_share

    if out:
        prepare_folder(out)
    result = run_share(
        scenario,
        coefficients,
        first_day=first_day,
        last_day=last_day,
        compare=compare,
        language=language,
        cost=cost,
        sizes_kwp=_sizes(sizes),
        year=year,
    )
    if out:
        result.save(out)
    show(result, as_json, tables.for_terminal(result))
    if not as_json:
        note(*result.notes)
    warn(*result.warnings)
    if out:
        print(
            f"wrote {out / 'report.html'}, share.xlsx, the distributor's file, and a page for "
            f"each member in {out / 'statements'}",
            file=sys.stderr,
        )
