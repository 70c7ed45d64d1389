"""How `run` and `solve` show a result."""

from typing import Annotated

import typer

from peerwatt.cli.common import print_json, print_table, warn
from peerwatt.studies.p2p import report
from peerwatt.studies.p2p.result import MarketResult

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="ieee14, puerto-carreno, puerto-carreno-day, a TOML file or a MATPOWER .m case.",
    ),
]

_MOST_INTERVALS_SHOWN = 6
_MOST_AGENTS_SHOWN = 100
_MOST_TRADES_SHOWN = 60


def show(result: MarketResult, as_json: bool) -> None:
    for note in result.notes:
        warn(note)
    for event in result.events:
        if event["event"] in ("error", "died"):
            warn(f"{event['agent']} {report.event_words(event)}")
        elif event.get("planned") is False:
            warn("the embedded broker died, and was started again")
    if as_json:
        print_json(result.to_dict())
    else:
        _show_tables(result)
    if not result.ok:
        failed = next(one for one in result.intervals if one.status == "failed")
        cause = " ".join(report.remarks(result, failed))
        typer.echo(f"error: interval {failed.index} failed. {cause}", err=True)
        raise typer.Exit(1)


def _show_tables(result: MarketResult) -> None:
    cleared = [one for one in result.intervals if one.dispatch]
    shown = cleared[:_MOST_INTERVALS_SHOWN]
    detailed = cleared if len(cleared) == len(shown) else shown[:1]
    tables = [
        report.trades_table(result, one, _MOST_TRADES_SHOWN) for one in detailed if one.trades
    ]
    if shown and len(result.agents) <= _MOST_AGENTS_SHOWN:
        tables.append(report.dispatch_table(result, shown))
    for table in [*tables, report.summary_table(result)]:
        print_table(table.title, table.columns, table.rows, text_columns=table.text_columns)
    for one in result.intervals:
        if remarks := report.remarks(result, one):
            print(f"Interval {one.index}: {' '.join(remarks)}")
    if sentence := report.gap_sentence(result):
        print(sentence)
    if len(cleared) > len(shown) or any(len(one.trades) > _MOST_TRADES_SHOWN for one in shown):
        print("--out DIR or --json gives every trade and dispatch.")
