"""Small cases of settlement, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.market.community.settlement import Books, apportion, no_loss_transfers, settle


def one_slot(*kwh, **fields):
    """Everyone keeps to its plan. The grid sells at 30 cents and buys at 10."""
    planned = np.array(kwh, float)[:, None]
    prices = np.array([[0.3], [0.1], [0.2]])
    books = Books(*prices, planned, planned, 0 * planned, planned, np.ones(planned.shape, bool))
    return replace(books, **fields)


@pytest.mark.parametrize(
    ("kwh", "bought", "eur", "cents"),
    [((6, -2), 4, 0.8, [160 - 40, -40]), ((2, -6), -4, -0.8, [40, -80 - 40])],
    ids=["buyers", "sellers"],
)
def test_a_bilateral_trade_saves_for_the_side_whose_energy_it_was(kwh, bought, eur, cents):
    result = settle(one_slot(*kwh, bilateral_kwh=bought, bilateral_eur=eur), "mmr")
    assert result.bill_cents.tolist() == cents
    assert (result.grid_cents.sum(), result.kept_cents) == (round(100 * eur), 0)


def test_the_saving_on_less_than_a_kwh_is_passed_on_whole():
    result = settle(one_slot(0.5, bilateral_kwh=0.5, bilateral_eur=0.1), "mmr")
    assert (result.bill_cents.tolist(), result.kept_cents) == ([10], 0)


def test_the_guarantee_counts_a_slot_without_a_market_at_grid_prices():
    # The plan has the first member buy 20 kWh in each slot, at 20 and 30 cents, and not 30 in all.
    planned = np.array([[20.0, 20], [-20, 0]])
    alone = np.array([[30.0, 0], [-20, 0]])
    prices = np.array([[0.3, 0.3], [0.1, 0.1], [0.2, 0.2]])
    present = np.array([[True, False], [True, False]])
    result = settle(Books(*prices, alone, planned, 0 * planned, planned, present), "mmr")
    assert result.bill_cents.tolist() == [900, -300]


def test_the_guarantee_holds_for_the_rounded_bill():
    # 20.6 cents are billed as 21, and alone it would have paid 20.4.
    books = one_slot(1.03, -1.03, alone_kwh=np.array([[0.68], [-1.03]]))
    assert settle(books, "mmr").bill_cents.tolist() == [20, -20]


def test_a_fee_is_added_to_the_bill_and_kept_with_the_margin():
    result = settle(one_slot(2, -2, metered_kwh=np.array([[3.0], [-3]])), "mmr")
    assert (result.bill_cents.tolist(), result.kept_cents) == ([70, -50], 20)
    result = replace(result, guarantee_cents=np.array([4, -4]), fee_cents=np.array([1, 2]))
    assert (result.bill_cents.tolist(), result.kept_cents) == ([75, -52], 23)


@pytest.mark.parametrize(
    ("gains", "covered", "transfers"),
    [
        ([30.9, 10.2, -3.5], True, [3, 1, -4]),
        ([3, -4, -8], True, [3, -1, -2]),
        ([30, 0, -4], False, [0, 0, 0]),
        ([1, 0, -1], True, [1, 0, -1]),
        ([0.9, 0.2, -1], True, [1, 0, -1]),
        ([0.9, 0.8, -1.2], True, [1, 1, -2]),
        ([0.9, 0.8, 0.7, -1], True, [1, 0, 0, -1]),
    ],
)
def test_losses_are_made_up_from_gains_and_no_further(gains, covered, transfers):
    assert (
        no_loss_transfers(np.array(gains, float), np.full(len(gains), covered)).tolist()
        == transfers
    )


@pytest.mark.parametrize(
    ("exact", "total", "whole"),
    [
        ([1.2, 2.7, -0.9], 3, [1, 3, -1]),
        ([0, 0.4, 0.3], 3, [0, 2, 1]),
        ([-1e-9, 0.5, 0.5], 1, [0, 1, 0]),
        ([0, 0, 0], 1, [1, 0, 0]),
    ],
)
def test_the_largest_remainders_get_the_odd_cents(exact, total, whole):
    assert apportion(np.array(exact, float), np.array(total)).tolist() == whole
