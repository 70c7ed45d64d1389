"""`peerwatt community`: schedule and bill an energy community."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from peerwatt.cli import dashboard_options as web
from peerwatt.cli.common import JsonOption, OutOption, new_app, print_json, print_table, warn

if TYPE_CHECKING:
    from peerwatt.results.report import Table
    from peerwatt.studies.community.hybrid import HybridResult
    from peerwatt.studies.community.result import CommunityResult

app = new_app()


@app.command()
def community(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A TOML file, community-demo or hybrid-demo."),
    ],
    day: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The first day. Default: the scenario's."),
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", help="How many days, up to 366.")] = 1,
    pricing: Annotated[
        Literal["sdr", "mmr", "bill-sharing"] | None,
        typer.Option(help="The internal prices. Default: the scenario's, or sdr."),
    ] = None,
    coordination: Annotated[
        Literal["optimal", "iterate"] | None,
        typer.Option(help="The day-ahead method. Default: the scenario's, or optimal."),
    ] = None,
    forecast: Annotated[
        Literal["persistence", "perfect"] | None,
        typer.Option(help="Default: the scenario's, or persistence, which uses the past only."),
    ] = None,
    guarantee: Annotated[
        bool | None,
        typer.Option(
            "--guarantee/--no-guarantee",
            help="Make up any member's loss from the others' gains. Default: on.",
        ),
    ] = None,
    runtime: Annotated[
        Literal["swarm", "sim"] | None,
        typer.Option(help="Default: swarm for one day of up to 100 agents, and otherwise sim."),
    ] = None,
    faults: Annotated[
        str | None, typer.Option(metavar="FILE", help="A fault plan. An interval is a slot.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="Seeds the random faults.")] = 0,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="An outside broker, as mqtt://HOST:PORT.")
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Compare with the central optimum.")
    ] = False,
    out: OutOption = None,
    as_json: JsonOption = False,
    dashboard: web.Dashboard = False,
    host: web.Host = None,
    port: web.Port = None,
    token: web.Token = None,
    allow_host: web.AllowHost = None,
    pace: web.Pace = None,
) -> None:
    """Schedule an energy community day ahead, trade within the day, and bill each member."""
    from peerwatt.studies.community.hybrid import is_hybrid, run_hybrid
    from peerwatt.studies.community.running import run_community

    run: Any = run_hybrid if is_hybrid(scenario) else run_community
    with web.serve_if(dashboard, host, port, token, allow_host, pace) as page:
        with _progress(days) as advance:
            result = run(
                scenario,
                day,
                days=days,
                pricing=pricing,
                coordination=coordination,
                forecast=forecast,
                guarantee=guarantee,
                runtime=runtime,
                faults=faults,
                seed=seed,
                broker=broker,
                verify=verify,
                out=out,
                on_day=lambda _: advance(),
                page=page,
            )
        _show(result, as_json, out)
        if page is not None:
            sys.stdout.flush()
            page.wait()


def _show(result: "CommunityResult | HybridResult", as_json: bool, out: Path | None) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        for table in _tables(result):
            print_table(table.title, table.columns, table.rows)
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    for warning in result.warnings:
        warn(warning)
    if out:
        print(f"wrote {out / 'report.html'} and the tables beside it", file=sys.stderr)


def _tables(result: "CommunityResult | HybridResult") -> "list[Table]":
    from peerwatt.studies.community import tables
    from peerwatt.studies.community.hybrid import HybridResult

    if isinstance(result, HybridResult):
        return [
            *(table for one in result.communities.values() for table in _tables(one)),
            result.table(),
        ]
    return [tables.bills(result), tables.indicators(result)]


@contextmanager
def _progress(days: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal. A log gets a line for each tenth of a long run."""
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    on_terminal = sys.stderr.isatty()
    bar = progress.Progress(
        "Days", *columns, console=Console(stderr=True), transient=True, disable=not on_terminal
    )
    task = bar.add_task("", total=days)

    def advance() -> None:
        bar.advance(task)
        done = int(bar.tasks[0].completed)
        if days > 1 and not on_terminal and done * 10 // days > (done - 1) * 10 // days:
            print(f"Day {done} of {days}", file=sys.stderr)

    with bar:
        yield advance
