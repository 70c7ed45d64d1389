import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.market.community.pricing import grid_cost, internal_prices

RULES = ["mmr", "sdr", "bill-sharing"]
energy = st.just(0.0) | st.floats(1e-3, 100)
price = st.just(0.0) | st.floats(-0.5, 0.5).map(lambda value: round(value, 5))


def prices(rule, *values):
    return tuple(side[0] for side in internal_prices(rule, *np.array(values, float)[:, None]))


@pytest.mark.parametrize(
    ("rule", "bought", "sold", "expected"),
    [
        ("mmr", 10, 4, ((4 * 0.15 + 6 * 0.2) / 10, 0.15)),
        ("mmr", 4, 10, (0.15, (4 * 0.15 + 6 * 0.1) / 10)),
        ("sdr", 10, 4, (0.4 * 0.02 / 0.14 + 0.6 * 0.2, 0.02 / 0.14)),
        ("sdr", 4, 10, (0.1, 0.1)),
        ("sdr", 4, 0, (0.2, 0.2)),
        ("bill-sharing", 10, 4, (0.12, 0)),
        ("bill-sharing", 4, 10, (0, 0.06)),
    ],
)
def test_the_published_formulas(rule, bought, sold, expected):
    assert prices(rule, bought, sold, 0.2, 0.1) == pytest.approx(expected)


@given(st.sampled_from(RULES), energy, energy, price, price)
def test_every_rule_balances_at_any_prices(rule, bought, sold, one, other):
    sell, buy = sorted([one, other])
    paid, earned = prices(rule, bought, sold, buy, sell)
    grid = grid_cost(np.array(bought - sold), buy, sell)
    assert bought * paid - sold * earned == pytest.approx(grid, abs=1e-9)
    if rule != "bill-sharing":
        assert sell - 1e-12 <= earned <= paid + 1e-12 <= buy + 2e-12


def test_sdr_has_no_jump_as_the_sell_price_turns_negative():
    assert prices("sdr", 10, 1, 0.2, -1e-7) == pytest.approx(
        prices("sdr", 10, 1, 0.2, 1e-7), abs=1e-5
    )
