"""The PVPC, the bono social and the virtual battery, on cases worked out here."""

import shutil

import pytest

from peerwatt.errors import InputError
from peerwatt.studies.bill import compute_bill

UNTAXED = {"home": True, "electricity_tax_percent": 0, "vat_percent": 0, "energy_price": 0.1}


def test_the_bundled_pvpc_reads_its_prices_from_the_current_folder(
    flat, saved, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    curve = saved(flat("2026-09-01", "2026-10-01", "h", import_kwh=0.5))
    with pytest.raises(InputError, match=r"pvpc\.csv in the current folder.*indicator 1001"):
        compute_bill(curve, "pvpc")
    saved(flat("2026-09-01", "2026-10-01", "h", price_eur_mwh=150), "pvpc.csv")
    result = compute_bill(curve, "pvpc")
    assert {term: eur for term, eur in result.total.items() if eur} == {
        "power": 11.92,  # 4.6 × 30/365 × (27.704413 + 3.113), and × 0.725423
        "energy": 54,
        "social_financing": 0.74,  # 9.011295 × 30/365
        "meter_rental": 0.8,
        "before_tax": 67.46,
        "electricity_tax": 3.41,  # on 66.66
        "vat": 14.88,
        "total": 85.75,
    }
    assert result.warnings == ()


def test_the_bundled_pvpc_bills_a_real_year(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared_data / "esios" / "pvpc_2023.csv", "pvpc.csv")
    curve = shared_data / "community" / "load_2023_kwh.csv.gz"
    result = compute_bill(curve, "pvpc", column="H01", unit="kWh")
    yearly_per_kw = 22.393140 + 2.989915 + 3.113 + 1.150425 + 0.192288
    assert result.total["power"] == pytest.approx(4.6 * yearly_per_kw, abs=0.06)
    assert any("financing" in warning for warning in result.warnings)


@pytest.fixture
def monthly(flat, saved):
    """A curve from the first of a month, with each month's imports and exports."""

    def make(start, end, imports, exports=None):
        table = flat(start, end, "h", import_kwh=0, export_kwh=0)
        first_days = table.index.day == 1
        table.loc[first_days & (table.index.hour == 22), "import_kwh"] = imports
        table.loc[first_days & (table.index.hour == 12), "export_kwh"] = exports or 0
        return saved(table)

    return make


@pytest.mark.parametrize(
    ("start", "end", "level", "percent"),
    [
        ("2024-09-01", "2024-10-01", "vulnerable", 65),
        ("2024-11-01", "2024-12-01", "severe", 72.5),
        ("2025-06-01", "2025-07-01", "vulnerable", 50),
        ("2026-09-01", "2026-10-01", "severe", 57.5),
        ("2027-04-01", "2027-05-01", "vulnerable", 35),
    ],
)
def test_the_bono_social_discounts_power_financing_and_energy_up_to_its_limit(
    monthly, contract, start, end, level, percent
):
    path = contract(
        home=True,
        contracted_kw=5,
        power_price=None,
        power_price_per_day=[0.1, 0],
        energy_price=0.2,
        surplus_price=0.1,
        social_financing=0.1,
        meter_rental=1,
        social_bonus={"level": level, "people": 3},
    )
    total = compute_bill(monthly(start, end, [400], [100]), path).total
    limit_kwh = 2222 * 30 / (366 if start < "2025" else 365)
    discount = percent / 100 * (15 + 3 + (80 - 10) * limit_kwh / 400)
    assert total["social_discount"] == -round(discount, 2)
    assert total["electricity_tax"] == round((88 - round(discount, 2)) * 0.0511269632, 2)


def test_unused_allowance_serves_later_months(monthly, contract):
    bonus = {"level": "vulnerable", "yearly_kwh": 3650, "carried_kwh": 20}
    curve = monthly("2025-01-01", "2025-04-01", [210, 330, 1000])
    months = compute_bill(curve, contract(**UNTAXED, power_price=0, social_bonus=bonus)).months
    # January leaves 100 kWh, February takes 50 of the 120, and March has 310 + 70.
    assert months["social_discount"].tolist() == [-10.5, -16.5, -19]


def test_a_change_of_discount_counts_its_days(flat, saved, contract):
    curve = saved(flat("2025-06-21", "2025-07-21", "h", import_kwh=0))
    bonus = {"level": "vulnerable", "people": 1}
    path = contract(
        **UNTAXED, power_price=0, social_financing=1, billing_day=21, social_bonus=bonus
    )
    assert compute_bill(curve, path).total["social_discount"] == -(10 * 0.5 + 20 * 0.425)


@pytest.mark.parametrize(
    ("battery", "paid", "left", "lost"),
    [
        ({}, [0, 0, 0], [50, 20, 0], 0),
        ({"opening_balance": 15}, [0, 0, 0], [65, 35, 15], 0),
        ({"kept_percent": 80}, [0, 0, 10], [40, 10, 0], 10),
        ({"life_months": 1}, [0, 0, 20], [50, 0, 0], 0),
    ],
)
def test_a_virtual_battery_pays_later_invoices(monthly, contract, battery, paid, left, lost):
    curve = monthly("2025-06-01", "2025-09-01", [100, 300, 200], [1200, 0, 0])
    path = contract(**UNTAXED, power_price=0, surplus_price=0.05, virtual_battery=battery)
    result = compute_bill(curve, path)
    assert result.months["total"].tolist() == paid
    assert result.months["battery_balance"].tolist() == left
    assert result.months["surplus_lost"].sum() == lost


def test_a_virtual_battery_pays_after_taxes_and_its_fee_bears_only_vat(monthly, contract):
    curve = monthly("2025-06-01", "2025-07-01", [1000])
    keys = UNTAXED | {"electricity_tax_percent": 5, "vat_percent": 20, "surplus_price": 0.05}
    path = contract(**keys, power_price=0, virtual_battery={"opening_balance": 30, "fee": 0.1})
    total = compute_bill(curve, path).total
    assert (total["electricity_tax"], total["vat"], total["virtual_battery"]) == (5, 21.6, -30)
    assert total["total"] == 99.6


def test_of_two_contracts_that_cost_nothing_the_fuller_battery_ranks_first(monthly, contract):
    curve = monthly("2025-06-01", "2025-07-01", [0], [100])
    paths = [
        contract(**UNTAXED, name=name, power_price=0, surplus_price=price, virtual_battery={})
        for name, price in (("mean", 0.03), ("generous", 0.06))
    ]
    assert compute_bill(curve, paths).ranking["contract"].tolist() == ["generous", "mean"]


def test_the_bono_social_on_a_free_market_offer_draws_a_warning(monthly, contract):
    curve = monthly("2026-09-01", "2026-10-01", 3)
    keys = UNTAXED | {"social_bonus": {"level": "severe", "people": 1}}
    for power_price, warned in (([30, 3], True), ("pvpc", False)):
        warnings = compute_bill(curve, contract(**keys, power_price=power_price)).warnings
        assert any("only granted on the PVPC" in warning for warning in warnings) == warned
