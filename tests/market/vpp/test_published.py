"""Each published rule, on an hour that can be worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from peerwatt.market.vpp.operation import SWITCH_NAMES, Order
from peerwatt.market.vpp.settlement import shared_kwh
from tests.market.vpp.plant import Plant, home

NOON = 12


def order(plant, stored_kwh, hour=NOON):
    nothing = [0.0] * len(stored_kwh)
    return plant.strategy().correct(hour, stored_kwh, Order(nothing, nothing, nothing))


def shared(meters, lent=(0, 0, 0), sharing=True):
    return shared_kwh(np.array([meters], float), np.array([lent], float), np.array([sharing]))[0]


@pytest.mark.parametrize("meters", [[1, 2, 0], [-1, -2, -3]])
def test_if_all_are_short_or_all_are_long_it_goes_to_the_market(meters):
    assert_allclose(shared(meters), 0)


def test_surpluses_cover_deficits_pro_rata():
    assert_allclose(shared([1, 3, -2]), [0.5, 1.5, -2])
    assert_allclose(shared([2, -2, -6]), [2, -0.5, -1.5])


def test_without_sharing_only_what_is_lent_changes_hands():
    assert_allclose(shared([4, -1, -2], sharing=False), 0)
    assert_allclose(shared([4, -1, -2], lent=[0, -1, 0], sharing=False), [1, -1, 0])
    assert_allclose(shared([4, 1, -2], lent=[0, 1, 0], sharing=False), [0, 1, -1])


@pytest.mark.parametrize(("deficit_kwh", "part"), [(5.0, 1.0), (0.9, 0.5)])
def test_full_batteries_lend_down_to_70_percent(deficit_kwh, part):
    plant = Plant.still([home(), home(), home(), home(0)]).without("work_point")
    plant.load[NOON, 3] = deficit_kwh
    lent = [-1.35 * part, -0.45 * part, 0]
    assert_allclose(order(plant, [8.5, 7.5, 6.0, 0]).meter_kwh, [*lent, deficit_kwh])


def test_a_battery_whose_own_day_is_not_covered_lends_nothing():
    plant = Plant.still([home(), home(), home(0)]).without("work_point")
    plant.load[NOON, 2] = 5
    plant.load[20, :2] = 4.9, 5.0  # From 70% down to 15%, a battery gives 4.95 kWh.
    assert_allclose(order(plant, [8.0, 8.0, 0]).lent_kwh, [-0.9, 0, 0])


def test_batteries_under_30_percent_take_the_surplus_that_deficits_leave():
    plant = Plant.still([home(), home(), home(0), home(0)]).without("work_point")
    plant.generation[NOON, 2], plant.load[NOON, 3] = 1.5, 1.0
    assert_allclose(order(plant, [2.1, 4.0, 0, 0]).flow_kwh, [0.5, 0, 0, 0])
    plant.generation[NOON, 2] = 9
    assert_allclose(order(plant, [2.1, 4.0, 0, 0]).flow_kwh, [1.0, 0, 0, 0])


def test_bids_assume_35_percent_and_50_on_the_first_day():
    plant = Plant.still([home()], day_count=2)
    plant.load[:] = 1
    bids = plant.run().bid_kwh.reshape(2, 24).sum(axis=1)
    assert_allclose(bids, [24 - 3.5 * 0.9, 24 - 2.0 * 0.9])


def test_off_peak_buying_reaches_55_percent_by_7_in_the_cheapest_hours():
    plant = Plant.still([home()], day_count=2).without("work_point")
    plant.load[20], plant.load[24:] = 3.15, 0.2
    plant.buy[[25, 27, 28, 38]] = 0.1, 0.12, 0.11, 0.01
    done = plant.run()
    assert done.stored_kwh[23, 0] == pytest.approx(5.5 - 3.15 / 0.9)
    assert done.stored_kwh[30, 0] == pytest.approx(5.5)
    assert np.flatnonzero(done.flow_kwh[24:, 0] > 0).tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    ("stored_kwh", "hour", "end_kwh"),
    [(8.4, 23, 7.0), (8.4, 0, 8.0), (1.6, 0, 3.0), (1.6, 23, 2.0), (5.0, 23, 5.0)],
)
def test_work_point_control_trades_further_at_a_better_price(stored_kwh, hour, end_kwh):
    plant = Plant.still([home(), home()]).without("off_peak")
    plant.buy[:] = np.linspace(0.1, 0.3, 24)
    flows = order(plant, [stored_kwh] * 2, hour).flow_kwh
    assert plant.batteries[0].stored_after(stored_kwh, flows[0]) == pytest.approx(end_kwh)


def test_intraday_buys_back_what_activation_took_three_hours_before():
    plant = Plant.still([home(soc_start=0.15)]).without("off_peak", "work_point")
    plant.up[5] = 0.45 / 0.9
    done = plant.run()
    assert done.stored_kwh[5:9, 0] == pytest.approx([1.0, 1.0, 1.0, 1.5])
    settled = plant.settle(done).community_eur
    assert settled["intraday"][8] == pytest.approx(-0.5 / 0.9 * 0.2 * 1.05)


def test_reserve_income_is_both_energies_and_both_bands():
    plant = Plant.still([home()]).without("off_peak")
    plant.up[3], plant.down[9] = 0.5, 0.25
    income = plant.settle(plant.run()).community_eur["reserve"].sum()
    assert income == pytest.approx(0.5 * 0.11 + 0.25 * 0.04 + 24 * 2 * 0.02)


def test_purchases_cost_pvpc_sales_earn_the_pool_and_sharing_pays_the_toll():
    plant = Plant.still([home(0), home(0)])
    plant.load[[10, 11], 0], plant.generation[[10, 11], 1] = [3, 1], [1, 2]
    settled = plant.settle(plant.run())
    assert_allclose(settled.community_eur["day_ahead"][10:12], [-2 * 0.2, 0.05])
    assert_allclose(settled.community_eur["sharing"][10:12], -0.088)
    gain = (0.2 - 0.05 - 0.088) / 2
    assert_allclose(settled.members_eur["sharing"][10], [-0.2 + gain, 0.05 + gain])


def test_without_sharing_an_export_does_not_offset_an_import():
    plant = Plant.still([home(0), home(0)]).without("sharing")
    plant.load[10, 0] = plant.generation[10, 1] = 1
    settled = plant.settle(plant.run())
    assert sum(settled.community_eur.values()).sum() == pytest.approx(0.05 - 0.2)


@pytest.mark.parametrize("part", SWITCH_NAMES)
def test_each_part_can_be_switched_off(part):
    def balances(plant):
        settled = plant.settle(plant.run()).community_eur
        return {source: eur.sum() for source, eur in settled.items()}

    plant = Plant.random(7)
    full, less = balances(plant), balances(plant.without(part))
    assert abs(sum(full.values()) - sum(less.values())) > 1e-3
    if source := {"day_ahead": "day_ahead", "afrr": "reserve"}.get(part):
        assert less[source] == 0
    assert balances(plant.without(part, "intraday", "off_peak", "work_point"))["intraday"] == 0
