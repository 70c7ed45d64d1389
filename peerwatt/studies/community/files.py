"""What `--out` keeps of a community's run."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from peerwatt.files.calendars import find_zone, midnight
from peerwatt.market.community.coefficients import coefficient_rows, sharing_millionths
from peerwatt.results.files import prepare_folder, write_csv, write_json, write_text
from peerwatt.results.report import write_report
from peerwatt.studies.community.report import community_report
from peerwatt.studies.community.result import CommunityResult

_FEBRUARY_29 = slice(59 * 24, 60 * 24)


def write_files(folder: Path, result: CommunityResult) -> None:
    write_json(prepare_folder(folder) / "result.json", result.to_dict())
    write_table(folder / "days.csv", result.days)
    write_table(folder / "bills.csv", result.bills)
    write_table(folder / "community.csv", result.slots)
    write_table(folder / "members.csv", result.member_slots)
    write_table(folder / "trades.csv", result.trades)
    meters = prepare_folder(folder / "meters")
    metered_kwh = result.joined(lambda account: account.books.metered_kwh)
    times = _iso(result.index)
    for section, kwh in zip(result.scenario.homes, metered_kwh, strict=True):
        sides = {"consumption_kwh": np.maximum(kwh, 0), "export_kwh": np.maximum(-kwh, 0)}
        write_table(meters / f"{section.id}.csv", pd.DataFrame({"time": times} | sides))
    for year in sorted({day.year for day in result.calendar.dates[: len(result.accounts)]}):
        name = f"{result.scenario.cau or 'CAU'}_{year}.txt"
        write_text(folder / name, sharing_coefficients(result, year))
    write_report(folder, community_report(result))


def write_table(path: Path, table: pd.DataFrame) -> None:
    """With ISO times, and numbers to six decimals with no negative zero."""
    tidy = table.assign(**(table.select_dtypes("float").round(6) + 0.0))
    if "time" in table and table["time"].dtype.kind == "M":
        codes, times = pd.factorize(table["time"])
        tidy["time"] = _iso(pd.DatetimeIndex(times))[codes]
    write_csv(path, tidy)


def _iso(times: pd.DatetimeIndex) -> np.typing.NDArray[np.object_]:
    return np.array([time.isoformat() for time in times], dtype=object)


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
