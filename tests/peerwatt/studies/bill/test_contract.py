import csv
from datetime import date

import pytest

from peerwatt.errors import InputError
from peerwatt.studies.bill import compute_bill
from peerwatt.studies.bill.regulated import bundled_tables


@pytest.fixture
def curve(flat, saved):
    return saved(flat("2025-01-13", "2025-01-15", "h", import_kwh=1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contracted_kw": [5, 4, 6, 6, 6, 6]}, "contracted_kw: .*P1 is 5 kW and P2 is 4 kW"),
        ({"contracted_kw": [5, 5]}, "contracted_kw: 6.1TD has 6 power periods, not 2"),
        ({"contracted_kw": -1}, "contracted_kw: must be from 0"),
        ({"contracted_kw": float("nan")}, "contracted_kw: must be from 0"),
        ({"tariff": "3.0TD", "contracted_kw": 15}, "more than 15 kW"),
        ({"home": True, "contracted_kw": [3, 16]}, "up to 15 kW"),
        ({"home": True, "energy_price": [1, 2]}, "energy_price: 2.0TD has 3 energy periods"),
        ({"tariff": "2.0A"}, "tariff: must be '2.0TD'"),
        ({"meter_type": 6}, "meter_type"),
        ({"power_price": None}, "power_price: this key is required"),
        ({"excess_price": None}, "excess_price: this key is required for a type 3"),
        ({"energy_price": "0,15"}, "energy_price: must be a number"),
        ({"energy_price": {"file": "absent.csv"}}, "energy_price: .*absent.csv"),
        ({"energy_price": {"file": "curve.csv"}}, "holds kWh, not prices"),
        ({"energy_price": {"column": "a"}}, "energy_price.file: this key is required"),
        ({"surplus_prize": 1}, "Did you mean 'surplus_price'"),
        ({"format": 2}, "reads format 1"),
        ({"valid_from": date(2025, 1, 14)}, "valid_from: .*curve on 2025-01-13"),
        ({"valid_until": date(2025, 1, 13)}, "valid_until: .*curve on 2025-01-14"),
        ({"valid_until": 0}, "valid_until: must be a valid date"),
        ({"excess_price": "regulated"}, "excess_price: .*valid from 2025-04-01 to 2026-12-31"),
        ({"changes": [{"from": date(2025, 1, 1)}] * 2}, r"changes\[1\].from: must be later"),
        ({"changes": [{"from": date(2025, 1, 1), "power_price": [1]}]}, r"changes\[0\].power_p"),
        ({"optimize": {"min_kw": 60, "max_kw": 50}}, "optimize: .*at least 60 kW"),
    ],
)
def test_a_bad_contract_is_refused_by_file_and_key(curve, contract, keys, message):
    with pytest.raises(InputError, match=f"contract0.toml: .*{message}"):
        compute_bill(curve, contract(**keys), optimize=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_price": 0.08}, "daily price"),
        ({"energy_price": 120}, "EUR/MWh"),
        ({"meter_type": 4}, "EUR/kW/day"),
        ({"vat_percent": 0.21}, "write 21"),
    ],
)
def test_a_price_in_the_wrong_unit_draws_a_warning(curve, contract, keys, message):
    (warning,) = compute_bill(curve, contract(**keys)).warnings
    assert message in warning


def test_names_are_read_as_an_invoice_spells_them(curve, contract):
    as_typed = compute_bill(curve, contract(tariff="6.1 td", zone="Península"))
    assert as_typed.total == compute_bill(curve, contract()).total
    assert as_typed.warnings == ()


def test_contracts_of_different_zones_are_not_compared(curve, contract):
    with pytest.raises(InputError, match="one zone"):
        compute_bill(curve, [contract(), contract(zone="ceuta")])


def test_bundled_prices_match_their_source(shared_data):
    terms = {
        "power": "power_tolls_plus_charges",
        "energy": "energy_tolls_plus_charges",
        "excess_quarter_hours": "excess_types_1_3",
        "excess_maximeter": "excess_types_4_5",
    }
    with (shared_data / "periods" / "regulated_2025_2026.csv").open() as file:
        source = {
            (int(row["year"]), row["tariff"], row["term"]): tuple(
                float(row[f"P{number}"]) for number in range(1, 7) if row[f"P{number}"]
            )
            for row in csv.DictReader(file)
            if "typo" not in row["note"]
        }
    bundled = {
        (table.valid_from.year, tariff, terms[table.term]): prices
        for table in bundled_tables()
        for tariff, prices in table.prices.items()
    }
    assert bundled == source
