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
        ({"power_price_per_day": 0.1}, "power_price_per_day: give this or power_price"),
        ({"power_price": "pvpc"}, "tariff: the PVPC and the bono social need 2.0TD"),
        ({"home": True, "power_price": "pvpc", "contracted_kw": 11}, "allow up to 10 kW"),
        ({"home": True, "social_bonus": {"level": "severe"}}, "social_bonus: give either people"),
        ({"virtual_battery": {}}, "virtual_battery: needs surplus_price"),
        ({"vat_percent": "21%"}, 'vat_percent: must be a number or "regulated"'),
        ({"vat_percent": 121}, "vat_percent: must be from 0 to 100"),
        ({"regulated_file": "absent.toml"}, "regulated_file: .*absent.toml"),
        (
            {"changes": [{"from": date(2025, 1, 1), "contracted_kw": [9, 8, 9, 9, 9, 9]}]},
            r"changes\[0\].contracted_kw: .*P1 is 9 kW",
        ),
        (
            {"meter_type": None, "changes": [{"from": date(2025, 1, 1), "contracted_kw": 40}]},
            "type 4 meter, .*Set meter_type",
        ),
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
        ({"power_price": None, "power_price_per_day": 30}, "yearly price"),
        ({"social_financing": 4.65}, "a month or a year"),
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


OWN_TABLES = """
[[tables]]
term = "power"
valid_from = 2027-01-01
valid_until = 2027-12-31
source = "my supplier's letter"
prices = { "2.0TD" = [73, 3.65] }

[[tables]]
term = "vat"
valid_from = 2027-01-01
source = "the news"
prices = { up_to_10_kw = 4 }
"""


def test_a_year_s_tables_can_be_added_without_a_release(flat, saved, contract, tmp_path):
    curve = saved(flat("2026-12-22", "2027-01-11", "h", import_kwh=0))
    keys = {"home": True, "contracted_kw": 10, "power_price": "regulated"}
    with pytest.raises(InputError, match=r"includes 2027-01-01\. .*regulated_file"):
        compute_bill(curve, contract(**keys))
    (tmp_path / "2027.toml").write_text(OWN_TABLES)
    result = compute_bill(curve, contract(**keys, regulated_file="2027.toml"))
    assert result.months["power"].tolist() == [7.79, 21]  # 7.59 + 0.20, and 20 + 1
    assert result.months["vat"][1] == 0.88  # 4% of 21 + 1.07
    assert "Regulated prices: my supplier's letter." in result.notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[73, 3.65]", "[73]", "2.0TD takes 2, not 1"),
        ('"2.0TD"', "2.0TD", "in quotes"),
        ('"2.0TD"', '"2.0A"', "not one of 2.0TD, 3.0TD"),
        ("3.65", "-3.65", "must be from 0"),
        ("kw = 4", "kw = 400", "from 0 to 100"),
        ("2027-12-31", "2026-12-31", "must not be before valid_from"),
    ],
)
def test_a_bad_table_is_refused(curve, contract, tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(OWN_TABLES.replace(old, new))
    with pytest.raises(InputError, match=rf"own.toml: tables\[.\].*{message}"):
        compute_bill(curve, contract(regulated_file="own.toml"))


@pytest.mark.parametrize("name", ["home", "business", "factory"])
def test_an_example_says_that_its_prices_are_invented(curve, name):
    assert any("invented" in note for note in compute_bill(curve, name).notes)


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
        }
    corrected = (13.053392, 7.587863, 3.062065, 2.332116, 1.010041, 0.481394)
    source[2026, "6.3TD", terms["power"]] = corrected
    bundled = {
        (table.valid_from.year, tariff, terms[table.term]): prices
        for table in bundled_tables()
        if table.term in terms and table.valid_from.year >= 2025
        for tariff, prices in table.prices.items()
    }
    assert bundled == source
