import numpy as np
import pytest
from scipy.optimize import brentq

from peerwatt.market.vpp import sizing
from peerwatt.market.vpp.economics import Finance, Lifetime, battery_price_eur, taxes_eur


def life(finance, bill_eur, pv_eur=0.0, battery_eur=0.0):
    bills = np.full((finance.years, 1), float(bill_eur))
    return Lifetime(finance, bills, np.array([pv_eur]), np.array([battery_eur]))


@pytest.mark.parametrize(
    ("use_kwh", "computed_kwh", "bought_kwh"),
    [(2086.7, 3.2, 3), (3881.4, 5.9, 6), (1388.0, 2.1, 3), (1533.7, 2.3, 3), (7496.0, 11.4, 12)],
)
def test_batteries_match_the_published_sizes(use_kwh, computed_kwh, bought_kwh):
    kwh = sizing.battery_kwh(use_kwh / 365)
    assert kwh == pytest.approx(computed_kwh, abs=0.05)
    assert sizing.nearest_model_kwh(kwh, [3, 6, 12]) == bought_kwh


def test_a_large_need_stacks_batteries():
    sizes = [sizing.nearest_model_kwh(kwh, [3, 6, 12]) for kwh in (0, 0.2, 13, 17, 23, 40)]
    assert sizes == [0, 3, 12, 18, 24, 39]


def test_panels_cover_the_use_and_power_covers_the_peak():
    assert [sizing.panel_count(kwh, 5.0) for kwh in (13.5, 13.6)] == [10, 11]
    assert [sizing.contracted_kw(kw) for kw in (3.0, 3.01, 0)] == [3.3, 3.4, 0.1]


def test_battery_prices_interpolate_and_extend_by_the_kwh():
    models = [(6, 7000), (3, 6000)]
    assert [battery_price_eur(kwh, models) for kwh in (0, 1.5, 4.5, 12)] == [0, 3000, 6500, 14000]


@pytest.mark.parametrize(
    ("kw", "eur"), [(4.5, 183.51), (5.5, 224.29), (3.3, 134.57), (6.6, 269.14)]
)
def test_power_terms_match_the_published_ones(kw, eur):
    power_eur = np.array([kw * 0.088 * 364])
    income_eur = np.full((12, 1), -50.0)
    taxed_eur = power_eur + taxes_eur(income_eur, power_eur, 0, 0.0511269632, 0.21)
    assert taxed_eur[0] == pytest.approx(eur, rel=1e-3)


def test_present_cost_is_a_growing_annuity():
    annuity = (1 - (1.02 / 1.05) ** 15) / (0.05 - 0.02)
    cost = life(Finance(15, 0.05, 0.02, battery_life_years=10), 100, 1000, 500).cost_eur
    assert cost[0] == pytest.approx(1000 + 500 + 500 / 1.05**10 + 100 * annuity)


@pytest.mark.parametrize(
    ("finance", "saving_eur", "years"),
    [
        (Finance(), 400, 7.5),
        (Finance(), 150, 20),
        (Finance(), -1, np.nan),
        (Finance(discount_rate=0.1), 290, np.nan),
        (Finance(discount_rate=0.1), 3000 * 0.1 / (1 - 1.1**-8), 8),
        (Finance(battery_life_years=8), 400, 12.5),
    ],
)
def test_payback(finance, saving_eur, years):
    found = life(finance, 1000 - saving_eur, 1000, 2000).payback_years(life(finance, 1000))
    assert found[0] == pytest.approx(years, nan_ok=True)


def test_break_even_price_is_the_root_of_the_cost_difference():
    finance = Finance(15, 0.04, 0.01, battery_life_years=9)
    rival = life(finance, 700, 3000)
    root = brentq(lambda p: (life(finance, 400, 3000, 6 * p).cost_eur - rival.cost_eur)[0], 0, 1e4)
    found = life(finance, 400, 3000, 9999).break_even_eur_per_kwh(rival, np.array([6.0]))
    assert found[0] == pytest.approx(root)


def test_ageing_counts_years_and_cycles_and_restarts_with_a_new_battery():
    left = Finance(4, 0, 0, 0.02, 0.1, 3).capacity_left(np.array([200.0]))
    assert left[:, 0] == pytest.approx([0.98, 0.94, 0.90, 0.98])
