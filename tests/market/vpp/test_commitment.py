"""The band that is sold the day before, and what it costs not to deliver it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerwatt.market.vpp.battery import Battery, Limits
from peerwatt.market.vpp.commitment import BandRule
from tests.market.vpp.plant import Plant, days, home


@pytest.mark.parametrize("strategy", ["published", "optimal"])
@pytest.mark.parametrize("history_days", [2, None])
def test_a_days_band_is_fixed_by_noon_of_the_day_before(strategy, history_days):
    plant = Plant.random(3, day_count=6, history_days=history_days)
    later = np.arange(144) >= 84
    changed = replace(plant, up=np.where(later, 1, plant.up), down=np.where(later, 0, plant.down))
    if history_days:
        changed = replace(changed, load=plant.load + 3 * later[:, None])
    one, other = plant.run(strategy), changed.run(strategy)
    assert_array_equal(one.committed_up_kw[:120], other.committed_up_kw[:120])
    assert_array_equal(one.committed_down_kw[:120], other.committed_down_kw[:120])
    assert (one.band_up_kw[96:120] != other.band_up_kw[96:120]).any()
    assert (one.committed_up_kw[120:] != other.committed_up_kw[120:]).any()


@pytest.mark.parametrize("penalty", [1.1, 1.5, 3, 50])
def test_no_other_band_would_have_earned_more_on_the_days_seen(penalty):
    able_kw = np.random.default_rng(0).uniform(0, 1, (240, 2, 1))
    sold_kw = BandRule(penalty).commit([Battery(home(), Limits())], days(10), 9, able_kw)
    seen_kw = able_kw[24:192].reshape(7, 24, 2, 1)

    def income(band_kw):
        return (band_kw - penalty * np.maximum(band_kw - seen_kw, 0)).sum(axis=0)

    best = np.max([income(band_kw) for band_kw in np.linspace(0, 1, 201)], axis=0)
    assert (income(sold_kw) >= best - 1e-12).all()


def test_a_band_that_cannot_be_delivered_is_charged_and_then_no_longer_sold():
    plant = Plant.still([home(export_kw=0.25)], day_count=3).without("off_peak", "day_ahead")
    done = plant.run()
    assert_allclose(done.committed_up_kw[:, 0], [1] * 48 + [0.25] * 24)
    income = plant.settle(done).community_eur["reserve"]
    assert_allclose(income, [0.02 * (2 - 1.5 * 0.75)] * 48 + [0.02 * 1.25] * 24)


def test_only_the_band_that_was_sold_is_called():
    plant = Plant.random(8, day_count=8)
    done = plant.run()
    assert (done.committed_up_kw[:, 0] < 0.3).any()
    assert (done.up_kwh <= done.committed_up_kw * plant.up[:, None]).all()
    assert (done.down_kwh <= done.committed_down_kw * plant.down[:, None]).all()


def test_each_band_holds_back_its_own_charge_and_power():
    battery = Battery(home(power_kw=5), Limits(band=0.3, band_down=0.05))
    assert (battery.floor_kwh, battery.ceiling_kwh) == pytest.approx((3.5, 8.5))
    assert (battery.discharge_kw, battery.charge_kw) == pytest.approx((2, 4.5))
    assert battery.bands(5, 0) == pytest.approx((3, 0.5))


def test_bands_that_overfill_the_battery_shrink_together():
    battery = Battery(home(), Limits(band=0.9, band_down=0.45))
    assert (battery.band_up_kw, battery.band_down_kw) == pytest.approx((6, 3))
    assert battery.floor_kwh == pytest.approx(battery.ceiling_kwh)
