from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.market.community.guarantee import refused_claims, transfers_so_far
from peerwatt.market.community.netting import Terms, settle_day
from peerwatt.market.community.settlement import Books

MMR = Terms("netted", "mmr")
WORKED = Books(
    buy_price=np.array([0.3]),
    sell_price=np.array([0.1]),
    auction_price=np.array([0.25]),
    alone_kwh=np.array([[10.0], [-8], [6]]),
    day_ahead_kwh=np.array([[10.0], [-8], [6]]),
    intraday_kwh=np.array([[2.0], [-2], [0]]),
    metered_kwh=np.array([[14.0], [-12], [6]]),
    present=np.ones((3, 1), bool),
    negotiated_price=np.array([0.2]),
)


def at_grid_prices(kwh, books):
    return 100 * (kwh.clip(min=0) @ books.buy_price + kwh.clip(max=0) @ books.sell_price)


def test_a_worked_slot():
    # 12 kWh are shared at 20 cents and 8 imported at 30, so buyers pay 24. Two members deviate by
    # 2 kWh at 5 cents, and the 20 cents go back as 14 to 12 to 6.
    day, _ = settle_day(WORKED, MMR, None)
    assert day.bill_cents == pytest.approx([337.25, -237.5, 140.25], abs=0.5)
    assert day.line_cents[:, :2].tolist() == [[250, 50], [-160, -50], [150, 0]]
    assert (day.bill_cents.sum(), day.kept_cents) == (240, 0)


def test_the_fee_is_on_shared_energy_and_never_more_than_the_gain():
    day, _ = settle_day(WORKED, replace(MMR, fee=0.05), None)
    assert day.fee_cents.tolist() == [21, 30, 9]
    greedy, _ = settle_day(WORKED, replace(MMR, fee=1.0), None)
    assert greedy.bill_cents.tolist() == [420, -120, 180] and greedy.kept_cents == 240


def random_day(random, members):
    """Each member's claim moves energy to where it is dearer at the negotiated price."""
    shape = members, 6
    sell = random.choice([-0.02, 0, 0.0731], 6)
    buy = sell + random.choice([0, 0.003, 0.1234], 6)
    price = sell + random.random(6) * (buy - sell)
    scale = random.choice([0.02, 1, 300], (members, 1))
    planned = random.normal(0, scale, shape)
    claims = random.normal(0, scale, shape) * (random.random((members, 1)) < 0.5)
    return Books(
        buy,
        sell,
        price,
        planned,
        planned,
        np.zeros(shape),
        planned + random.normal(0, scale * random.choice([0, 1]), shape),
        np.ones(shape, bool),
        negotiated_price=price,
        claim_kwh=claims * np.where(claims @ price < 0, -1, 1)[:, None],
    )


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["mmr", "sdr", "bill-sharing"]),
    st.sampled_from([0, 0.02]),
)
def test_over_a_period_the_bills_are_the_grids_and_nobody_pays_more_than_alone(seed, rule, fee):
    random = np.random.default_rng(seed)
    members, tally = random.integers(1, 12), None
    bills, alone, grid = np.zeros(members), np.zeros(members), 0
    for _ in range(random.integers(1, 6)):
        books = random_day(random, members)
        day, tally = settle_day(books, Terms("netted", rule, fee=fee), tally)
        owed = at_grid_prices(books.metered_kwh.sum(axis=0), books)
        assert day.bill_cents.sum() - day.fee_cents.sum() == pytest.approx(owed, abs=0.5 + 1e-6)
        assert day.bill_cents.sum() == day.grid_cents.sum() + day.fee_cents.sum()
        assert fee or not day.fee_cents.any()
        bills += day.bill_cents
        alone += at_grid_prices(books.metered_kwh + books.claim_kwh, books)
        grid += day.grid_cents.sum()
        # Whole cents cannot share out a gain of less than a cent a head any better.
        if np.floor(alone).sum() >= grid:
            assert (bills <= alone + 1e-3).all()
        elif alone.sum() >= grid:
            assert (bills < alone + 1).all()


def test_what_a_member_gives_to_the_guarantee_does_not_depend_on_its_own_gain():
    weights = np.array([1.0, 3, 4, 0])
    for own_gain in (900, 40):
        transfers = transfers_so_far(np.array([own_gain, 500.0, 20, -100]), weights)
        assert transfers.tolist() == [20, 60, 20, -100]


def test_a_claim_cheaper_than_the_members_own_choice_is_refused_and_earns_nothing():
    false = replace(WORKED, claim_kwh=np.array([[0.0], [0], [-3]]))
    assert refused_claims(false).tolist() == [False, False, True]
    # Nor does it help to back it with an offer that holds less.
    backed = replace(false, alone_kwh=np.array([[10.0], [-8], [3]]))
    bills = [settle_day(books, MMR, None)[0].bill_cents.tolist() for books in (false, backed)]
    assert bills == [settle_day(WORKED, MMR, None)[0].bill_cents.tolist()] * 2
