from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.results.money import money


@pytest.mark.parametrize(
    ("amount", "decimals", "text"),
    [
        (0.125, 2, "0.13"),
        (-0.125, 2, "-0.13"),
        (1.005, 2, "1.01"),
        (-0.004, 2, "0.00"),
        (1234.5, 0, "1,235"),
        (-0.4, 0, "0"),
        (0.0000125, 6, "0.000013"),
        (float("nan"), 0, "-"),
    ],
)
def test_a_half_goes_away_from_zero_and_zero_has_no_sign(amount, decimals, text):
    assert money(amount, decimals) == text


@given(st.integers(-(10**8), 10**8), st.sampled_from([0, 2, 3, 6]))
def test_money_agrees_with_decimal_arithmetic(digits, decimals):
    exact = Decimal(digits).scaleb(-decimals - 1)
    rounded = exact.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
    assert money(float(exact), decimals) == f"{rounded:z,f}"
