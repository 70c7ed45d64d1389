from datetime import date

import numpy as np
import pandas as pd
import pytest

from peerwatt.studies.bill import compute_bill

BANKS = [{"kvar": 10, "price": 500}, {"kvar": 20, "price": 900}, {"kvar": 40, "price": 2000}]


@pytest.fixture
def inductive_week(flat, saved):
    return saved(flat("2025-01-13", "2025-01-20", "h", import_kwh=100, reactive_kvarh=53))


def test_the_bank_that_gains_most_is_chosen(inductive_week, contract):
    path = contract(optimize={"capacitors": BANKS})
    result = compute_bill(inductive_week, path, optimize=True)
    # 20 kVArh too many in each of 80 billed hours.
    yearly_eur = 20 * 80 * 0.041554 * 365 / 7
    table = result.optimized.capacitors
    assert table["yearly_saving"].tolist() == pytest.approx(
        [yearly_eur / 2, yearly_eur, yearly_eur], abs=0.6
    )
    document = result.to_dict()["optimized"]
    assert document["capacitor_kvar"] == 20
    assert document["payback_years"] == round(900 / yearly_eur, 2)
    assert document["total"]["reactive"] == 0
    assert any("7 of 365 days, none in P3, P4, P5" in text for text in result.warnings)


def test_no_bank_is_bought_unless_it_repays_its_price(inductive_week, contract):
    path = contract(optimize={"capacitors": BANKS, "capacitor_life_years": 0.2})
    result = compute_bill(inductive_week, path, optimize=True)
    assert result.optimized.capacitor_kvar == 0
    assert result.optimized.total["reactive"] == result.total["reactive"] > 0


def test_a_fixed_bank_that_overshoots_pays_for_capacitive_energy(inductive_week, contract):
    banks = [
        {"kvar": 150, "price": 1, "automatic": False},
        {"kvar": 150, "price": 2, "automatic": True},
    ]
    path = contract(capacitive_price=0.05, optimize={"capacitors": banks})
    fixed, automatic = compute_bill(inductive_week, path, optimize=True).optimized.appraisals
    assert fixed.yearly_saving_eur < 0 < automatic.yearly_saving_eur
    assert fixed.payback_years is None


def test_a_home_s_powers_cover_each_period_s_peak(flat, saved, contract):
    table = flat("2025-01-13", "2025-01-14", "h", import_kwh=0.2)
    table.loc["2025-01-13 20:00"] = 3.42
    table.loc["2025-01-13 02:00"] = 2.3
    optimized = compute_bill(saved(table), contract(home=True), optimize=True).optimized
    assert optimized.contracted_kw == (3.5, 2.3)


def test_a_contract_off_the_grid_is_kept_if_it_is_cheaper(flat, saved, contract):
    curve = saved(flat("2025-01-13", "2025-01-14", "h", import_kwh=3.45))
    result = compute_bill(curve, contract(home=True, contracted_kw=3.45), optimize=True)
    assert (result.optimized.contracted_kw, result.optimized.saving) == ((3.45, 3.45), 0)


def test_the_optimum_replaces_a_change_of_power(flat, saved, contract):
    curve = saved(flat("2025-01-01", "2025-02-01", "h", import_kwh=2))
    path = contract(home=True, changes=[{"from": date(2025, 1, 11), "contracted_kw": 3}])
    optimized = compute_bill(curve, path, optimize=True).optimized
    assert optimized.contracted_kw == (2, 2)
    assert optimized.saving == pytest.approx(0.11 * (2.6 * 10 + 1 * 21), abs=0.011)


@pytest.mark.parametrize(
    ("start", "end", "kw", "vat"),
    [
        ("2025-04-01", "2025-04-29", 10.4, 0.21),
        ("2023-04-01", "2023-04-29", 10, 0.05),
        ("2026-04-01", "2026-04-29", 9.9, 0.10),
    ],
)
def test_the_optimum_pays_some_excess_where_that_earns_a_lower_vat(
    flat, saved, contract, start, end, kw, vat
):
    curve = saved(flat(start, end, "h", import_kwh=10.4))
    path = contract(home=True, contracted_kw=12, excess_price=0.2)
    optimized = compute_bill(curve, path, optimize=True).optimized
    assert optimized.contracted_kw == (kw, kw)
    total = optimized.total
    assert total["vat"] == pytest.approx(vat * (total["total"] - total["vat"]), abs=0.01)


def test_behind_a_switch_no_vat_cut_is_worth_a_power_below_the_peak(flat, saved, contract):
    curve = saved(flat("2023-04-01", "2023-04-29", "h", import_kwh=10.4))
    result = compute_bill(curve, contract(home=True, contracted_kw=12), optimize=True)
    assert result.optimized.contracted_kw == (10.4, 10.4)


