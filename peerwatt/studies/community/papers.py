"""What a community hands out: each member's statement, and a file in the distributor's form."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from peerwatt.files.calendars import find_zone, midnight
from peerwatt.files.cups import checked_cau, checked_cups
from peerwatt.market.community.coefficients import sharing_millionths
from peerwatt.market.community.devices import Floats
from peerwatt.market.tariffs.money import round_cents
from peerwatt.results.distributor import file_name, write_coefficients
from peerwatt.results.files import write_text
from peerwatt.results.statement import Month, Statement, write_statements
from peerwatt.studies.community.accounts import DayAccount
from peerwatt.studies.community.outcome import CommunityOutcome, bills_of

HINDSIGHT = (
    "The sharing coefficients were worked out in hindsight, from the readings of the hours that "
    "they cover. A distributor takes only coefficients signed beforehand: `peerwatt share` finds "
    "those."
)


def write_papers(folder: Path, outcome: CommunityOutcome) -> None:
    write_statements(folder / "statements", list(_statements(outcome)))
    homes = outcome.scenario.homes
    # A plant or a community battery is no consumer, and has no coefficient.
    consumers = [row for row, home in enumerate(homes) if home.load or home.ev or home.appliances]
    if not consumers:
        return
    codes = [homes[row].cups or homes[row].id for row in consumers]
    for year in sorted({day.year for day in outcome.calendar.dates[: len(outcome.accounts)]}):
        millionths = sharing_millionths(_bought_by_hour(outcome, year)[:, consumers])
        path = folder / file_name(outcome.scenario.cau, year)
        write_coefficients(path, codes, millionths, hour_digits=1)
    # The distributor's format has no room for a remark.
    write_text(folder / "coefficients-in-hindsight.md", HINDSIGHT + "\n")


def mistyped_codes(outcome: CommunityOutcome) -> Iterator[str]:
    """Warnings and not errors, since a study may well use made-up codes."""
    file = outcome.scenario
    codes = [("cau", file.cau, checked_cau), *((h.id, h.cups, checked_cups) for h in file.homes)]
    for owner, code, check in codes:
        try:
            if code:
                check(code)
        except ValueError as error:
            yield f"{owner}: {error}."


def _bought_by_hour(outcome: CommunityOutcome, year: int) -> Floats:
    zone, hour = find_zone(outcome.calendar.timezone), pd.Timedelta(hours=1)
    start, end = midnight(date(year, 1, 1), zone), midnight(date(year + 1, 1, 1), zone)
    bought_kwh = np.zeros(((end - start) // hour, len(outcome.members)))
    hours = np.asarray((outcome.index - start) // hour)
    inside = (hours >= 0) & (hours < len(bought_kwh))
    metered_kwh = outcome.joined(lambda account: account.books.metered_kwh)
    np.add.at(bought_kwh, hours[inside], np.maximum(metered_kwh.T[inside], 0))
    return bought_kwh


def _energy_kwh(account: DayAccount) -> Floats:
    """Each member's local, bought and spilled energy. A slot's buyers share its sellers' alike."""
    metered = account.books.metered_kwh
    taken, given = np.maximum(metered, 0), np.maximum(-metered, 0)
    wanted = taken.sum(axis=0)
    from_grid = taken * np.maximum(wanted - given.sum(axis=0), 0) / np.where(wanted > 0, wanted, 1)
    demanded = np.maximum(metered + account.devices["generation_kwh"], taken)
    return np.column_stack([kwh.sum(axis=1) for kwh in (demanded - from_grid, from_grid, given)])


def _statements(outcome: CommunityOutcome) -> Iterator[Statement]:
    file = outcome.scenario
    months = [list(days) for _, days in groupby(outcome.accounts, lambda a: a.day.date[:7])]
    firsts = [date.fromisoformat(days[0].day.date) for days in months]
    kwh = np.array([sum(map(_energy_kwh, days)) for days in months])
    bills = [bills_of(outcome.members, days) for days in months]
    is_synthetic = any("synthetic series" in note for note in outcome.notes)
    for row, (member, home) in enumerate(zip(outcome.members, file.homes, strict=True)):
        eur = np.array([[bill[member][key] for key in ("cost_alone", "cost")] for bill in bills])
        # So that the months' cents add up to the total's.
        cents = np.diff(round_cents(eur.cumsum(axis=0)), axis=0, prepend=0)
        figures = np.hstack([kwh[:, row], cents]).tolist()
        yield Statement(
            home.id,
            home.name or home.id,
            file.name,
            file.language,
            firsts[0],
            date.fromisoformat(outcome.accounts[-1].day.date),
            [Month(first, *own) for first, own in zip(firsts, figures, strict=True)],
            source="local",
            cups=home.cups,
            caveats=["synthetic"] if is_synthetic else [],
        )
