"""`peerwatt frequency`."""

from typing import Annotated, Literal

import typer

from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn

app = new_app()


@app.command()
def frequency(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="puerto-carreno, or a TOML file whose generators have dynamics.",
        ),
    ],
    interval: Annotated[
        int | None,
        typer.Option(metavar="N", help="Start from this interval. Default: the scenario's, or 0."),
    ] = None,
    load_step: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AGENT:POWER[@S]",
            help="Change a load, in the scenario's power unit, S seconds in: MG3:-1.0 drops 1 MW. "
            "May be repeated.",
        ),
    ] = None,
    trip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[@S]",
            help="Disconnect a generator, a microgrid, or one device such as MG1.pv. "
            "May be repeated.",
        ),
    ] = None,
    control: Annotated[
        Literal["price", "droop", "none"] | None,
        typer.Option(help="How storage and PV answer. Default: compare all three."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="The run's length. Default: 120 past the last event.")
    ] = None,
    step_ms: Annotated[
        float | None, typer.Option(help="The time step. Default: 10, or less if the system needs.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Clear a market, then simulate how its frequency answers load steps and trips."""
    from peerwatt.studies.frequency import report
    from peerwatt.studies.frequency.events import parse_load_step, parse_trip
    from peerwatt.studies.frequency.study import simulate_frequency

    events = [*map(parse_load_step, load_step or ()), *map(parse_trip, trip or ())]
    result = simulate_frequency(
        scenario,
        interval=interval,
        events=events or None,
        control=control,
        seconds=seconds,
        step_ms=step_ms,
        out=out,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        print(
            f"Interval {result.interval}, at {result.price:.5g} per {result.power_unit}h and "
            f"{result.nominal_hz:g} Hz. {report.story(result)}\n"
        )
        tables = [report.devices_table(result, one) for one in result.controls.values()]
        for table in [*tables, report.summary_table(result)]:
            print_table(table.title, table.columns, table.rows)
    for text in [*result.notes, *report.remarks(result)]:
        warn(text)
    if not result.ok:
        raise typer.Exit(1)
