import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from peerwatt.market.community.auction import clear

orders = st.lists(
    st.tuples(
        st.integers(-5000, 5000).map(lambda wh: wh / 1000),
        st.sampled_from([np.nan, -1, -0.01, 0, 0.1, 0.15, 0.2, 1]),
    ),
    max_size=12,
)


def cleared(kwh, limits=np.nan):
    return clear(np.array(kwh, float), np.zeros(len(kwh)) + limits, 0.2, -0.05)


def test_equal_bids_share_pro_rata_and_from_several_sellers():
    result = cleared([6, -1, 2, -3])
    assert result.filled_kwh == pytest.approx([3, -1, 1, -3])
    trades = list(zip(result.sellers, result.buyers, result.traded_kwh, strict=True))
    assert trades == [(1, 0, 1), (3, 0, 2), (3, 2, 1)]


def test_the_price_follows_supply_and_demand():
    prices = [cleared([demand, -4]).price for demand in (1, 4, 12)]
    assert prices == pytest.approx([0, 0.075, 0.1375])


@pytest.mark.parametrize("kwh", [[], [1, 2], [-1, -2], [0, 0]])
def test_one_side_alone_trades_nothing(kwh):
    result = cleared(kwh)
    assert not result.filled_kwh.any() and not len(result.traded_kwh)


@given(orders, st.randoms())
def test_any_book_clears_efficiently_whatever_its_order(book, random):
    kwh, limits = np.array(book, float).reshape(-1, 2).T
    result = cleared(kwh, limits)
    filled = result.filled_kwh
    limits_used = np.where(kwh > 0, np.fmin(limits, 0.2), np.fmax(limits, -0.05))
    assert -0.05 <= result.price <= 0.2
    assert (filled * kwh >= 0).all() and (np.abs(filled) <= np.abs(kwh) + 1e-12).all()
    assert (filled * (limits_used - result.price) >= -1e-12).all()
    by_trade = np.zeros(len(kwh))
    np.add.at(by_trade, result.buyers, result.traded_kwh)
    np.add.at(by_trade, result.sellers, -result.traded_kwh)
    assert by_trade == pytest.approx(filled, abs=1e-8)
    if len(kwh):
        bounds = [sorted([0, size]) for size in kwh]
        best = linprog(-limits_used, A_eq=[np.ones(len(kwh))], b_eq=[0], bounds=bounds)
        assert filled @ limits_used == pytest.approx(-best.fun, abs=1e-8)
    order = random.sample(range(len(kwh)), len(kwh))
    shuffled = cleared(kwh[order], limits[order])
    assert shuffled.filled_kwh == pytest.approx(filled[order], abs=1e-9)
    assert shuffled.price == pytest.approx(result.price)
