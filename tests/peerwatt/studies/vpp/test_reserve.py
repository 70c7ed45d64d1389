"""aFRR by today's rules. One battery of 10 kWh offers 1 kW each way."""

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.files.series import list_columns, read_series
from peerwatt.studies.vpp import run_vpp

NAMES = {
    600: "Precio mercado SPOT Diario",
    632: "Asignación reserva de regulación secundaria a subir",
    633: "Asignación reserva de regulación secundaria a bajar",
    634: "Precio reserva de regulación secundaria a bajar",
    2130: "Precio reserva de regulación secundaria a subir",
    680: "Energía activada de regulación secundaria a subir",
    681: "Energía activada de regulación secundaria a bajar",
    682: "Precio de energía de regulación secundaria a subir",
    683: "Precio de energía de regulación secundaria a bajar",
}


def rows(code, values, day="2025-11-03", minutes=15, days=1, region="Península"):
    """An indicator's rows, with the values repeated to fill the days."""
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    times = pd.date_range(day, end, freq=f"{minutes}min", tz="Europe/Madrid", inclusive="left")
    pairs = zip(np.resize(values, len(times)), times, strict=True)
    return [f"{code};{NAMES[code]};1;{region};{value};{at.isoformat()}" for value, at in pairs]


@pytest.fixture
def export(tmp_path):
    def write(*indicators):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        lines = [row for indicator in indicators for row in indicator]
        path.write_text("\n".join(["id;name;geoid;geoname;value;datetime", *lines]), "utf-8")
        return {"file": str(path)}

    return write


def run(afrr, keys=None, **options):
    home = {"id": "A", "load": {"daily_kw": [0]}, "battery_kwh": 10, "contracted_kw": 10}
    afrr = {"band_eur_per_mw": 0, "activation_up": 0, "activation_down": 0} | afrr
    scenario = {"buy_price": 0.3, "sell_price": 0.05, "afrr": afrr, "homes": [home]}
    return run_vpp(scenario | (keys or {}), without="off-peak", **options)


def said(result, text):
    return any(text in line for line in result.warnings)


@pytest.mark.parametrize(
    ("name", "eur"),
    [
        ("down_sign", -0.12),
        ("quarter_energy", 0.479),
        ("one_band_price", 0.24),
        ("two_band_prices", 0.96),
    ],
)
def test_the_worked_cases(shared_data, name, eur):
    result = run_vpp(shared_data.parent / f"cases/omie/afrr/{name}.toml")
    assert result.hours["reserve_eur"].sum() == pytest.approx(eur, abs=5e-4)
    assert said(result, "the downward price only") == (name == "one_band_price")


@pytest.mark.parametrize(
    ("day", "hours"), [("2025-11-03", 24), ("2025-03-30", 23), ("2025-10-26", 25)]
)
def test_one_export_gives_every_series_and_each_quarter_has_its_own_price(export, day, hours):
    random = np.random.default_rng(hours)
    up_mwh, down_mwh, up_band, down_band = random.integers(0, 30, (4, hours * 4))
    up_eur, down_eur = random.integers(-100, 200, (2, hours * 4))
    up_mw, down_mw = random.integers(900, 1200, (2, hours * 4))
    series = {680: up_mwh, 681: -down_mwh, 682: up_eur, 683: down_eur}
    series |= {632: up_mw, 633: down_mw, 2130: up_band, 634: down_band}
    file = export(*(rows(code, values, day) for code, values in series.items()))
    afrr = dict.fromkeys(
        ("band_eur_per_mw", "up_price", "down_price", "band_up", "band_down"), file
    )
    result = run(afrr | dict.fromkeys(("activation_up", "activation_down"), file | {"unit": "MWh"}))
    eur = up_mwh / up_mw * up_eur - down_mwh / down_mw * down_eur + (up_band + down_band) / 4
    assert np.allclose(result.hours["reserve_eur"], eur.reshape(hours, 4).sum(axis=1) / 1000)
    assert len(result.warnings) == 1
    assert not result.to_dict()["afrr_assumed"]


@pytest.mark.parametrize(
    ("energy", "price", "eur"),
    [
        (([20], 60), ([200, 40, 40, 40], 15), 0.02 * 0.08),
        (([20, 0, 0, 0], 15), ([80], 60), 0.02 * 0.08),
        (([0, 20, 0, 0], 15), ([200, -40, 40, 40], 15), 0.02 * -0.04),
    ],
)
def test_hourly_and_quarter_hourly_series_mix(export, energy, price, eur):
    file = export(
        rows(680, energy[0], minutes=energy[1]),
        rows(682, price[0], minutes=price[1]),
        rows(632, 1000, minutes=60),
    )
    result = run({"activation_up": file | {"unit": "MWh"}, "up_price": file, "band_up": file})
    assert np.allclose(result.hours["reserve_eur"], eur)


def test_a_file_may_turn_from_hours_to_quarters(export):
    file = export(
        rows(680, 20, "2025-11-02", 60) + rows(680, [20, 0, 0, 0]),
        rows(682, 80, "2025-11-02", 60) + rows(682, [200, 40, 40, 40]),
        rows(632, 1000, "2025-11-02", 60) + rows(632, 1000),
    )
    result = run({"activation_up": file | {"unit": "MWh"}, "up_price": file, "band_up": file})
    assert np.allclose(result.hours["reserve_eur"], [0.02 * 0.08] * 24 + [0.02 * 0.2] * 24)


