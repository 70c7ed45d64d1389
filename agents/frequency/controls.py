"""The three controls. Each maps a frequency deviation and its rate of change to a power.

Power is in the scenario's unit, and positive when injected. At nominal and steady frequency every
control returns the market's setpoint. None leaves the unit's power limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from peerwatt.market.limits import clip
from peerwatt.market.p2p.assets.ess import Storage
from peerwatt.market.p2p.assets.pv import Pv

# The market's dispatch is this close to a limit, as a share of the range, when it means the limit.
_AT_LIMIT = 1e-3


@dataclass(frozen=True, slots=True)
class Tuning:
    """One inverter's settings."""

    nominal_hz: float
    rating: float
    dead_band_hz: float
    # Per unit of power for each per unit of frequency: 20 is a droop of 5%.
    droop_gain: float
    inertia_seconds: float
    # The incentive (storage) or compensation (PV) for each Hz beyond the dead band.
    price_gain: float


@dataclass(frozen=True, slots=True)
class Unit:
    """A store or PV plant as the market left it."""

    tuning: Tuning
    stores: bool
    setpoint: float
    low: float
    high: float
    price: float
    # Power for each unit of price, once it has left a limit.
    elasticity: float
    # How far the price must fall before it leaves `high`, or rise before it leaves `low`.
    margin_down: float
    margin_up: float


def unit_of(asset: Pv | Storage, setpoint: float, price: float, tuning: Tuning) -> Unit:
    """Lay the asset's market curve through its setpoint.

    That is the curve itself when the asset was dispatched at `price`. When fees or its charge
    held it elsewhere, it still starts from where it is, with no jump.
    """
    if isinstance(asset, Storage):
        low, high, elasticity = -asset.p_charge, asset.p_discharge, asset.elasticity
        price_at_low = asset.current_value + low / elasticity
        price_at_high = asset.current_value + high / elasticity
    else:
        low, high, price_at_high = 0.0, asset.available, 0.0
        if asset.benefit > 0:
            elasticity = high**2 / (2 * asset.benefit)
        else:
            # Its market curve is a vertical step, which would chatter. It takes the droop's slope.
            per_hz = tuning.rating * tuning.droop_gain / tuning.nominal_hz
            elasticity = per_hz / tuning.price_gain if tuning.price_gain else 0.0
        price_at_low = price
    near = _AT_LIMIT * (high - low)
    return Unit(
        tuning,
        isinstance(asset, Storage),
        setpoint,
        low,
        high,
        price,
        elasticity,
        margin_down=max(price - price_at_high, 0.0) if setpoint >= high - near else 0.0,
        margin_up=max(price_at_low - price, 0.0) if setpoint <= low + near else 0.0,
    )


def beyond(value: float, below: float, above: float) -> float:
    """How far a value lies outside the band from −below to above."""
    return value - above if value > above else value + below if value < -below else 0.0


def price_signal(unit: Unit, deviation_hz: float) -> float:
    """What the deviation adds to the unit's price: λ_i for storage, and −λ_c for PV.

    The discount to storage stops where its energy is free.
    """
    band = unit.tuning.dead_band_hz
    signal = -unit.tuning.price_gain * beyond(deviation_hz, band, band)
    if signal >= 0:
        return signal if unit.stores else 0.0
    return clip(-unit.price, signal, 0.0) if unit.stores else signal


def price(unit: Unit, deviation_hz: float, rocof_hz_per_s: float) -> float:
    """Follow the market curve to the price that the deviation makes."""
    signal = beyond(price_signal(unit, deviation_hz), unit.margin_down, unit.margin_up)
    return clip(unit.setpoint + unit.elasticity * signal, unit.low, unit.high)


def droop(unit: Unit, deviation_hz: float, rocof_hz_per_s: float) -> float:
    """Droop beyond the dead band, and virtual inertia."""
    tuning = unit.tuning
    excess_hz = beyond(deviation_hz, tuning.dead_band_hz, tuning.dead_band_hz)
    answer_hz = tuning.droop_gain * excess_hz + 2 * tuning.inertia_seconds * rocof_hz_per_s
    return clip(unit.setpoint - tuning.rating * answer_hz / tuning.nominal_hz, unit.low, unit.high)


def none(unit: Unit, deviation_hz: float, rocof_hz_per_s: float) -> float:
    """Hold the setpoint."""
    return clip(unit.setpoint, unit.low, unit.high)


Control = Callable[[Unit, float, float], float]
CONTROLS: dict[str, Control] = {"price": price, "droop": droop, "none": none}


def filtered_rocof(before: float, change_hz: float, seconds: float, filter_seconds: float) -> float:
    """The rate of change through a first-order filter; exact for a straight line of any length."""
    return before - math.expm1(-seconds / filter_seconds) * (change_hz / seconds - before)
