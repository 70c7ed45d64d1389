from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from peerwatt.market.frequency.governor import Governor, Ieeeg1

STEAM = Ieeeg1(25, 0.2, 0.15, 0.1, (0.1, 7, 5, 5), (0.3, 0.25, 0.3, 0.15), 0.3, 0.2, 0.1, 0.9)
STEP = 0.01


def run(governor, speed, seconds):
    rows = []
    for _ in range(round(seconds / STEP)):
        governor.advance(speed)
        rows.append((governor.power, governor.valve))
    return np.array(rows).T


@pytest.mark.parametrize("model", [STEAM, replace(STEAM, t1=0, t2=0, stage_seconds=(0.3, 0, 8, 0))])
def test_a_small_step_follows_the_transfer_function(model):
    powers, _ = run(Governor(model, 0.5, STEP), 0.0005, 30)
    times = np.arange(len(powers) + 1) * STEP
    denominator, expected = np.polymul([model.t1, 1], [model.t3, 1]), 0
    for lag, fraction in zip(model.stage_seconds, model.fractions, strict=True):
        denominator = np.trim_zeros(np.polymul(denominator, [lag, 1]), "f")
        numerator = np.trim_zeros([model.t2, 1], "f")
        expected += fraction * signal.step((numerator, denominator), T=times)[1]
    assert (0.5 - powers) / (25 * 0.0005) == pytest.approx(expected[1:], abs=2e-4)


def test_the_valve_keeps_its_rates_and_stops_and_does_not_wind_up():
    governor = Governor(STEAM, 0.5, STEP)
    _, valve = run(governor, -0.1, 20)
    assert valve[99] == pytest.approx(0.5 + 0.3)
    assert valve.max() == valve[-1] == 0.9
    _, valve = run(governor, 0.1, 20)
    assert valve[99] == pytest.approx(0.9 - 0.2)
    assert valve.min() == valve[-1] == 0.1