def test_an_assumed_energy_price_follows_the_pools_quarters(export):
    file = export(rows(680, [20, 0, 0, 0]), rows(632, 1000), rows(600, [200, 40, 40, 40]))
    afrr = {"activation_up": file | {"unit": "MWh"}, "band_up": file}
    result = run(afrr, {"pool_price": file | {"column": "600"}})
    assert np.allclose(result.hours["reserve_eur"], 0.02 * 1.15 * 0.2)


@pytest.mark.parametrize(("per", "periods"), [("hour", 1), ("quarter-hour", 4)])
def test_each_band_has_its_own_size_and_price(export, per, periods):
    afrr = {"band_up_eur_per_mw": export(rows(2130, 35)), "band_eur_per_mw": export(rows(634, 5))}
    result = run(afrr | {"band_up_share": 0.2, "band_down_share": 0.05, "band_price_per": per})
    assert np.allclose(result.hours["reserve_eur"], periods * (2 * 0.035 + 0.5 * 0.005))
    assert len(result.warnings) == 1


def test_a_price_for_both_bands_that_neither_uses_is_told():
    afrr = {"band_eur_per_mw": 100, "band_up_eur_per_mw": 30}
    assert not said(run(afrr, days=1), "is not used")
    result = run(afrr | {"band_down_eur_per_mw": 10}, days=1)
    assert np.allclose(result.hours["reserve_eur"], 0.04)
    assert said(result, "band_eur_per_mw is not used")


def test_a_number_where_a_file_is_needed_is_refused_in_plain_words():
    with pytest.raises(InputError, match=r"afrr.band_up: must be a table, in \{ \}, not 0.1"):
        run({"band_up": 0.1})


def test_one_price_paid_both_bands_until_the_markets_were_split(export):
    down = rows(634, 5, "2024-11-18", days=3)
    assert not said(run({"band_eur_per_mw": export(down)}, days=2), "downward price only")
    assert said(run({"band_eur_per_mw": export(down)}), "downward price only")
    result = run({"band_eur_per_mw": export(rows(2130, 35, "2024-11-20"), down)})
    assert np.allclose(result.hours["reserve_eur"], [0.01] * 48 + [0.04] * 24)
    assert not said(result, "indicator")


def test_another_series_indicator_draws_a_warning(export):
    assert said(run({"band_eur_per_mw": export(rows(2130, 35))}), "pays the downward band at")
    assert said(
        run({"down_price": export(rows(682, 35))}), "is ESIOS indicator 682. This needs 683"
    )
    with pytest.raises(InputError, match=r"afrr\.down_price: .* holds 2 indicators"):
        run({"down_price": export(rows(682, 35), rows(634, 5))})


def test_each_band_falls_short_at_its_own_price():
    home = {"id": "A", "load": {"daily_kw": [0]}, "battery_kwh": 10, "contracted_kw": 0.25}
    afrr = {"band_up_eur_per_mw": 35, "band_down_eur_per_mw": 5, "shortfall_penalty": 2}
    result = run(afrr, {"homes": [home]}, days=1)
    assert np.allclose(result.reserve["penalty_eur"], -2 * 0.75 * 0.005)
    assert np.allclose(result.hours["reserve_eur"], 0.04 - 2 * 0.75 * 0.005)


def test_the_aggregator_shares_a_gain_and_no_loss():
    afrr = {"activation_down": 0.01, "down_price": 0.1, "aggregator_share": 0.3}
    gain = run(afrr | {"band_eur_per_mw": 10}, days=1, sweep={"aggregator_share": [0]})
    assert np.allclose(gain.hours["reserve_eur"], 0.7 * (0.02 - 0.001))
    fee_eur = 0.3 * 0.019 * 8760
    assert gain.to_dict()["afrr_balance"]["aggregator"] == pytest.approx(-fee_eur)
    free_eur = gain.to_dict()["sweeps"]["aggregator_share"][0]["total"]["community"]
    assert gain.total.loc["community", "lifetime_cost"] - free_eur == pytest.approx(15 * fee_eur)
    assert any("It keeps 30%" in text for text in gain.assumptions)
    assert np.allclose(run(afrr, days=1).hours["reserve_eur"], -0.001)


def test_an_indicators_number_gives_its_unit_whatever_its_name_or_spelling(export):
    energy = [row.replace(f"682;{NAMES[682]}", "682.0;Reserve price") for row in rows(682, 80)]
    price = read_series(export(rows(634, 5), energy)["file"], column="682")
    assert (price.unit, price.values.max()) == ("EUR/kWh", 0.08)


def test_known_indicators_need_no_names(export):
    nameless = [
        [row.replace(NAMES[code], "") for row in rows(code, eur)]
        for code, eur in ((634, 5), (2130, 35))
    ]
    assert np.allclose(run({"band_eur_per_mw": export(*nameless)}).hours["reserve_eur"], 0.04)


def test_an_indicator_is_chosen_by_number_or_name_and_keeps_its_unit_step_and_regions(export):
    spot = [rows(600, eur, minutes=60, region=at) for at, eur in (("Portugal", 70), ("España", 60))]
    path = export(rows(634, 5), *spot)["file"]
    assert list_columns(path) == [NAMES[634], NAMES[600]]
    for choice in ({"column": "634"}, {"column": NAMES[634]}, {"region": NAMES[634]}):
        band = read_series(path, **choice)
        assert (band.unit, band.step_minutes, band.values.mean()) == ("EUR/MW", 15, 5)
    for region, eur in ((None, 0.06), ("Portugal", 0.07)):
        price = read_series(path, column="600", region=region)
        assert (price.unit, price.step_minutes, price.values.max()) == ("EUR/kWh", 60, eur)
    with pytest.raises(InputError, match=r'holds 2 indicators: .*add column = "634"'):
        read_series(path)
