"""Forecasts from the past alone: recent days repeat, and the latest error fades."""

from collections.abc import Sequence

import numpy as np

from peerwatt.market.community.devices import DAY_MINUTES, Floats, Forecast, Horizon

# A kettle is soon over; a cloudy sky stays.
_LOAD_MEMORY_MINUTES, _SKY_MEMORY_MINUTES = 60, 240


def persistence(past: Sequence[tuple[Horizon, Forecast]], day: Horizon) -> Forecast:
    """The mean of past days at the same clock times. With no past, nothing is expected."""
    load_kwh, generation_kwh = np.zeros(day.slots), np.zeros(day.slots)
    for horizon, seen in past:
        load_kwh += _by_clock(horizon, seen.load_kwh, day) / len(past)
        generation_kwh += _by_clock(horizon, seen.generation_kwh, day) / len(past)
    return Forecast(load_kwh, generation_kwh)


def _by_clock(horizon: Horizon, kwh: Floats, day: Horizon) -> Floats:
    if horizon.slots == day.slots == DAY_MINUTES // day.step_minutes:
        return kwh
    minutes, first = np.unique(horizon.clock_minutes, return_index=True)
    return np.asarray(np.interp(day.clock_minutes, minutes, kwh[first]))


def corrected(
    forecast: Forecast, step_minutes: int, slot: int, load_kwh: float, generation_kwh: float
) -> Forecast:
    """The forecast from `slot` on, once that slot's real load and generation are known."""
    minutes_ahead = np.maximum(np.arange(len(forecast.load_kwh)) - slot, 0) * step_minutes
    load_error = load_kwh - forecast.load_kwh[slot]
    load = forecast.load_kwh + load_error * np.exp(-minutes_ahead / _LOAD_MEMORY_MINUTES)
    # An error scales with the sun, so it cannot make power at night; dawn's tells little.
    scale = max(forecast.generation_kwh[slot], forecast.generation_kwh.max() / 4)
    generation = forecast.generation_kwh.copy()
    if scale > 0:
        error = min((generation_kwh - generation[slot]) / scale, 1.0)
        generation *= 1 + error * np.exp(-minutes_ahead / _SKY_MEMORY_MINUTES)
    generation[slot] = generation_kwh
    return Forecast(np.maximum(load, 0), generation)
