import itertools

import pandas as pd
import pytest
import tomli_w

FACTORY = {
    "tariff": "6.1TD",
    "zone": "peninsula",
    "meter_type": 3,
    "contracted_kw": [370] * 6,
    "power_price": [24.732072, 21.529345, 12.319941, 9.897259, 2.833920, 1.571094],
    "energy_price": [0.247321, 0.215293, 0.123199, 0.098973, 0.028339, 0.015711],
    "excess_price": [3.332942, 1.762138, 0.661311, 0.465989, 0.009852, 0.008771],
}
HOME = {
    "tariff": "2.0TD",
    "contracted_kw": [4.6, 4.6],
    "power_price": [36.5, 3.65],
    "energy_price": [0.3, 0.2, 0.1],
}


@pytest.fixture
def contract(tmp_path):
    """Write the 6.1TD example, or a home's contract, with some keys changed. None drops a key."""
    numbers = itertools.count()

    def write(home=False, **changed):
        keys = (HOME if home else FACTORY) | changed
        path = tmp_path / f"contract{next(numbers)}.toml"
        path.write_text(tomli_w.dumps({k: v for k, v in keys.items() if v is not None}))
        return path

    return write


@pytest.fixture
def flat():
    """A table of constant readings from the start of one day to the start of another."""

    def make(start, end, step="15min", timezone="Europe/Madrid", **columns):
        index = pd.date_range(start, end, freq=step, tz=timezone, inclusive="left", name="time")
        return pd.DataFrame(columns, index=index, dtype=float)

    return make


@pytest.fixture
def saved(tmp_path):
    def save(table, name="curve.csv"):
        table.to_csv(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def real_year(shared_data):
    return shared_data / "meter" / "business_qh_reactive_2024-10_2025-09.csv"
