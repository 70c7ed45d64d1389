import itertools
from dataclasses import asdict, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.market.community.devices import (
    Appliance,
    Forecast,
    Home,
    Horizon,
    Storage,
    availability,
)
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.program import Request
from peerwatt.market.community.scheduler import Scheduler

BATTERY = Storage(10, 2, 2, 0.1, 0.9, 0.5, 0.9, 0.8)
CAR = Storage(45, 7.4, 0, 0.2, 1, 0.5, 0.9, 0.95, away=(480, 1050), trip_kwh=9)
DAY = Horizon.regular(60, 24)


def request(load=0.0, pv=0.0, slots=24, **others):
    return Request(Forecast(np.zeros(slots) + load, np.zeros(slots) + pv), **others)


def cheapest(home, buy, sell, horizon=DAY, **others):
    zeros = np.zeros(horizon.slots)
    asked = request(slots=horizon.slots, **others)
    return Scheduler(home, horizon).cheapest(asked, zeros + buy, zeros + sell)


def assert_physical(home, horizon, asked, plan):
    assert not plan.fallback
    for name, store in home.stores.items():
        flow, can = plan.flow_kwh[name], availability(store, horizon)
        # One flow a slot explains the whole change in charge, so nothing went in and out at once.
        gain = np.where(flow > 0, flow * store.charge_efficiency, flow / store.discharge_efficiency)
        stored = store.start_kwh + np.cumsum(gain - can.trip_kwh)
        assert plan.stored_kwh[name] == pytest.approx(stored, abs=1e-4)
        assert (flow <= can.charge_kwh + 1e-6).all() and (-flow <= can.discharge_kwh + 1e-6).all()
        assert stored.min() >= store.soc_min * store.capacity_kwh - 1e-4
        assert stored.max() <= store.soc_max * store.capacity_kwh + 1e-4
        assert stored[-1] >= store.start_kwh - 1e-4
    assert (plan.generation_kwh <= asked.forecast.generation_kwh + 1e-9).all()
    assert plan.net_kwh.max() <= horizon.kwh(home.import_kw) + 1e-4
    assert plan.net_kwh.min() >= -horizon.kwh(home.export_kw) - 1e-4


def test_a_battery_moves_cheap_energy_to_the_dear_slot():
    plan = cheapest(Home("a", BATTERY), [0.1, 0.3], 0, Horizon.regular(60, 2), load=[0, 5])
    assert plan.net_kwh == pytest.approx([2, 5 - 2 * 0.9 * 0.8])


