from datetime import date, timedelta

import pytest

from peerwatt.studies.bill import compute_bill


@pytest.fixture
def bill(flat, saved, contract):
    """A Spanish day that costs 1,000 EUR before taxes."""

    def compute(day, **keys):
        clock = "Atlantic/Canary" if keys.get("zone") == "canarias" else "Europe/Madrid"
        end = date.fromisoformat(day) + timedelta(days=1)
        curve = saved(flat(day, end, "h", clock, import_kwh=0))
        return compute_bill(curve, contract(home=True, power_price=0, fixed_charge=1000, **keys))

    return compute


@pytest.mark.parametrize(
    ("day", "kw", "tax", "vat_percent"),
    [
        ("2021-06-25", 4.6, 51.13, 21),
        ("2021-06-26", 10, 51.13, 10),
        ("2021-09-15", 10.1, 51.13, 21),
        ("2021-09-16", 4.6, 5, 10),
        ("2022-06-30", 4.6, 5, 10),
        ("2022-07-01", 4.6, 5, 5),
        ("2023-12-31", [4.6, 11], 5, 21),
        ("2024-01-01", 4.6, 25, 10),
        ("2024-02-29", 4.6, 25, 10),
        ("2024-03-01", 4.6, 25, 21),
        ("2024-04-01", 4.6, 38, 21),
        ("2024-06-30", 4.6, 38, 21),
        ("2024-07-01", 4.6, 51.13, 10),
        ("2025-01-01", 4.6, 51.13, 21),
        ("2026-03-21", 4.6, 51.13, 21),
        ("2026-03-22", 4.6, 5, 10),
        ("2026-04-29", 10, 5, 21),
        ("2026-04-30", 10, 5, 10),
        ("2026-05-31", 15, 5, 21),
        ("2026-06-01", 4.6, 51.13, 21),
    ],
)
def test_rates_follow_the_date_and_the_power(bill, day, kw, tax, vat_percent):
    total = bill(day, contracted_kw=kw).total
    assert total["electricity_tax"] == tax
    assert total["vat"] == pytest.approx((1000 + tax) * vat_percent / 100, abs=0.0051)


def test_the_severely_vulnerable_keep_the_cut_whatever_the_wholesale_price(bill):
    for level, vat in {"severe": 103.8, "vulnerable": 217.98}.items():
        assert bill("2024-05-10", social_bonus={"level": level, "people": 1}).total["vat"] == vat


@pytest.mark.parametrize(
    ("keys", "vat"),
    [
        ({"zone": "canarias"}, 7),
        ({"zone": "canarias", "contracted_kw": 12}, 30.15 + 7),
        ({"zone": "melilla"}, 10.05 + 4),
        ({"zone": "ceuta", "vat_percent": 2}, 22.1),
        ({"zone": "ceuta", "vat_percent": 2, "meter_vat_percent": 9}, 20.1 + 9),
        ({"zone": "baleares"}, 110.5),
    ],
)
def test_igic_and_ipsi_stand_in_for_vat(bill, keys, vat):
    assert bill("2026-04-10", meter_rental=100, **keys).total["vat"] == pytest.approx(vat)


@pytest.mark.parametrize(
    ("day", "text"),
    [
        ("2026-12-10", "RDL 25/2026"),
        ("2027-02-01", "rates end on 2026-12-31"),
        ("2026-05-31", "just after the invoice that ends on 2026-05-31"),
    ],
)
def test_an_uncertain_rate_draws_a_warning_unless_the_contract_sets_its_own(bill, day, text):
    assert any(text in warning for warning in bill(day).warnings)
    own = bill(day, vat_percent=21, electricity_tax_percent=5)
    assert (own.total["total"], own.warnings) == (1270.5, ())


def test_a_contract_can_return_to_the_tables(bill):
    changes = [{"from": date(2023, 1, 1), "vat_percent": "regulated"}]
    assert bill("2022-12-31", vat_percent=20, changes=changes).total["vat"] == 201
    assert bill("2023-01-01", vat_percent=20, changes=changes).total["vat"] == 50.25


def test_an_invoice_across_a_change_takes_its_last_day_s_rates_and_power(flat, saved, contract):
    path = contract(
        home=True,
        contracted_kw=12,
        power_price=0,
        fixed_charge=10,
        billing_day=10,
        changes=[{"from": date(2026, 4, 1), "contracted_kw": 9}],
    )
    result = compute_bill(saved(flat("2026-03-10", "2026-04-10", "h", import_kwh=0)), path)
    assert (result.total["electricity_tax"], result.total["vat"]) == (1.55, 31.16)
    (warning,) = result.warnings
    assert "ends on 2026-04-09" in warning


@pytest.mark.parametrize(
    ("keys", "tax", "warned"),
    [
        ({"tariff": "3.0TD"}, 2.4, False),
        ({}, 1.2, False),
        ({"electricity_tax_minimum": 0}, 0.12, False),
        ({"electricity_tax_percent": 0.5}, 0.12, True),
        ({"electricity_tax_percent": 0}, 0, False),
        ({"electricity_tax_percent": 0.5, "electricity_tax_minimum": "regulated"}, 1.2, False),
    ],
)
def test_the_electricity_tax_has_a_floor(flat, saved, contract, keys, tax, warned):
    curve = saved(flat("2023-05-10", "2023-05-11", "h", import_kwh=100))
    result = compute_bill(curve, contract(power_price=0, energy_price=0.01, **keys))
    assert result.total["electricity_tax"] == tax
    assert any("floor" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize(
    ("curve", "name", "expected"),
    [
        ("april_2026", "home", {"electricity_tax": 0.29, "vat": 5.36, "total": 59}),
        ("solar_june", "pvpc.toml", {"surplus": -60.92, "total": 27.37}),
        ("season_change", "season_change.toml", {"excess": 25.34}),
        ("cos_phi", "cos_phi.toml", {"reactive": 0}),
        ("solar_june", "tax_floor.toml", {"electricity_tax": 0.48, "total": 7.67}),
        ("april_2026", "power_change.toml", {"power": 11.14}),
    ],
)
def test_bills_worked_out_elsewhere(shared_data, monkeypatch, curve, name, expected):
    monkeypatch.chdir(shared_data.parent / "cases" / "files")
    total = compute_bill(f"{curve}.csv", name).total
    assert {term: total[term] for term in expected} == expected
