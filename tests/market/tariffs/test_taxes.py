from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.market.tariffs.money import round_cents, unrounded
from peerwatt.market.tariffs.surplus import surplus_credit
from peerwatt.market.tariffs.taxes import add_taxes


@given(st.integers(-(10**8), 10**8), st.sampled_from([0, 4, 5, 6]))
def test_rounding_agrees_with_decimal_arithmetic(cents, last_digit):
    amount = Decimal(cents * 10 + last_digit) / 1000
    assert round_cents(float(amount)) == float(amount.quantize(Decimal("0.01"), ROUND_HALF_UP))


def test_meter_rental_bears_vat_but_no_electricity_tax():
    # 100 × 5.11269632% = 5.11; (100 + 5.11 + 10) × 21% = 24.1731
    assert add_taxes(100, 10) == (5.11, 24.17, 139.28)
    assert add_taxes(100, 10, rounding=unrounded).total == pytest.approx(115.11269632 * 1.21)


def test_the_electricity_tax_has_a_floor():
    taxed = add_taxes([100, 1000], electricity_tax_rate=0.005, minimum_electricity_tax_eur=2)
    assert taxed.electricity_tax.tolist() == [2, 5]
    assert add_taxes(-50).electricity_tax == 0


def test_surplus_is_credited_up_to_the_energy_cost_and_never_charged():
    assert surplus_credit([10, 50, -3, 10], [30, 30, 30, -5]).tolist() == [10, 30, 0, 0]