@pytest.mark.parametrize("step", [15, 30, 60])
def test_at_equal_cost_the_vehicle_charges_early(step):
    plan = cheapest(Home("a", ev=CAR), 0.2, 0.05, Horizon.regular(step, 1440 // step))
    at_full_power = 7.4 * step / 60 * np.arange(1, 1440 // step + 1)
    assert np.cumsum(plan.net_kwh) == pytest.approx(np.minimum(at_full_power, 9 / 0.9))


def test_only_a_v2g_vehicle_feeds_the_home_and_never_while_away():
    buy = np.where(np.arange(24) < 6, 0.05, 0.4)
    plain = cheapest(Home("a", ev=CAR), buy, 0, load=0.5)
    v2g = cheapest(Home("a", ev=replace(CAR, discharge_kw=7.4)), buy, 0, load=0.5)
    assert plain.flow_kwh["ev"].min() == 0
    assert v2g.flow_kwh["ev"][6:] == pytest.approx([-0.5] * 2 + [0] * 10 + [-0.5] * 6)


@pytest.mark.parametrize("battery", [None, BATTERY])
def test_pv_is_curtailed_rather_than_exported_at_a_loss(battery):
    sell = np.where(np.arange(24) < 12, -0.01, 0.05)
    plan = cheapest(Home("a", battery, export_kw=2.5), 0.2, sell, load=1, pv=4)
    assert plan.net_kwh == pytest.approx([0] * 12 + [-2.5] * 12)


def test_at_negative_prices_the_plan_is_the_best_of_all_one_way_plans():
    from scipy.optimize import linprog

    buy = np.array([-0.3, -0.1, -0.4, 0.2, -0.2])
    home, horizon = Home("a", replace(BATTERY, soc_start=0.85)), Horizon.regular(60, 5)
    plan = cheapest(home, buy, buy - 0.05, horizon, load=3)
    assert_physical(home, horizon, request(3, slots=5), plan)
    best = np.inf
    for charging in itertools.product([True, False], repeat=5):
        rise = np.tril(np.ones((5, 5))) * np.where(charging, 0.9, 1 / 0.8)
        limits = [(0, 2) if up else (-2, 0) for up in charging]
        room = [0.5] * 5 + [7.5] * 4 + [0]
        best = min(best, linprog(buy, np.vstack([rise, -rise]), room, bounds=limits).fun)
    assert buy @ plan.flow_kwh["battery"] == pytest.approx(best, abs=1e-4)


def test_appliances_take_the_best_starts_that_the_connection_allows():
    washer = Appliance("washer", (2.0, 1.0), 120, (480, 1080))
    dryer = Appliance("dryer", (2.5,), 90, (600, 1200))
    buy = 0.1 + 0.01 * np.abs(np.arange(24) - 12.3)
    plan = cheapest(Home("a", appliances=(washer, dryer), import_kw=3.6), buy, 0, load=0.3)
    costs = []
    for first, second in itertools.product(range(8, 17), range(10, 19)):
        net = np.full(24, 0.3)
        net[first : first + 2] += [2, 1]
        net[second : second + 2] += [2.5, 1.25]
        costs.append(buy @ net if net.max() <= 3.6 else np.inf)
    assert buy @ plan.net_kwh == pytest.approx(min(costs))
    assert not plan.shortfalls


def test_a_window_over_midnight_offers_both_ends_of_each_day():
    home = Home("a", appliances=(Appliance("dishwasher", (1.0,), 120, (22 * 60, 6 * 60)),))
    buy = np.concatenate([np.linspace(0.3, 0.1, 24), np.linspace(0.1, 0.3, 24)])
    assert cheapest(home, buy, 0, Horizon.regular(60, 48)).starts == {0: 22, 1: 24}


def test_a_trip_that_the_charger_cannot_cover_gives_the_nearest_plan_and_says_so():
    car = replace(CAR, charge_kw=2, trip_kwh=40)
    plan = cheapest(Home("H07", ev=car), 0.2, 0.05)
    assert plan.net_kwh == pytest.approx([2] * 8 + [0] * 10 + [2] * 6)
    assert [str(shortfall) for shortfall in plan.shortfalls] == [
        f"H07: ev: {40 - (22.5 + 16 * 0.9 - 9):.2f} kWh of the trip cannot be charged for",
        f"H07: ev: {22.5 - (9 + 12 * 0.9):.2f} kWh short of its closing charge",
    ]


def test_an_impossible_request_stays_solvable_in_the_negotiation():
    home = Home("a", ev=replace(CAR, charge_kw=2, trip_kwh=40), import_kw=3)
    scheduler, asked = Scheduler(home, DAY), request(load=np.where(np.arange(24) == 12, 5, 0.5))
    alone = scheduler.cheapest(asked, np.full(24, 0.2), np.zeros(24))
    plan = scheduler.nearest(asked, np.full(24, 0.1), np.zeros(24), 0.02)
    assert {shortfall.device for shortfall in alone.shortfalls} == {"connection", "ev"}
    assert not plan.fallback
    assert plan.net_kwh == pytest.approx(alone.net_kwh, abs=1e-4)


def test_a_cycle_longer_than_its_window_still_runs():
    home = Home("a", appliances=(Appliance("dryer", (2.0,), 180, (600, 720)),))
    plan = cheapest(home, 0.2, 0)
    assert plan.appliance_kwh[10:12] == pytest.approx([2, 2])
    assert str(plan.shortfalls[0]) == "a: dryer: 2.00 kWh falls outside its window"


def test_a_solve_out_of_time_returns_the_last_good_plan():
    scheduler = Scheduler(Home("a", BATTERY, CAR), DAY)
    buy = np.linspace(0.1, 0.4, 24)
    good = scheduler.cheapest(request(1), buy, buy / 2)
    scheduler.time_limit_s = 0
    late = scheduler.cheapest(request(2), buy[::-1], buy[::-1] / 2)
    assert late.fallback and not good.fallback
    assert late.flow_kwh["battery"] == pytest.approx(good.flow_kwh["battery"])


def test_with_no_good_plan_yet_the_vehicle_is_still_charged():
    home = Home("a", BATTERY, CAR, import_kw=5)
    buy = np.linspace(0.1, 0.4, 24)
    plan = Scheduler(home, DAY, time_limit_s=0).cheapest(request(1), buy, buy / 2)
    assert plan.fallback
    assert plan.flow_kwh["ev"][:4] == pytest.approx([4, 4, 2, 0])
    assert_physical(home, DAY, request(1), replace(plan, fallback=False))


def test_a_charge_outside_narrowed_limits_is_a_valid_start():
    narrow = replace(BATTERY, soc_min=0.4, soc_max=0.6)
    plan = cheapest(Home("a", narrow), 0.2, 0.1, stored_kwh={"battery": 1.0})
    assert plan.stored_kwh["battery"][-1] == pytest.approx(5)
    assert not plan.shortfalls


def test_within_the_day_the_battery_keeps_the_home_on_its_position():
    position = np.full(24, 1.0)
    load = np.where(np.arange(24) == 10, 1.8, 1.0)
    load[20] = 0
    others = {"first_slot": 10, "position_kwh": position, "end_kwh": {"battery": 4.9}}
    plan = cheapest(Home("a", BATTERY), 0.3, 0.01, load=load, **others)
    assert plan.net_kwh == pytest.approx([0] * 10 + [1] * 14)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([15, 30, 60]), st.sampled_from([-0.1, 0, 0.1]))
def test_plans_are_physical_at_any_prices(seed, step, level):
    random, slots = np.random.default_rng(seed), 240 // step
    horizon = Horizon.regular(step, slots, start_minute=360)
    car = replace(CAR, discharge_kw=7.4, trip_kwh=4)
    home = Home("a", BATTERY, car, import_kw=9, export_kw=4)
    asked = request(random.uniform(0, 0.5, slots), random.uniform(0, 2, slots), slots)
    buy = level + random.normal(0, 0.1, slots)
    sell = buy - random.uniform(0, 0.1, slots)
    scheduler = Scheduler(home, horizon)
    plan = scheduler.cheapest(asked, buy, sell)
    assert_physical(home, horizon, asked, plan)
    assert plan.net_kwh[sell < 0].min(initial=0) >= -1e-6
    assert_physical(home, horizon, asked, scheduler.nearest(asked, sell, plan.net_kwh + 1, 0.02))
    unmanaged = scheduler.unmanaged(asked).net_kwh
    if (sell >= 0).all():
        assert grid_cost(plan.net_kwh, buy, sell).sum() <= grid_cost(unmanaged, buy, sell).sum()


def test_a_home_survives_being_sent_as_plain_data():
    home = Home("a", BATTERY, CAR, (Appliance("washer", (2.0, 1.0), 120),), 5.75)
    assert Home.from_plain(msgpack.unpackb(msgpack.packb(asdict(home)))) == home
