import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.market.community.devices import Forecast, Home, Horizon, Storage
from peerwatt.market.community.merit import MeritOrder
from peerwatt.market.community.program import Request
from peerwatt.market.community.scheduler import Scheduler


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_the_move_is_that_of_the_linear_program(seed):
    random = np.random.default_rng(seed)
    away = [None, (480, 1020), (1320, 360)][random.integers(3)]
    power, trip = random.choice([1.0, 7.0]), 0.0 if away is None else random.choice([4.0, 14.0])
    v2g = random.integers(2)
    store = Storage(20, power, power * v2g, 0.2, 0.9, 0.5, 0.9, 0.95, away, trip)
    scheduler = Scheduler(Home("a", ev=store, import_kw=4, export_kw=3), Horizon.regular(60, 24))
    # No two prices are equal, so there is one best move.
    sell = random.uniform(0.01, 0.2, 24)
    buy = sell + random.uniform(0.001, 0.1, 24)
    load, sun, position = (
        random.uniform(0, 3, 24),
        random.uniform(0, 3, 24),
        random.normal(0, 2, 24),
    )
    slot, stored = int(random.integers(24)), random.uniform(2, 19.5)

    request = Request(Forecast(load, sun), {"ev": stored}, {}, slot, position)
    plan = scheduler.cheapest(request, buy, sell)
    available, net = scheduler.program.available["ev"], (load - sun)[slot:]
    merit = MeritOrder(store, available, buy, sell)
    flow = merit.flow_kwh(slot, stored, position[slot:] - net, -3 - net, 4 - net)
    if plan.shortfalls and available.charge_kwh[slot]:
        assert flow is None
    else:
        assert flow == pytest.approx(plan.flow_kwh["ev"][slot], abs=1e-6)
