import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.market.tariffs.credits import carry_forward, discounted_share


@given(
    months=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=8),
    opening=st.integers(0, 9),
    life=st.integers(1, 4) | st.none(),
)
def test_carrying_agrees_with_a_queue_of_coins(months, opening, life):
    coins, drawn, balance = [-1] * opening, [], []
    for month, (deposit, want) in enumerate(months):
        drawn.append(len(coins[:want]))
        coins = coins[want:] + [month] * deposit
        coins = [minted for minted in coins if life is None or month - minted < life]
        balance.append(len(coins))
    deposits, wanted = np.array(months, dtype=float).T
    carried = carry_forward(deposits, wanted, opening=opening, life_months=life)
    assert (carried.drawn.tolist(), carried.balance.tolist()) == (drawn, balance)


def test_unused_allowance_lasts_twelve_months():
    import_kwh = np.array([0.0] * 13 + [2600])
    assert discounted_share(import_kwh, np.full(14, 100.0), carried_kwh=500)[-1] == 0.5
