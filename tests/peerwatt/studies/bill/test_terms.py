"""Each term on a case worked out here. 13 January 2025 is a Monday."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.studies.bill import compute_bill

# The published example's kWh. Each month gives its peak, shoulder and valley hours.
PUBLISHED_KWH = [
    (47450, 25776, 41646),
    (45296, 24827, 34442),
    (45203, 25197, 34269),
    (39008, 22217, 37038),
    (49859, 28717, 44523),
    (56235, 32981, 43524),
    (59135, 34182, 57408),
    (66402, 37710, 49675),
    (55194, 32003, 46145),
    (47465, 26522, 47052),
    (50540, 28003, 37406),
    (43005, 23504, 36085),
]
PUBLISHED_ENERGY_EUR = [
    17939, 17089, 13375, 5072, 6448, 10876, 22886, 12693, 10692, 6189, 14919, 16263,
]  # fmt: skip


@pytest.fixture
def published_curve(flat, saved):
    table = flat("2025-01-01", "2026-01-01", "h", import_kwh=0)
    time = table.index
    holidays = ["0101", "0106", "0501", "0815", "1012", "1101", "1206", "1208", "1225"]
    valley = (time.hour < 8) | (time.day_of_week > 4) | time.strftime("%m%d").isin(holidays)
    peak = ~valley & time.hour.isin([9, 10, 11, 12, 13, 18, 19, 20, 21])
    for month, energies in enumerate(PUBLISHED_KWH, start=1):
        for hours, kwh in zip((peak, ~peak & ~valley, valley), energies, strict=True):
            inside = hours & (time.month == month)
            table.loc[inside, "import_kwh"] = kwh / inside.sum()
    return saved(table)


def test_the_published_power_and_energy_tables(published_curve, contract):
    result = compute_bill(published_curve, contract(round_lines=False))
    assert result.total["power"] == 26966.94
    assert result.months["power"][:4].tolist() == [2290.34, 2068.70, 2290.34, 2216.46]
    assert result.months["energy"].tolist() == pytest.approx(PUBLISHED_ENERGY_EUR, abs=0.51)
    assert round(result.total["energy"]) == 154441
    kwh = result.lines.query("term == 'energy'").groupby("period")["quantity"].sum()
    assert kwh.tolist() == pytest.approx([194886, 204032, 231031, 239026, 77456, 509213])


def test_an_invoice_adds_up_its_rounded_lines(published_curve):
    result = compute_bill(published_curve, "factory")
    february = result.lines.query("term == 'power' and month == '2025-02'")["eur"]
    assert february.tolist() == [701.98, 611.08, 349.68, 280.92, 80.44, 44.59]
    assert result.months["power"][1] == 2068.69
    assert result.total["power"] == 26966.95
    assert round(result.total["energy"]) == 154441
    for name, total in result.total.items():
        assert result.months[name].sum() == pytest.approx(total, abs=1e-6)


def test_partial_months_are_prorated_by_the_days_of_their_own_year(flat, saved, contract):
    curve = saved(flat("2024-12-22", "2025-01-05 12:00", import_kwh=0))
    months = compute_bill(curve, contract(home=True, meter_rental=0.1)).months
    assert months["days"].tolist() == [10, 4.5]
    # 4.6 × 36.5 × 10/366 = 4.587 and a tenth of it; 4.6 × 36.5 × 4.5/365 = 2.07 and a tenth.
    assert months["power"].tolist() == pytest.approx([4.59 + 0.46, 2.07 + 0.21])
    assert months["meter_rental"].tolist() == [1.0, 0.45]


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_clock_change_is_one_day(flat, saved, contract, day, hours):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    months = compute_bill(saved(flat(day, end, "h", import_kwh=1)), contract()).months
    assert months[["days", "import_kwh"]].to_numpy().tolist() == [[1, hours]]


def test_a_billing_day_and_a_range_of_days_pick_the_invoices(flat, saved, contract):
    curve = saved(flat("2025-01-01", "2025-04-01", "h", import_kwh=1))
    months = compute_bill(
        curve, contract(billing_day=15), first_day=date(2025, 1, 15), last_day=date(2025, 3, 14)
    ).months
    assert months["last_day"].tolist() == ["2025-02-14", "2025-03-14"]
    assert months["import_kwh"].tolist() == [31 * 24, 28 * 24]


def test_canary_periods_follow_the_canary_clock(flat, saved, contract):
    table = flat("2025-01-13 01:00", "2025-01-14 01:00", "h", import_kwh=0)
    table.loc["2025-01-13 08:00"] = 10  # 07:00 in the islands
    result = compute_bill(saved(table), contract(home=True, zone="canarias"))
    assert result.total["energy"] == 1.0
    assert result.months["days"].tolist() == [1]
    assert any("IGIC" in warning for warning in result.warnings)


@pytest.fixture
def spiky(flat, saved):
    table = flat("2025-01-01", "2025-03-01", import_kwh=5)
    for time, kw in {
        "2025-01-13 10:00": 43,
        "2025-01-14 19:15": 44,
        "2025-01-14 15:00": 50,
        "2025-02-03 10:00": 52,
    }.items():
        table.loc[time] = kw / 4
    return saved(table)


def test_types_1_to_3_pay_the_root_of_each_month_s_squared_excesses(spiky, contract):
    keys = {"contracted_kw": 40, "excess_price": [3, 2, 1, 1, 1, 1]}
    # January: 3 × √(3² + 4²) in P1 and 2 × 10 in P2. February: 3 × 12.
    assert compute_bill(spiky, contract(**keys)).months["excess"].tolist() == [35, 36]
    prorated = compute_bill(spiky, contract(**keys, prorate_excess=True))
    assert prorated.months["excess"].tolist() == pytest.approx([15.5 + 20.67, 33.6])


@pytest.mark.parametrize("meter_type", [4, 5])
def test_a_maximeter_bills_the_peak_for_each_day(spiky, contract, meter_type):
    path = contract(meter_type=meter_type, contracted_kw=40, excess_price=[0.2, 0.1, 0, 0, 0, 0])
    expected = [(0.2 * 4 + 0.1 * 10) * 31, 0.2 * 12 * 28]
    assert compute_bill(spiky, path).months["excess"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("zone", "start", "end", "days"),
    [
        ("peninsula", "2025-06-16", "2025-07-16", [15, 15, 15, 15, 0, 30]),
        ("peninsula", "2024-02-16", "2024-03-16", [14, 29, 15, 0, 0, 29]),
        ("canarias", "2025-10-16", "2025-11-16", [16, 15, 31, 0, 0, 31]),
    ],
)
def test_a_maximeter_counts_the_days_of_each_period_s_seasons(
    flat, saved, contract, zone, start, end, days
):
    clock = "Atlantic/Canary" if zone == "canarias" else "Europe/Madrid"
    curve = saved(flat(start, end, "h", clock, import_kwh=30))
    path = contract(zone=zone, meter_type=4, contracted_kw=20, excess_price=0.1, billing_day=16)
    (month,) = compute_bill(curve, path).to_dict()["months"]
    assert month["periods"]["excess"] == days  # 10 kW × 0.1 EUR a day


@pytest.mark.parametrize(
    ("meter_type", "excess"),
    [(4, 3 * 13 + 8 * 18), (3, 3 * 13 / 31 + 8 * 18 / 31)],
)
def test_each_power_in_a_month_pays_for_its_own_days_and_excess(
    spiky, contract, meter_type, excess
):
    path = contract(
        meter_type=meter_type,
        contracted_kw=40,
        power_price=[365, 0, 0, 0, 0, 0],
        excess_price=[1, 0, 0, 0, 0, 0],
        changes=[{"from": date(2025, 1, 14), "contracted_kw": 36}],
    )
    result = compute_bill(spiky, path)
    assert result.months["power"].tolist() == [40 * 13 + 36 * 18, 36 * 28]
    assert result.months["excess"][0] == round(excess, 2)
    assert result.to_dict()["contracted_kw"] == [36] * 6
    assert result.tables["days"]["contracted_at_peak_kw"][12:14].tolist() == [40, 36]


def test_a_daily_power_price_is_the_same_in_a_leap_year(flat, saved, contract):
    curve = saved(flat("2024-12-01", "2025-03-01", "h", import_kwh=0))
    path = contract(
        home=True,
        contracted_kw=5,
        power_price=None,
        power_price_per_day=[0.1, 0.02],
        changes=[{"from": date(2025, 2, 11), "power_price": [73, 0]}],
    )
    assert compute_bill(curve, path).months["power"].tolist() == [18.6, 18.6, 6 + 18]


def test_a_switch_bills_no_excess_but_warns(spiky, contract):
    result = compute_bill(spiky, contract(home=True, contracted_kw=15))
    assert result.total["excess"] == 0
    assert "up to 52.00 kW" in result.warnings[0]


@pytest.mark.parametrize(("step", "quarters"), [("h", 4), ("30min", 2)])
def test_a_longer_reading_counts_as_equal_quarters(flat, saved, contract, step, quarters):
    table = flat("2025-01-13", "2025-01-14", step, import_kwh=1)
    table.loc["2025-01-13 10:00"] = 380 * quarters / 4
    result = compute_bill(saved(table), contract(excess_price=1))
    assert result.total["excess"] == round(math.sqrt(quarters * 10**2), 2)


@pytest.mark.parametrize(
    ("inductive", "capacitive", "price"),
    [
        (33, 0, 0),
        (34, 0, 0),  # cos φ is 0.9468, which rounds to 0.95
        (35, 0, 0.041554),
        (75, 0, 0.041554),  # cos φ is exactly 0.80
        (76, 0, 0.041554),  # 0.7962
        (77, 0, 0.062332),
        (76, 26, 0.041554),
        (10, 90, 0),
    ],
)
def test_net_inductive_energy_is_billed_outside_p6(
    flat, saved, contract, inductive, capacitive, price
):
    columns = {"import_kwh": 100, "reactive_kvarh": inductive, "capacitive_kvarh": capacitive}
    curve = saved(flat("2025-01-13", "2025-01-14", "h", **columns))
    hourly_eur = (inductive - capacitive - 33) * price
    expected = round(9 * hourly_eur, 2) + round(7 * hourly_eur, 2)
    assert compute_bill(curve, contract()).total["reactive"] == pytest.approx(expected)
    assert compute_bill(curve, contract(home=True)).total["reactive"] == 0


def test_cos_phi_can_be_left_unrounded(flat, saved, contract):
    curve = saved(flat("2025-01-13", "2025-01-14", "h", import_kwh=100, reactive_kvarh=34))
    assert (
        compute_bill(curve, contract(round_cos_phi=False)).total["reactive"] == 0.66
    )  # 0.37 + 0.29


def test_capacitive_energy_is_billed_by_the_hour_in_p6_above_1_kv(flat, saved, contract):
    table = flat("2025-01-13", "2025-01-14", import_kwh=25, reactive_kvarh=0, capacitive_kvarh=0)
    table.loc["2025-01-13 02:15", "capacitive_kvarh"] = 130
    table.loc["2025-01-13 02:45", "reactive_kvarh"] = 10
    table.loc["2025-01-13 03:00", "capacitive_kvarh"] = 20  # within cos φ = 0.98 for its hour
    table.loc["2025-01-13 12:00", "capacitive_kvarh"] = 500  # P1
    curve = saved(table)
    free_kvarh = 100 * math.sqrt(1 - 0.98**2) / 0.98
    billed = compute_bill(curve, contract(capacitive_price=0.05))
    assert billed.total["reactive"] == round((120 - free_kvarh) * 0.05, 2)
    low_voltage = compute_bill(curve, contract(tariff="3.0TD", capacitive_price=0.05))
    assert low_voltage.total["reactive"] == 0
    assert compute_bill(curve, contract()).total["reactive"] == 0


@pytest.fixture
def member(flat):
    """Two days, in two months, that each import 20 kWh. They export 10 and 100 kWh."""
    table = flat("2025-05-31", "2025-06-02", "30min", import_kwh=0, export_kwh=0)
    table.loc[table.index.hour == 22, "import_kwh"] = 10
    table.loc["2025-05-31 13:00", "export_kwh"] = 10
    table.loc["2025-06-01 13:00", "export_kwh"] = 100
    return table


@pytest.mark.parametrize("signed", [False, True])
def test_surplus_is_capped_each_month_and_credited_before_taxes(member, saved, contract, signed):
    if signed:
        member = (member["import_kwh"] - member["export_kwh"]).to_frame("net_kwh")
    path = contract(home=True, surplus_price=0.05, meter_rental=1, fixed_charge=0.25)
    months = compute_bill(saved(member), path).months
    assert months["energy"].tolist() == [2, 2]
    assert months["surplus"].tolist() == [-0.5, -2]
    assert months["surplus_lost"].tolist() == [0, 3]
    # Power is 0.46 + 0.05. The tax falls on 2.26 and 0.76, and VAT on 3.38 and 1.80.
    assert months["before_tax"].tolist() == [3.26, 1.76]
    assert months["electricity_tax"].tolist() == [0.12, 0.04]
    assert months["total"].tolist() == [4.09, 2.18]


@pytest.mark.parametrize(("included", "energy", "credit"), [(False, 2.6, 2), (True, 2, 1.4)])
def test_surplus_does_not_offset_tolls(member, saved, contract, included, energy, credit):
    path = contract(
        home=True, surplus_price=0.05, energy_tolls=0.03, energy_price_includes_tolls=included
    )
    june = compute_bill(saved(member), path).months.iloc[1]
    assert (june["energy"], june["surplus"]) == (energy, -credit)


def test_an_all_in_price_is_taken_to_hold_the_regulated_tolls(member, saved, contract):
    keys = {"home": True, "surplus_price": 0.05, "energy_price_includes_tolls": True}
    # 20 kWh on a Sunday pay 0.002994 each.
    assert compute_bill(saved(member), contract(**keys)).months["surplus"][1] == -1.94
    assert compute_bill(saved(member), contract(**keys, energy_tolls=0)).months["surplus"][1] == -2
    member.index -= pd.DateOffset(years=3)
    unknown = compute_bill(saved(member), contract(**keys))
    assert any("Set energy_tolls" in text for text in unknown.warnings)


def test_columns_with_names_of_their_own_can_be_named(flat, saved, contract):
    columns = {"in_kwh": 100, "sold_kwh": 10, "lag_kvarh": 50, "lead_kvarh": 7}
    curve = saved(flat("2025-01-13", "2025-01-14", "h", **columns))
    path = contract(surplus_price=0.05)
    unnamed = compute_bill(curve, path, column="in_kwh")
    assert "'sold_kwh' is not billed" in unnamed.warnings[0]
    total = compute_bill(
        curve,
        path,
        column="in_kwh",
        export_column="sold_kwh",
        reactive_column="lag_kvarh",
        capacitive_column="lead_kvarh",
    ).total
    assert (total["surplus"], total["reactive"]) == (-12, 6.65)  # 90 and 70 kVArh: 3.74 + 2.91


def test_hourly_netting_sets_exports_against_the_same_hour_s_imports(member, saved, contract):
    member.loc["2025-05-31 13:30", "import_kwh"] = 4
    curve = saved(member)
    for netting, expected in {False: [24, 10], True: [20, 6]}.items():
        may = compute_bill(curve, contract(home=True, hourly_netting=netting)).months.iloc[0]
        assert may[["import_kwh", "export_kwh"]].tolist() == expected


def test_hourly_prices_come_from_a_file_beside_the_contract(flat, saved, contract):
    prices = flat("2025-01-13", "2025-01-14", "h", price_eur_mwh=np.arange(24) * 10 - 20)
    saved(prices, "prices.csv")
    table = flat("2025-01-13", "2025-01-14", import_kwh=0, export_kwh=0)
    table.loc[["2025-01-13 00:45", "2025-01-13 12:00"], "import_kwh"] = 100
    table.loc["2025-01-13 07:30", "export_kwh"] = 10
    path = contract(
        energy_price={"file": "prices.csv", "factor": 1.5, "add": 0.01},
        surplus_price={"file": "prices.csv"},
    )
    total = compute_bill(saved(table), path).total
    assert (total["energy"], total["surplus"]) == (-2 + 16, -0.5)

    longer = saved(flat("2025-01-13", "2025-01-15", import_kwh=1))
    with pytest.raises(InputError, match=r"contract0\.toml: energy_price: .*2025-01-14"):
        compute_bill(longer, path)


def test_a_real_home_s_year_at_published_hourly_prices(shared_data, contract):
    curve = shared_data / "community" / "load_2023_kwh.csv.gz"
    prices = shared_data / "esios" / "pvpc_2023.csv"
    path = contract(home=True, energy_price={"file": str(prices)})
    hourly_kwh = pd.read_csv(curve)["H01"].to_numpy().reshape(-1, 2).sum(axis=1)
    expected = hourly_kwh @ pd.read_csv(prices, sep=";")["value"].to_numpy() / 1000
    result = compute_bill(curve, path, column="H01", unit="kWh")
    assert result.total["energy"] == pytest.approx(expected, abs=0.05)
    total = result.total
    assert total["vat"] == pytest.approx(0.05 * (total["total"] - total["vat"]), abs=0.06)


def test_prices_change_on_their_day_and_taxes_with_the_invoice(flat, saved, contract):
    curve = saved(flat("2025-01-01", "2025-03-01", "h", import_kwh=1))
    path = contract(
        home=True,
        power_price=0,
        energy_price=0.1,
        electricity_tax_percent=0,
        changes=[
            {"from": date(2025, 1, 11), "energy_price": 0.2, "power_price": [36.5, 0]},
            {"from": date(2025, 2, 20), "vat_percent": 10, "electricity_tax_minimum": 0.001},
        ],
    )
    months = compute_bill(curve, path).months
    assert months["energy"].tolist() == pytest.approx([24 * (1 + 21 * 0.2), 24 * 28 * 0.2])
    assert months["power"].tolist() == pytest.approx([0.46 * 21, 0.46 * 28])
    assert months["electricity_tax"].tolist() == [0, 0.67]
    assert months["vat"].tolist() == [28.24, 14.8]  # 21% of 134.46, 10% of 147.95


def test_regulated_prices_follow_the_year_and_say_where_they_come_from(flat, saved, contract):
    curve = saved(flat("2025-12-31", "2026-01-02", "h", import_kwh=0))
    path = contract(home=True, contracted_kw=[10, 10], power_price="regulated")
    result = compute_bill(curve, path)
    assert result.lines.query("period == 'P1'")["eur"].tolist() == [0.74, 0.76]
    assert any("not checked against the BOE" in note for note in result.notes)


def test_a_gap_is_located_and_only_its_energy_is_lost(flat, saved, contract):
    whole = flat("2025-01-13", "2025-01-23", "h", import_kwh=1)
    expected = compute_bill(saved(whole, "whole.csv"), contract())
    holed = saved(whole.drop(whole.loc["2025-01-15"].index))
    result = compute_bill(holed, contract())
    assert result.to_dict()["curve"]["gaps"] == [
        {
            "start": "2025-01-15T00:00:00+01:00",
            "end": "2025-01-16T00:00:00+01:00",
            "hours": 24,
            "estimated": False,
        }
    ]
    assert "24 h of the curve (10.00%) missing: 2025-01-15 00:00" in result.warnings[0]
    assert result.months["import_kwh"].tolist() == [9 * 24]
    assert result.total["power"] == expected.total["power"]

    filled = compute_bill(holed, contract(), fill="linear")
    assert filled.total == expected.total
    assert filled.gaps[["hours", "estimated"]].to_numpy().tolist() == [[24, True]]
    assert compute_bill(holed, contract(), first_day=date(2025, 1, 16)).warnings == ()
