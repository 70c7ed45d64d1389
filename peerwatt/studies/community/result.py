"""What a run of a community gives, and the files that `--out` keeps of it."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from peerwatt.files.calendars import find_zone, midnight
from peerwatt.market.community.coefficients import coefficient_rows, sharing_millionths
from peerwatt.results.base import Result
from peerwatt.results.files import Json, prepare_folder, tidy, write_csv, write_text
from peerwatt.results.report import Report, Table
from peerwatt.studies.community.accounts import DayAccount
from peerwatt.studies.community.outcome import CommunityOutcome, bills_of, indicators_of
from peerwatt.studies.community.report import community_report
from peerwatt.studies.community.tables import bills, indicators

RESULT_FORMAT = 1
_FEBRUARY_29 = slice(59 * 24, 60 * 24)


class CommunityResult(Result, CommunityOutcome):
    """The days run so far. Money is EUR, energy is kWh and positive when bought."""

    def to_dict(self) -> Json:
        file = self.scenario
        return {
            "format": RESULT_FORMAT,
            "name": file.name,
            "pricing": file.pricing,
            "coordination": file.coordination,
            "forecast": file.forecast,
            "guarantee": file.guarantee,
            "runtime": self.runtime,
            "seconds": round(self.seconds, 3),
            "agents": {name: {"pid": pid} for name, pid in self.pids.items()},
            "faults": list(self.faults),
            "notes": list(self.notes),
            "total": {**self.total, "members": bills_of(self.members, self.accounts)},
            "days": [self._day(account) for account in self.accounts],
        }

    def _day(self, account: DayAccount) -> Json:
        missed = [not row.all() for row in account.books.present]
        return {
            "date": account.day.date,
            "slots": account.day.slots,
            **indicators_of([account]),
            "absent": [m for m, absent in zip(self.members, missed, strict=True) if absent],
            "warnings": account.problems,
            "members": bills_of(self.members, [account]),
        }

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "days": self.days,
            "bills": self.bills,
            "community": self.slots,
            "members": self.member_slots,
            "trades": self.trades,
        }

    def report(self) -> Report:
        return community_report(self)

    def for_terminal(self) -> Iterator[Table]:
        yield from (bills(self), indicators(self))

    def _write_tables(self, folder: Path) -> None:
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", tidy(table))
        meters = prepare_folder(folder / "meters")
        metered_kwh = self.joined(lambda account: account.books.metered_kwh)
        times = [time.isoformat() for time in self.index]
        for home, kwh in zip(self.scenario.homes, metered_kwh, strict=True):
            sides = {"consumption_kwh": np.maximum(kwh, 0), "export_kwh": np.maximum(-kwh, 0)}
            write_csv(meters / f"{home.id}.csv", tidy(pd.DataFrame({"time": times} | sides)))
        for year in sorted({day.year for day in self.calendar.dates[: len(self.accounts)]}):
            name = f"{self.scenario.cau or 'CAU'}_{year}.txt"
            write_text(folder / name, sharing_coefficients(self, year))

    def _headline(self) -> str:
        return f"{self.title}, {len(self.members)} members"


def sharing_coefficients(result: CommunityResult, year: int) -> str:
    """The distributor's file. A member's id stands in for a `cups` that the scenario lacks."""
    zone, hour = find_zone(result.calendar.timezone), pd.Timedelta(hours=1)
    start, end = midnight(date(year, 1, 1), zone), midnight(date(year + 1, 1, 1), zone)
    bought_kwh = np.zeros(((end - start) // hour, len(result.members)))
    hours = np.asarray((result.index - start) // hour)
    inside = (hours >= 0) & (hours < len(bought_kwh))
    metered_kwh = result.joined(lambda account: account.books.metered_kwh)
    np.add.at(bought_kwh, hours[inside], np.maximum(metered_kwh.T[inside], 0))
    if len(bought_kwh) > 8760:
        bought_kwh = np.delete(bought_kwh, _FEBRUARY_29, axis=0)
    codes = [home.cups or home.id for home in result.scenario.homes]
    return "\n".join(coefficient_rows(codes, sharing_millionths(bought_kwh))) + "\n"