def test_the_optimum_knows_that_a_short_season_s_excess_is_cheap(flat, saved, contract):
    curve = saved(flat("2025-06-06", "2025-07-06", "h", import_kwh=30))
    # A kW of P1 costs 30 × 0.1. Its excess costs 5 × 0.2, as July has 5 of the days.
    keys = {"power_price": [36.5, 0, 0, 0, 0, 0], "excess_price": 0.2, "billing_day": 6}
    path = contract(**keys, meter_type=4, contracted_kw=40, optimize={"min_kw": 20})
    assert compute_bill(curve, path, optimize=True).optimized.contracted_kw[:2] == (20, 30)


def test_the_bono_social_makes_power_cheaper_than_excess(flat, saved, contract):
    curve = saved(flat("2025-01-13", "2025-01-14", "h", import_kwh=3))
    keys = {"home": True, "power_price": 36.5, "excess_price": 0.07, "optimize": {"min_kw": 1}}
    for bonus, kw in ((None, 1), ({"level": "vulnerable", "people": 2}, 3)):
        result = compute_bill(curve, contract(**keys, social_bonus=bonus), optimize=True)
        assert result.optimized.contracted_kw == (kw, kw)


def test_an_optimum_that_needs_another_meter_says_so(flat, saved, contract):
    curve = saved(flat("2025-01-13", "2025-01-14", "h", import_kwh=30))
    assert "type 4 meter" in compute_bill(curve, contract(), optimize=True).warnings[-1]


def test_contracts_are_ranked_as_they_stand_or_as_optimised(inductive_week, contract):
    paths = [
        contract(name="oversized", contracted_kw=900, energy_price=0.10),
        contract(name="snug", contracted_kw=100, energy_price=0.11),
    ]
    assert compute_bill(inductive_week, paths).ranking["contract"].tolist() == ["snug", "oversized"]
    ranking = compute_bill(inductive_week, paths, optimize=True).ranking
    assert ranking["contract"].tolist() == ["oversized", "snug"]
    assert ranking["above_cheapest"][1] == pytest.approx(16800 * 0.01 * 1.05113 * 1.21, abs=0.05)


def test_the_real_year_agrees_with_a_separate_calculation(real_year, shared_data, contract):
    """pandas and the reference periods bill it again; dynamic programming optimises it."""
    rows = pd.read_csv(real_year)
    periods = pd.read_csv(shared_data / "periods" / "periods_2024_2025.csv.gz")
    by_hour = dict(
        zip(periods["local_start"].str[:13].str.replace("T", " "), periods["p6"], strict=True)
    )
    rows["period"] = rows["fecha_hora"].str[:13].map(by_hour).str[1].astype(int) - 1
    rows["month"] = rows["fecha_hora"].str[:7]
    rows = rows.dropna(subset="consumo_kWh")
    path = contract(contracted_kw=70, optimize={"step_kw": 1})
    result = compute_bill(real_year, path, optimize=True)
    prices = result.bills[0].contract

    grid_kw = np.arange(1, 121)
    years = 92 / 366 + 273 / 365
    cost = np.outer(prices.power_price, grid_kw) * years
    expected = {"energy": 0, "excess": 0, "reactive": 0}
    for (_, period), cell in rows.groupby(["month", "period"]):
        above_kw = np.maximum(4 * cell["consumo_kWh"].to_numpy()[:, None] - grid_kw, 0)
        excess_eur = prices.excess_price[period] * np.linalg.norm(above_kw, axis=0)
        cost[period] += excess_eur
        kwh = cell["consumo_kWh"].sum()
        kvarh = cell["reactiva_kVArh"].sum() - cell["capacitiva_kVArh"].sum()
        expected["excess"] += excess_eur[69]
        expected["energy"] += kwh * prices.energy_price[period]
        if period < 5 and kvarh > 0.33 * kwh:
            price = 0.041554 if kvarh <= 0.75 * kwh else 0.062332
            expected["reactive"] += (kvarh - 0.33 * kwh) * price
    assert {name: result.total[name] for name in expected} == pytest.approx(expected, abs=0.1)
    assert result.months["import_kwh"].sum() == pytest.approx(236_932, abs=1)
    assert result.gaps["hours"].tolist() == [1]

    cheapest = np.zeros(len(grid_kw))
    for period_cost in cost:
        cheapest = np.minimum.accumulate(cheapest + period_cost)
    found = [int(kw) - 1 for kw in result.optimized.contracted_kw]
    assert found == sorted(found)
    assert cost[range(6), found].sum() == pytest.approx(cheapest[-1])
    after = result.optimized.total
    assert after["power"] + after["excess"] == pytest.approx(cheapest[-1], abs=0.2)
