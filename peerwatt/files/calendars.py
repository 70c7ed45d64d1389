"""Time zones, and local days of 23, 24 or 25 hours."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from peerwatt.errors import InputError

MADRID = ZoneInfo("Europe/Madrid")


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise InputError(
        f"unknown timezone {name!r:.60}. Use a name such as Europe/Madrid, America/Bogota or UTC"
    )


def midnight(day: date, zone: tzinfo) -> datetime:
    """The day's first instant, even where the clocks change at midnight.

    It is in UTC, so that sums and differences count real time.
    """
    return datetime.combine(day, time(), zone).astimezone(UTC)


def day_length(day: date, zone: tzinfo) -> timedelta:
    return midnight(day + timedelta(days=1), zone) - midnight(day, zone)
