"""The IEEEG1 speed governor and steam turbine, on one shaft.

    speed ─ −K(1 + sT2)/(1 + sT1) ─ + setpoint ─ valve servo ─ T4 ─ T5 ─ T6 ─ T7

The servo has the time constant T3, and limits on its rate and position. The power is a weighted
sum of the four stages. Everything is per unit on the machine's rating.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Ieeeg1:
    """Times are in seconds, and rates in per unit a second, both positive."""

    gain: float
    t1: float
    t2: float
    t3: float
    stage_seconds: Sequence[float]
    fractions: Sequence[float]
    open_rate: float
    close_rate: float
    valve_min: float
    valve_max: float


def lag_weights(lag_seconds: float, step_seconds: float) -> tuple[float, float]:
    """The share of its gap to a held input that a lag closes by a step's end, and on average."""
    if lag_seconds == 0:
        return 1.0, 1.0
    by_end = -math.expm1(-step_seconds / lag_seconds)
    return by_end, 1 - by_end * lag_seconds / step_seconds


class Governor:
    """Starts at rest. Each block hands the next its mean over the step, which is second order."""

    def __init__(self, model: Ieeeg1, setpoint: float, step_seconds: float) -> None:
        self.power = self.valve = self._setpoint = setpoint
        self._model = model
        self._lagged_speed = 0.0
        self._speed_weights = lag_weights(model.t1, step_seconds)
        self._lead = model.t2 / model.t1 if model.t1 else 1.0
        self._servo = lag_weights(model.t3, step_seconds)[0]
        self._most_opening = model.open_rate * step_seconds
        self._most_closing = -model.close_rate * step_seconds
        self._flows = [setpoint] * len(model.fractions)
        # A stage with no lag repeats what comes before it, which therefore takes its fraction.
        fractions, weights, whole = [0.0], [], math.fsum(model.fractions)
        for seconds, fraction in zip(model.stage_seconds, model.fractions, strict=True):
            if seconds:
                fractions.append(0.0)
                weights.append(lag_weights(seconds, step_seconds))
            fractions[-1] += fraction / whole
        self._valve_fraction = fractions[0]
        self._stages = [(stage, fractions[stage + 1], *pair) for stage, pair in enumerate(weights)]

    def advance(self, speed: float) -> float:
        """Take a step, given the speed deviation at its middle. Returns its mean power."""
        model, before = self._model, self.valve
        by_end, on_average = self._speed_weights
        gap = speed - self._lagged_speed
        lagged = self._lagged_speed + on_average * gap
        self._lagged_speed += by_end * gap
        wanted = self._setpoint - model.gain * (lagged + self._lead * (speed - lagged))

        move = self._servo * (wanted - before)
        if move > self._most_opening:
            move = self._most_opening
        elif move < self._most_closing:
            move = self._most_closing
        valve = before + move
        if valve > model.valve_max:
            valve = model.valve_max
        elif valve < model.valve_min:
            valve = model.valve_min
        self.valve = valve

        flows, inflow = self._flows, (before + valve) / 2
        mean_power, end_power = self._valve_fraction * inflow, self._valve_fraction * valve
        for stage, fraction, by_end, on_average in self._stages:
            flow = flows[stage]
            gap = inflow - flow
            inflow = flow + on_average * gap
            flows[stage] = flow = flow + by_end * gap
            mean_power += fraction * inflow
            end_power += fraction * flow
        self.power = end_power
        return mean_power
