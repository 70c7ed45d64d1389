"""What a strategy may know, and when. Arrays have a row an hour and a column a member.

- A day's load and generation are forecast before noon of the day before, so from the days before
  that one. Within the day, the last hour's error in generation fades into the hours ahead.
- A day's prices are published the evening before: after its bids, and before its corrections.
- Activation is never known, and is not here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Floats, Ints

LEAD_HOURS = 2
BID_CLOCK_HOUR = 12
_SKY_MEMORY_HOURS = 4


@dataclass(frozen=True, eq=False)
class Days:
    """The hours of each local day, each hour's time on the clock, and which days are weekends."""

    hours: Sequence[range]
    clock_hour: Ints
    weekend: Sequence[bool]

    def by_clock(self, values: Floats) -> Floats:
        """A row a day, of 24 hours each. The hour that spring skips takes the next one's value."""
        rows = [
            day.start + np.searchsorted(self.clock_hour[day], np.arange(24)).clip(0, len(day) - 1)
            for day in self.hours
        ]
        return np.asarray(values[np.array(rows)])

    def by_hour(self, table: Floats) -> Floats:
        """The inverse of `by_clock`."""
        return table[self.day_of_hour(), self.clock_hour]

    def day_of_hour(self) -> Ints:
        return np.repeat(np.arange(len(self.hours)), [len(day) for day in self.hours])


@dataclass(frozen=True, eq=False)
class Outlook:
    """`sky_error` is the relative error of the hour before. The guesses are for day-ahead bids."""

    days: Days
    load_kwh: Floats
    generation_kwh: Floats
    sky_error: Floats
    buy_price: Floats
    pool_price: Floats
    buy_guess: Floats
    pool_guess: Floats

    def generation_seen(self, now: Ints | int, hours: Ints) -> Floats:
        """The generation of some hours, as expected at the start of hour `now`."""
        fade = np.exp(-(hours - now + 1) / _SKY_MEMORY_HOURS)[:, None]
        return np.asarray(self.generation_kwh[hours] * (1 + self.sky_error[now] * fade))

    def surplus_ahead(self, lead_hours: int) -> Floats:
        """Every hour's surplus, as expected that long before it starts."""
        hours = np.arange(len(self.load_kwh))
        return self.generation_seen(np.maximum(hours - lead_hours, 0), hours) - self.load_kwh


def make_outlook(
    days: Days,
    load_kwh: Floats,
    generation_kwh: Floats,
    buy_price: Floats,
    pool_price: Floats,
    history_days: int | None,
) -> Outlook:
    """Forecast by the mean of recent days. With None, load and sun are known, as published."""
    guesses = _last_like_day(days, buy_price), _last_like_day(days, pool_price)
    sky_error = np.zeros_like(generation_kwh)
    if history_days is None:
        return Outlook(days, load_kwh, generation_kwh, sky_error, buy_price, pool_price, *guesses)
    load, generation = (_recent_mean(days, kwh, history_days) for kwh in (load_kwh, generation_kwh))
    # An error at dawn or dusk says little about the sky.
    day_peak = days.by_clock(generation).max(axis=1)[days.day_of_hour()]
    scale = np.maximum(generation, day_peak / 4)
    error = (generation_kwh - generation) / np.where(scale > 0, scale, np.inf)
    sky_error[1:] = np.minimum(error[:-1], 1.0)
    return Outlook(days, load, generation, sky_error, buy_price, pool_price, *guesses)


def _recent_mean(days: Days, kwh: Floats, history_days: int) -> Floats:
    seen = days.by_clock(kwh)
    expected = np.zeros_like(seen)
    for day in range(2, len(seen)):
        expected[day] = seen[max(day - 1 - history_days, 0) : day - 1].mean(axis=0)
    return days.by_hour(expected)


def _last_like_day(days: Days, price: Floats) -> Floats:
    """The prices of the last weekday or weekend day. A run starts with its first day's known."""
    latest: dict[bool, int] = {}
    like = []
    for day, weekend in enumerate(days.weekend):
        like.append(latest.get(weekend, max(day - 1, 0)))
        latest[weekend] = day
    return days.by_hour(days.by_clock(price)[like])
