import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.agents.frequency.controls import CONTROLS, Tuning, droop, price, unit_of
from peerwatt.market.p2p.assets.ess import Storage
from peerwatt.market.p2p.assets.pv import Pv

STORE, PV = Storage(0.2, 0.2, 0.3, 3), Pv(0.3, 0.3)


def unit(asset, at_price, setpoint=None):
    tuning = Tuning(60, 0.3, 0.03, 20, 3.5, 3.5 if isinstance(asset, Storage) else 1.5)
    dispatched = asset.ramps(1)[0].power(at_price)
    return unit_of(asset, dispatched if setpoint is None else setpoint, at_price, tuning)


@given(st.floats(0.01, 1), st.floats(-3, 3))
def test_price_control_is_the_published_rule(at_price, deviation):
    d = max(deviation - 0.03, 0) + min(deviation + 0.03, 0)
    stored = 3 * (at_price + max(-3.5 * d, -at_price) - 0.3)
    assert price(unit(STORE, at_price), deviation, 0) == pytest.approx(
        min(max(stored, -0.2), 0.2), abs=1e-3
    )
    solar = (2 + at_price - 1.5 * max(d, 0)) / (2 * 0.3 / 0.3**2)
    assert price(unit(PV, at_price), deviation, 0) == pytest.approx(min(max(solar, 0), 0.3))


def test_droop_is_the_published_rule():
    expected = -0.3 * (20 * -0.47 / 60 + 2 * 3.5 * 0.2 / 60)
    assert droop(unit(STORE, 0.3), -0.5, 0.2) == pytest.approx(expected)


@given(
    st.sampled_from(sorted(CONTROLS)),
    st.sampled_from([STORE, PV, Pv(0.3), Pv(0.0, 1.0)]),
    st.floats(-5, 5),
    st.floats(0, 1),
    st.floats(-9, 9),
    st.floats(0, 1),
)
def test_each_starts_at_the_setpoint_and_opposes_the_deviation_within_limits(
    name, asset, at_price, position, deviation, more
):
    ramp, control = asset.ramps(1)[0], CONTROLS[name]
    one = unit(asset, at_price, min(ramp.low + position * (ramp.high - ramp.low), ramp.high))
    assert control(one, 0.029, 0) == control(one, -0.029, 0) == one.setpoint
    assert ramp.low <= control(one, deviation + more, 0) <= control(one, deviation, 0) <= ramp.high


def test_pv_without_a_benefit_is_curtailed_along_the_droop():
    assert price(unit(Pv(0.3), 0.3), 0.23, 0) == pytest.approx(0.3)
    assert price(unit(Pv(0.3), 0.3), 0.83, 0) == pytest.approx(0.3 * (1 - 20 * 0.6 / 60))
