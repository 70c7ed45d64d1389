from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.market.community.auction import clear
from peerwatt.market.community.coefficients import coefficient_rows, sharing_millionths
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.settlement import Books, settle

rules = st.sampled_from(["mmr", "sdr", "bill-sharing"])
SIGNS = {"no buyers": lambda x: -np.abs(x), "no sellers": np.abs, "idle": np.zeros_like}


@st.composite
def books(draw, exact=False):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = members, slots = draw(st.integers(1, 12)), draw(st.integers(1, 24))
    signed = SIGNS.get(draw(st.sampled_from(["both", "both", *SIGNS])), np.asarray)
    scale = draw(st.sampled_from([0.02, 1, 300]))
    sell = random.choice([-0.2, -0.003, 0, 0.0731], slots)
    buy = sell + random.choice([0, 0.003, 0.1234], slots)
    planned = signed(random.normal(0, scale, shape))
    present = random.random(shape) < (1 if exact else 0.9)
    error = 0 if exact else scale / 3
    bids = random.normal(0, error, shape) * present
    auctions = [clear(bids[:, k], np.full(members, np.nan), buy[k], sell[k]) for k in range(slots)]
    return Books(
        buy,
        sell,
        np.array([auction.price for auction in auctions]),
        planned,
        planned,
        np.array([auction.filled_kwh for auction in auctions]).T,
        signed(planned + random.normal(0, error, shape)),
        present,
    )


@settings(max_examples=200)
@given(books(), rules)
def test_money_balances_to_the_cent_in_every_slot(day, rule):
    result = settle(day, rule)
    assert (result.slot_cents.sum(axis=0) == result.grid_cents + result.margin_cents).all()
    assert (result.margin_cents >= 0).all()
    grid = 100 * grid_cost(day.metered_kwh.sum(axis=0), day.buy_price, day.sell_price)
    assert result.grid_cents == pytest.approx(grid, abs=1 + 1e-6)
    assert result.grid_cents.sum() == pytest.approx(grid.sum(), abs=0.5 + 1e-6)
    assert result.guarantee_cents.sum() == 0
    assert (result.line_cents.sum(axis=1) + result.guarantee_cents == result.bill_cents).all()


@given(books(exact=True), rules)
def test_nobody_pays_more_than_alone(day, rule):
    result = settle(day, rule)
    alone = 100 * grid_cost(day.alone_kwh, day.buy_price, day.sell_price).sum(axis=1)
    # Where the community gains less than a cent a head, only the rounding is left to share.
    rounding = 0 if np.floor(alone).sum() >= result.grid_cents.sum() else 1
    assert (result.bill_cents <= alone + rounding + 1e-3).all()
    assert not result.margin_cents.any() and not result.line_cents[:, 1:].any()


WORKED = Books(
    buy_price=np.array([0.3]),
    sell_price=np.array([0.1]),
    auction_price=np.array([0.25]),
    alone_kwh=np.array([[10.0], [-4], [5]]),
    day_ahead_kwh=np.array([[10.0], [-8], [6]]),
    intraday_kwh=np.array([[2.0], [-2], [0]]),
    metered_kwh=np.array([[13.0], [-11], [6]]),
    present=np.ones((3, 1), bool),
)


def test_a_worked_slot():
    result = settle(WORKED, "mmr", guarantee=False)
    assert result.line_cents.tolist() == [[250, 50, 30], [-160, -50, -10], [150, 0, 0]]
    assert (result.grid_cents[0], result.margin_cents[0]) == (240, 20)


def test_the_guarantee_is_funded_in_proportion_to_gains():
    # The plans gain 50, 120 and -60 cents.
    result = settle(replace(WORKED, alone_kwh=np.array([[10.0], [-4], [3]])), "mmr")
    assert result.guarantee_cents.tolist() == [18, 42, -60]


def test_a_silent_member_pays_grid_prices_and_leaves_the_internal_market():
    result = settle(replace(WORKED, present=np.array([[True], [True], [False]])), "mmr")
    assert result.line_cents[2].tolist() == [0, 0, 180]
    assert result.guarantee_cents[2] == 0
    assert result.buyers_price == pytest.approx((8 * 0.2 + 2 * 0.3) / 10)


def test_coefficients_add_up_to_exactly_one_in_every_hour():
    bought = np.array([[1.0, 1, 1], [0, 0, 0], [0, 2, 0]])
    rows = list(coefficient_rows(["A", "B", "C"], sharing_millionths(bought)))
    assert rows[:3] == ["A;1;0,333334", "A;2;0,200000", "A;3;0,000000"]
    assert rows[3:6] == ["B;1;0,333333", "B;2;0,600000", "B;3;1,000000"]


def test_constant_coefficients_take_one_row_each():
    rows = coefficient_rows(["A", "B"], sharing_millionths(np.array([[1.0, 3], [2, 6]])))
    assert list(rows) == ["A;0,250000", "B;0,750000"]
