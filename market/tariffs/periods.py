"""The tariff period of a clock time (CNMC Circular 3/2020, art. 7).

Times are numpy datetimes on the zone's own clock. Periods count from 0, so P1 is 0.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Zone = Literal["peninsula", "baleares", "canarias", "ceuta", "melilla"]
Times = NDArray[np.datetime64]
Indices = NDArray[np.intp]

TIMEZONES: dict[Zone, str] = {
    "peninsula": "Europe/Madrid",
    "baleares": "Europe/Madrid",
    "canarias": "Atlantic/Canary",
    "ceuta": "Africa/Ceuta",
    "melilla": "Africa/Ceuta",
}

# As month * 100 + day. Good Friday and regional holidays are working days.
_HOLIDAYS = (101, 106, 501, 815, 1012, 1101, 1206, 1208, 1225)
_VALLEY_END_HOUR = 8


class _Calendar(NamedTuple):
    three_period_peak: tuple[int, ...]
    six_period_peak: tuple[int, ...]
    # Months, to the period numbers of their peak hours and of the other hours of 08-24.
    seasons: dict[tuple[int, ...], tuple[int, int]]


_CALENDARS: dict[Zone, _Calendar] = {
    "peninsula": _Calendar(
        (*range(10, 14), *range(18, 22)),
        (*range(9, 14), *range(18, 22)),
        {(1, 2, 7, 12): (1, 2), (3, 11): (2, 3), (6, 8, 9): (3, 4), (4, 5, 10): (4, 5)},
    ),
    "baleares": _Calendar(
        (*range(10, 14), *range(18, 22)),
        (*range(10, 15), *range(18, 22)),
        {(6, 7, 8, 9): (1, 2), (5, 10): (2, 3), (1, 2, 12): (3, 4), (3, 4, 11): (4, 5)},
    ),
    "canarias": _Calendar(
        (*range(10, 14), *range(18, 22)),
        (*range(10, 15), *range(18, 22)),
        {(7, 8, 9, 10): (1, 3), (11, 12): (2, 3), (1, 2, 3): (2, 4), (4, 5, 6): (4, 5)},
    ),
    "ceuta": _Calendar(
        (*range(11, 15), *range(19, 23)),
        (*range(10, 15), *range(19, 23)),
        {(1, 2, 8, 9): (1, 4), (7, 10): (2, 3), (3, 11, 12): (2, 4), (4, 5, 6): (3, 5)},
    ),
    "melilla": _Calendar(
        (*range(11, 15), *range(19, 23)),
        (*range(10, 15), *range(19, 23)),
        {(1, 7, 8, 9): (1, 2), (2, 12): (2, 3), (6, 10, 11): (3, 4), (3, 4, 5): (4, 5)},
    ),
}


def _read_clock(times: Times) -> tuple[Indices, Indices, NDArray[np.bool_]]:
    """Each time's month (from 1) and hour, and whether it is valley."""
    days = times.astype("datetime64[D]")
    months = times.astype("datetime64[M]")
    month = months.astype(np.intp) % 12 + 1
    day_of_month = (days - months).astype(np.intp) + 1
    hour = (times.astype("datetime64[h]") - days).astype(np.intp)
    working = np.is_busday(days) & ~np.isin(month * 100 + day_of_month, _HOLIDAYS)
    return month, hour, ~working | (hour < _VALLEY_END_HOUR)


def two_periods(times: Times) -> Indices:
    """The power periods of 2.0TD, which are the same in every zone."""
    return _read_clock(times)[2].astype(np.intp)


def three_periods(times: Times, zone: Zone) -> Indices:
    """The energy periods of 2.0TD."""
    _, hour, valley = _read_clock(times)
    peak = np.isin(hour, _CALENDARS[zone].three_period_peak)
    return np.where(valley, 2, np.where(peak, 0, 1))


def _working_periods(zone: Zone) -> Indices:
    """A row for each month (from 1): the period of its peak hours, and of the rest of 08-24."""
    by_month = np.zeros((13, 2), dtype=np.intp)
    for months, numbers in _CALENDARS[zone].seasons.items():
        by_month[list(months)] = numbers
    return by_month - 1


def six_periods(times: Times, zone: Zone) -> Indices:
    """The power and energy periods of 3.0TD and 6.1TD to 6.4TD."""
    month, hour, valley = _read_clock(times)
    peak = np.isin(hour, _CALENDARS[zone].six_period_peak)
    return np.where(valley, 5, _working_periods(zone)[month, np.where(peak, 0, 1)])


def six_periods_in_season(dates: Times, zone: Zone) -> NDArray[np.bool_]:
    """A row for each date, working day or not, that marks the three periods of its season."""
    in_season = np.zeros((len(dates), 6), dtype=np.bool_)
    np.put_along_axis(in_season, _working_periods(zone)[_read_clock(dates)[0]], True, axis=1)
    in_season[:, 5] = True
    return in_season


def days_in_year(dates: Times) -> NDArray[np.float64]:
    years = dates.astype("datetime64[Y]")
    return np.asarray((years + 1).astype("datetime64[D]") - years).astype(np.float64)
