"""Market periods. They count from 1 through the day in Spain, whatever the clock does."""

import re
from datetime import date, datetime, timedelta

from peerwatt.files.calendars import MADRID, day_length, midnight

_LABEL = re.compile(r"H?(\d{1,3})(?:[.,]0+)?(?:Q([1-4]))?", re.IGNORECASE)


def period_count(day: date, step_minutes: int) -> int:
    return day_length(day, MADRID) // timedelta(minutes=step_minutes)


def period_start(day: date, period: int, step_minutes: int) -> datetime:
    elapsed = timedelta(minutes=(period - 1) * step_minutes)
    return (midnight(day, MADRID) + elapsed).astimezone(MADRID)


def parse_period(label: str) -> int | None:
    """`7`, `H7` or `H2Q3`."""
    found = _LABEL.fullmatch(label.strip())
    if not found or int(found[1]) == 0:
        return None
    return (int(found[1]) - 1) * 4 + int(found[2]) if found[2] else int(found[1])


def number_periods(day: date, labels: list[str]) -> tuple[list[int], int]:
    """The periods that a day's labels stand for, 0 where there is none, and their minutes."""
    periods = [parse_period(label) or 0 for label in labels]
    quarters = any("Q" in label.upper() for label in labels) or len(set(periods) - {0}) > 26
    per_hour = 4 if quarters else 1
    hours = {(period - 1) // per_hour + 1 for period in periods}
    if period_count(day, 60) == 23 and {2, 24} <= hours and 3 not in hours:
        # Labelled by the clock, which skips the third hour.
        periods = [period - per_hour * (period > 2 * per_hour) for period in periods]
    count = period_count(day, 60 // per_hour)
    return [period if period <= count else 0 for period in periods], 60 // per_hour
