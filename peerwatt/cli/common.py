"""Options and printing that every command shares."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Keep the run's files in this folder.")
]


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1
) -> None:
    """Print cells as they are, never as markup. All but the first `text_columns` align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, column in enumerate(columns):
        justify: Any = "left" if position < text_columns else "right"
        table.add_column(Text(_printable(column)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    # A pipe has no width, and folding numbers there would only hinder grep.
    console = Console(width=None if sys.stdout.isatty() else 240)
    console.print(Text(_printable(title), style="bold"))
    console.print(table)
    console.print()


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
