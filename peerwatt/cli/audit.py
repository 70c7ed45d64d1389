"""`peerwatt audit`."""

from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.common import JsonOption, new_app, print_json, print_table, warn

app = new_app()

_MOST_LISTED = 20


@app.command()
def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that holds journals.")],
    as_json: JsonOption = False,
) -> None:
    """Check journals against each other, and print each agent's account."""
    from peerwatt.studies.p2p.audit import audit as audit_folder
    from peerwatt.studies.p2p.report import listing, number

    found = audit_folder(folder)
    if found.unchecked:
        warn(f"trades with {listing(found.unchecked)} are unchecked: their journals are not here")
    if as_json:
        print_json(found.to_dict())
    else:
        columns = ["Agent", "Trades", "Sold", "Bought", "Income", "Paid", "Fees", "Bill", "Balance"]
        rows = [
            [
                name,
                str(own.trades),
                *map(number, (own.energy_sold, own.energy_bought)),
                *map(number, (own.income, own.paid, own.fees, own.community_bill, own.balance)),
                str(own.in_doubt),
            ]
            for name, own in found.accounts.items()
        ]
        print_table("Accounts (energy in the scenario's MWh or kWh)", [*columns, "In doubt"], rows)
        for doubt in found.in_doubt[:_MOST_LISTED]:
            print("In doubt: interval {interval}, {agent} with {partner}.".format(**doubt))
        print("The journals agree." if found.ok else f"Conflicts: {len(found.conflicts)}.")
    for conflict in found.conflicts[:_MOST_LISTED]:
        typer.echo(f"error: {conflict}", err=True)
    if not found.ok:
        raise typer.Exit(1)
