import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.market.p2p.assets.ess import Storage
from peerwatt.market.p2p.assets.generator import Generator
from peerwatt.market.p2p.assets.grid import Grid
from peerwatt.market.p2p.assets.load import Load
from peerwatt.market.p2p.assets.pv import Pv
from peerwatt.market.p2p.curve import Curve
from peerwatt.market.p2p.response import marginal_price, offers_at
from peerwatt.market.p2p.topology import components, grouped


def injection(asset, price):
    return Curve([asset], 0.25, 1000.0).power_at(price)


@pytest.mark.parametrize(
    ("asset", "price", "expected"),
    [
        (Generator(10, 1, 0.5, 2), 4, 4),
        (Generator(10, 1, 0.5, 2), -50, 1),
        (Generator(10, 1, 0.5, 2), 50, 10),
        (Generator(10, cost_b=3), 2.999, 0),
        (Generator(10, cost_b=3), 3.001, 10),
        (Generator(30, 5, cost_points=[[0, 0], [10, 20], [20, 70]]), 1, 5),
        (Generator(30, 5, cost_points=[[0, 0], [10, 20], [20, 70]]), 3, 10),
        (Generator(30, 5, cost_points=[[0, 0], [10, 20], [20, 70]]), 6, 30),
        (Load(4), 999, -4),
        (Load(4, 1, 2, 10), 5, -2.5),
        (Load(4, 1, 2, 10), 500, -1),
        (Pv(0.3, 0.3), 0.1, 0.3),
        (Pv(0.3, 0.3), -1, 0.15),
        (Pv(0.0, 0.3), 5, 0),
        (Storage(0.2, 0.2, 0.26, 3), 0.28, 0.06),
        (Storage(1, 1, 0.26, 3, capacity=1, soc=1), 0, 0),
        (Storage(1, 1, 0.26, 3, capacity=1, soc=0), 9, 0),
        (Storage(1, 1, 0.3, 3, capacity=10, soc=0.9, value_slope=0.1), 0.26, 0),
        (Grid(0.3, 0.1, 5), 0.2, 0),
        (Grid(0.3, 0.1, 5), 0.31, 5),
        (Grid(0.3, 0.1, 5), 0.09, -5),
    ],
)
def test_price_response(asset, price, expected):
    assert injection(asset, price) == pytest.approx(expected, abs=1e-12)


def test_a_store_reaches_its_limits_exactly_and_never_overshoots():
    store = Storage(9, 9, 1, 1, 2, 0.5, 0.1, 0.9, charge_efficiency=0.8, discharge_efficiency=0.5)
    low, high = store.limits(0.5)
    assert (low, high) == pytest.approx((-2.0, 0.8))
    assert store.after(low, 0.5).soc == pytest.approx(0.9)
    assert store.after(high / 2, 0.5).soc == pytest.approx(0.3)


def test_a_microgrid_uses_its_own_supply_before_it_sheds():
    curve = Curve([Load(1.0), Pv(0.3), Storage(0.2, 0.2, 0.26, 3)], 0.25, 10)
    powers, shed, spilled = curve.deliver(0.0, 1e-9)
    assert powers == pytest.approx([-0.5, 0.3, 0.2])
    assert (shed, spilled) == pytest.approx((0.5, 0))


link = st.tuples(
    st.floats(-20, 20),
    st.floats(0.01, 100),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0, 1.5]),
)


@given(st.lists(link, min_size=1, max_size=8), st.floats(-30, 30), st.sampled_from([0, 0.7]))
def test_the_offers_add_up_to_what_the_assets_give_at_the_marginal_price(links, guess, slope):
    curve = Curve([Generator(6, 1, slope, 2), Load(4, 1, 1, 9)], 1, 15)
    thresholds, gains = [link[0] for link in links], [link[1] for link in links]
    ways = [link[2:] for link in links]
    price = marginal_price(curve, thresholds, gains, ways, guess)
    net = sum(offers_at(price, thresholds, gains, ways))
    assert curve.power_at(price - 1e-7) - 1e-6 <= net <= curve.power_at(price + 1e-7) + 1e-6


@pytest.mark.parametrize("count", [2, 3, 17, 101, 1000])
def test_the_grouped_topology_is_linear_in_size_and_outlives_any_one_agent(count):
    names = [f"A{at}" for at in range(count)]
    links, hubs = grouped(names)
    assert len({frozenset(link[:2]) for link in links}) == len(links) <= 2.5 * count
    for lost in [*hubs, names[-1]]:
        assert len(components([name for name in names if name != lost], links)) == 1
