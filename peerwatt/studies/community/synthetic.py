"""Made-up load, sun, wind and prices, in the likeness of southern Spain. None of it is measured.

A day's values depend on its date and the seed alone, so any run that includes a day sees the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.studies.community.calendar import Calendar

_HOURS = (np.arange(96) + 0.5) / 4
_LATITUDE = math.radians(38.9)
_TILT = math.radians(30)
_SOLAR_NOON_HOUR = 13.8
_HABITS, _LOAD, _CLOUD, _WIND, _PRICE = range(5)


def load_kwh(calendar: Calendar, annual_kwh: float, seed: int) -> Floats:
    habits = np.random.default_rng([_HABITS, seed])
    peak_hours = np.array([8.0, 14.3, 21.2]) + habits.normal(0, 0.7, 3)
    peak_sizes = np.array([0.7, 0.9, 1.5]) * habits.uniform(0.5, 1.5, 3)

    def day_kw(day: date) -> Floats:
        random = np.random.default_rng([_LOAD, seed, day.toordinal()])
        lie_in = np.array([1.5 if day.weekday() >= 5 else 0.0, 0, 0])
        hours = peak_hours + lie_in + random.normal(0, 0.4, 3)
        shape = 0.45 + sum(s * _bump(h, 1.4) for s, h in zip(peak_sizes, hours, strict=True))
        # Heating in January, and cooling in July.
        season = 1 + 0.18 * math.cos(2 * _year_angle(day) - 0.7)
        noise = np.exp(np.repeat(random.normal(-0.045, 0.3, 48), 2))
        return np.asarray(shape / np.mean(shape) * season * noise * annual_kwh / 8760)

    return _mean_by_slot(calendar, day_kw) * calendar.step_minutes / 60


def pv_kwh(calendar: Calendar, kwp: float, seed: int) -> Floats:
    return _mean_by_slot(calendar, lambda day: _sun(day, seed)) * kwp * calendar.step_minutes / 60


def wind_kwh(calendar: Calendar, rated_kw: float, seed: int) -> Floats:
    def day_kw(day: date) -> Floats:
        levels = [_weather(_WIND, day + timedelta(days=ahead), seed) for ahead in (0, 1)]
        gusts = np.random.default_rng([_WIND, seed, day.toordinal(), 1]).normal(0, 0.7, 9)
        speed = 6.5 + 2.5 * np.interp(_HOURS, [0, 24], levels)
        speed += np.interp(_HOURS, np.linspace(0, 24, 9), gusts)
        return np.asarray(np.clip((speed**3 - 3**3) / (11**3 - 3**3), 0, 1) * rated_kw)

    return _mean_by_slot(calendar, day_kw) * calendar.step_minutes / 60


def sell_price(calendar: Calendar, seed: int) -> Floats:
    """A pool price in EUR/kWh, which sunny weekends push below zero."""
    return _mean_by_slot(calendar, lambda day: _pool(day, seed))


def buy_price(calendar: Calendar, seed: int) -> Floats:
    """The pool price with losses, and a toll in three periods."""
    weekday_toll = np.repeat([0.03, 0.055, 0.1, 0.055, 0.1, 0.055], [32, 8, 16, 16, 16, 8])

    def day_price(day: date) -> Floats:
        return 1.1 * _pool(day, seed) + (weekday_toll if day.weekday() < 5 else 0.03)

    return _mean_by_slot(calendar, day_price)


def _pool(day: date, seed: int) -> Floats:
    level = 0.095 + 0.015 * _weather(_PRICE, day, seed)
    solar_dip = (0.085 if day.weekday() < 5 else 0.13) * _sun(day, seed)
    price = level + 0.02 * _bump(8, 1.5) + 0.04 * _bump(21, 1.8) - 0.015 * _bump(4, 2) - solar_dip
    return np.repeat(np.maximum(price.reshape(24, 4).mean(axis=1), -0.005).round(5), 4)


def _sun(day: date, seed: int) -> Floats:
    """The output of 1 kWp that faces south, in kW."""
    declination = -math.radians(23.44) * math.cos(_year_angle(day) + 0.17)
    hour_angle = np.radians(15 * (_HOURS - _SOLAR_NOON_HOUR))

    def facing(latitude: float) -> Floats:
        level = math.sin(latitude) * math.sin(declination)
        swing = math.cos(latitude) * math.cos(declination)
        return np.asarray(np.maximum(level + swing * np.cos(hour_angle), 0))

    clear = 0.85 * facing(_LATITUDE - _TILT) * (1 - np.exp(-6 * facing(_LATITUDE)))
    cloud = 0.12 + 0.12 * math.cos(_year_angle(day)) + 0.25 * _weather(_CLOUD, day, seed)
    patches = np.random.default_rng([_CLOUD, seed, day.toordinal(), 1]).uniform(0.5, 1.5, 13)
    shade = np.clip(cloud * np.interp(_HOURS, np.linspace(0, 24, 13), patches), 0, 0.9)
    return np.asarray(clear * (1 - shade))


def _weather(stream: int, day: date, seed: int) -> float:
    """A standard normal number that stays alike for a few days."""
    draws = [np.random.default_rng([stream, seed, day.toordinal() - i]).normal() for i in range(3)]
    return float(sum(draws) / math.sqrt(3))


def _year_angle(day: date) -> float:
    return 2 * math.pi * day.timetuple().tm_yday / 365


def _bump(hour: float, width_hours: float) -> Floats:
    distance = (_HOURS - hour + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width_hours) ** 2)


def _mean_by_slot(calendar: Calendar, by_quarter_hour: Callable[[date], Floats]) -> Floats:
    fine = calendar if calendar.step_minutes == 15 else replace(calendar, step_minutes=15)
    quarters = fine.horizon.clock_minutes // 15
    days = zip(fine.dates, fine.day_slices, strict=True)
    values = np.concatenate([by_quarter_hour(day)[quarters[slots]] for day, slots in days])
    return np.asarray(values.reshape(-1, calendar.step_minutes // 15).mean(axis=1))
