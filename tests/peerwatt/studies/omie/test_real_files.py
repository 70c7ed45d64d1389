"""OMIE's own files, against its published prices and against pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from peerwatt.errors import InputError
from peerwatt.files.omie.unit_list import read_units
from peerwatt.files.series import read_series
from peerwatt.files.series.layouts.omie import read_prices
from peerwatt.studies.omie.market import NewUnit, open_omie
from tests.peerwatt.studies.omie.samples import column

CURVES = "curva_pbc_uof_20240201.1"
PRICES = "marginalpdbc_20240201.1"


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "omie"


@pytest.fixture(scope="module")
def market(folder):
    return open_omie(folder / CURVES, units=folder / "LISTA_UNIDADES.csv")


@pytest.fixture(scope="module")
def published(folder):
    return pd.read_csv(folder / PRICES, sep=";", skiprows=1, header=None, nrows=24)[5].to_numpy()


@pytest.fixture(scope="module")
def rows(folder):
    options = {"sep": ";", "encoding": "latin-1", "decimal": ",", "thousands": "."}
    table = pd.read_csv(folder / CURVES, skiprows=2, usecols=range(8), **options).dropna()
    return table.set_axis(["hour", "day", "zone", "unit", "side", "mwh", "price", "state"], axis=1)


def test_prices_are_the_published_ones_or_say_that_they_are_bounds(market, published):
    table = market.prices()["prices"].query("zone == 'ES'")
    error = np.abs(table["price"] - published)
    assert error.mean() < 0.1
    assert ((error == 0) == (table["certainty"] == "exact")).all()
    assert (error == 0).sum() == 17
    assert ((table["low"] <= published) & (published <= table["high"])).all()


def test_no_change_gives_the_base_price_exactly(market, folder, published):
    table = market.whatif(technology="solar")["periods"]
    assert table["price"].tolist() == market.prices()["prices"]["price"].tolist()
    table = open_omie(folder / CURVES, prices=folder / PRICES).whatif()["periods"]
    assert column(table) == column(table, "base_price") == published.tolist()


@pytest.mark.parametrize(
    ("side", "bid", "mean_change"), [("buy", 3000, 3.89), ("sell", -500, -4.67)]
)
def test_a_gigawatt_more_clears_as_a_linear_programme_does(
    folder, market, rows, published, side, bid, mean_change
):
    based = open_omie(folder / CURVES, prices=folder / PRICES)
    found = column(based.whatif(new_unit=NewUnit([(1000, bid)], side))["periods"])
    steps = rows.pivot_table("mwh", ["hour", "side", "price"], "state", "sum", fill_value=0)
    flows = rows[rows["unit"] == "MIEU"].set_index("hour")
    for hour, base in enumerate(published, start=1):
        step = steps.loc[hour].reset_index()
        # Offered rows lack the flow, so take it out of the matched ones and hold it fixed.
        flow = flows.loc[hour]
        step.loc[(step["side"] == flow["side"]) & (step["price"] == flow["price"]), "C"] -= flow[
            "mwh"
        ]
        sign = np.where(step["side"] == "V", 1, -1)
        size = step["C"].where((sign > 0) & (step["price"] < base), step["O"])
        need = (1000 if side == "buy" else -1000) + flow["mwh"] * (1 if flow["side"] == "C" else -1)
        bounds = [(0, max(mwh, 0)) for mwh in size]
        optimum = linprog(sign * step["price"], A_eq=[sign], b_eq=[need], bounds=bounds)
        assert found[hour - 1] == pytest.approx(optimum.eqlin.marginals[0], abs=1e-6)
    # The reference figure counts from the prices that the curves imply.
    implied = column(market.prices()["prices"])
    assert np.mean(found) - np.mean(implied) == pytest.approx(mean_change, abs=0.005)


def test_the_naive_crossing_is_far_from_the_market(market, published):
    error = np.abs(column(market.whatif(naive=True)["periods"]) - published)
    assert (error.mean(), error.max()) == pytest.approx((28.99, 53.89), abs=0.005)


def test_more_solar_lowers_and_no_nuclear_raises(market):
    for options, sign in (
        ({"technology": "solar", "scale": 2}, -1),
        ({"technology": "nuclear", "scale": 0}, 1),
    ):
        change = market.whatif(**options)["periods"]["change"] * sign
        assert change.min() >= 0
        assert change.mean() > 0.1


def test_statistics_equal_those_of_pandas(market, rows):
    totals = market.stats()["totals"].set_index("curve")
    for curve, side, state in (("offered sales", "V", "O"), ("matched purchases", "C", "C")):
        chosen = rows[(rows["side"] == side) & (rows["state"] == state)]
        price, found = chosen.loc[chosen["unit"] != "MIEU", "price"], totals.loc[curve]
        assert found["energy_mwh"] == pytest.approx(chosen["mwh"].sum())
        names = ["mean", "mode", "deviation", "lower_quartile", "median", "upper_quartile"]
        expected = [price.mean(), price.mode()[0], price.std(), *price.quantile([0.25, 0.5, 0.75])]
        assert found[names].tolist() == pytest.approx(expected)


def test_curves_accumulate_the_rows_of_their_period(market, rows):
    curves = market.curves(12)["curves"]
    offered = rows.query("hour == 12 and side == 'C' and state == 'O'")
    expected = offered.groupby("price")["mwh"].sum().iloc[::-1].cumsum()
    found = curves[curves["curve"] == "offered purchases"]
    assert found["price"].tolist() == expected.index.tolist()
    assert found["cumulative_mw"].tolist() == pytest.approx(expected.tolist())
    assert curves["curve"].nunique() == 4


def test_co_owned_units_count_once_and_unknown_ones_are_shown(market, rows):
    result = market.technology()
    sales = result["totals"].query("side == 'sell'").set_index("technology")["matched_mwh"]
    assert sales.sum() == pytest.approx(rows.query("side == 'V' and state == 'C'")["mwh"].sum())
    named = sales.drop(["Unknown unit", "Interconnection"]).sum()
    assert named / sales.drop("Interconnection").sum() == pytest.approx(0.896, abs=0.002)
    assert result["price_setters"]["hours"].sum() == pytest.approx(24)


def test_both_forms_of_the_unit_list_agree(folder, capfd):
    workbook, text = (read_units(folder / f"LISTA_UNIDADES.{end}") for end in ("XLS", "csv"))
    shared = workbook.technology_by_code.keys() & text.technology_by_code.keys()
    assert len(shared) > 3800
    # The lists were issued 19 days apart, and OMIE reclassified these two in between.
    differing = {
        code for code in shared if workbook.technology_of(code) != text.technology_of(code)
    }
    assert differing == {"POTEC01", "WMVD263"}
    assert workbook.search("almaraz NUCLEAR endesa")["code"].tolist() == ["ALZ1", "ALZ2"]
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("name", "periods", "third"),
    [
        ("marginalpdbc_20250330.1", 23, {"ES": 0.65, "PT": 0.65}),
        ("marginalpdbc_20251026.1", 100, {"ES": 94.4, "PT": 94.4}),
        ("INT_PBC_EV_H_1_07_01_2024_07_01_2024.TXT", 24, {"ES": 76.76, "PT": 76.76}),
        ("PrecioMD_OMIE_20200329.txt", 23, {"ES": 18.84, "PT": 22.78}),
        ("PMD_20060101.txt", 24, {"ES": 45.25}),
    ],
)
def test_published_prices(folder, name, periods, third):
    table = open_omie(folder / name).prices()["prices"]
    assert table["period"].max() == periods
    rows = table[table["period"] == 3]
    assert dict(zip(rows["zone"], rows["price"], strict=True)) == third
    assert rows["split"].all() == (len(set(third.values())) > 1)
    series = read_series(folder / name)
    assert series.values.tolist() == [price / 1000 for price in column(table)]
    assert series.index.tolist() == column(table, "start")


def test_the_two_layouts_agree_on_which_zone_is_which(folder):
    names = "marginalpdbc_20251001.1", "INT_PBC_EV_H_1_01_10_2025_01_10_2025.TXT"
    by_row, by_column = (open_omie(folder / name).prices()["prices"] for name in names)
    assert by_row["split"].any()
    pd.testing.assert_frame_equal(by_row, by_column)


@pytest.mark.parametrize(
    ("name", "what"),
    [("curva_pibc_uof_2024020406.csv", "intraday"), ("PMD_20221030.txt", "gas-cap")],
)
def test_lookalikes_are_refused_under_any_file_name(folder, tmp_path, name, what):
    disguised = tmp_path / CURVES
    disguised.write_bytes((folder / name).read_bytes())
    for read in (open_omie, read_series):
        with pytest.raises(InputError, match=what):
            read(disguised)
    assert any(name in text and what in text for text in open_omie(folder).prices().warnings)


def test_other_series_are_not_taken_for_published_prices(shared_data):
    others = list((shared_data / "esios").iterdir())
    found = [read_prices(path.read_bytes(), path, path.name) for path in others]
    assert found == [None] * len(others)


def test_a_technology_that_did_not_bid_is_not_blamed_on_the_file(market):
    (warning,) = market.whatif(technology="gas", scale=0).warnings
    assert "does nothing" in warning
    assert "omie technology" in warning
    assert "curva_pbc_uof" not in warning
