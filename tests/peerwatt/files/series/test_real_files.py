import csv
import json
import sys

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource, list_columns, read_series

MADRID = "Europe/Madrid"
TYPICAL = "pvgis/tmy_45.000_8.000_2005_2023.csv"


@pytest.mark.parametrize(
    ("name", "layout", "column", "scale", "step", "start", "end"),
    [
        ("meter/cnmc_2020-02.csv", "CNMC", 3, 1, 60, "2020-02-18", "2020-03-19"),
        ("meter/ide_2024-07.csv", "i-DE", 4, 1e-3, 60, "2024-07-01", "2024-08-01"),
        ("meter/F5D_0238_0762_20211008.0", "F5D", 3, 1e-3, 60, "2021-06-01", "2021-08-01"),
        ("meter/P2D_0031_0762_20190615.2", "P2D", 4, 1, 15, "2019-06-14", "2019-06-15"),
        ("esios/pvpc_2023.csv", "ESIOS indicator", 4, 1e-3, 60, "2023-01-01", "2024-01-01"),
    ],
)
def test_every_value_is_in_its_place(
    shared_data, read, name, layout, column, scale, step, start, end
):
    text = (shared_data / name).read_text(encoding="utf-8")
    cells = [row[column] for row in csv.reader(text.splitlines(), delimiter=";")]
    expected = [float(cell.replace(",", ".")) * scale for cell in cells if cell[0].isdigit()]
    series = read(text)
    assert (series.layout, series.step_minutes, series.warnings) == (layout, step, ())
    assert (series.start, series.end) == tuple(pd.Timestamp(t, tz=MADRID) for t in (start, end))
    np.testing.assert_allclose(series.values, expected)


def test_several_supply_points_ask_which(shared_data):
    path = shared_data / "meter/P1D_0031_0762_20190608.1"
    with pytest.raises(InputError, match=r"2 supply points.*4DH1P.*5DL2P.*--cups"):
        read_series(path)
    assert read_series(path, column="ES9999000000000004DH1P").total == 20
    series = read_series(path, cups="es9999000000000005dl")
    assert (series.layout, series.total, series.extras["reactive_kvarh"].sum()) == ("P1D", 9, 3)
    assert series.start.isoformat() == "2019-06-07T23:00:00+02:00"


def test_business_year_with_its_missing_hour(shared_data):
    path = shared_data / "meter/business_qh_reactive_2024-10_2025-09.csv"
    series = read_series(path, fill="none")
    assert (series.rows, series.total, series.values.max() * 4) == (35_036, 236_932, 116)
    assert [(gap.start.isoformat(), gap.end.isoformat()) for gap in series.gaps] == [
        ("2024-10-27T02:00:00+01:00", "2024-10-27T03:00:00+01:00")
    ]
    assert series.extras["reactive_kvarh"].sum() == pd.read_csv(path)["reactiva_kVArh"].sum()
    filled = read_series(path)
    assert filled.total == 236_932
    assert filled.values.sum() == pytest.approx(236_932 + 4 * (9 + 6) / 2)
    assert not any(extra.isna().any() for extra in filled.extras.values())


def test_negative_prices_and_the_reserve_band(shared_data):
    assert (read_series(shared_data / "esios/surplus_2023.csv").values < 0).sum() == 196
    band = read_series(shared_data / "esios/afrr_band_up_2017.csv")
    assert (band.unit, len(band.gaps)) == ("MW-band", 1)
    assert band.window("2017-01-01 00:00", "2017-01-01 01:00", 30).tolist() == [697, 697]


@pytest.mark.parametrize("region", ["Península", "canarias", "Ceuta"])
def test_archive_and_indicator_agree_on_the_long_day(shared_data, region):
    archive = read_series(shared_data / "esios/PVPC_CURV_DD_2021_10_31.json", region=region)
    indicator = read_series(shared_data / "esios/PRICES_ESIOS_1001_2021_10_31.json", region=region)
    assert len(archive.values) == 25
    pd.testing.assert_series_equal(archive.values, indicator.values, check_names=False)


def test_regions_differ_and_the_default_is_announced(shared_data):
    path = shared_data / "esios/PVPC_CURV_DD_2021_06_01.json"
    expected = [float(h["CYM"].replace(",", ".")) for h in json.loads(path.read_bytes())["PVPC"]]
    np.testing.assert_allclose(read_series(path, region="Melilla").values * 1000, expected)
    assert read_series(path).values.tolist() != read_series(path, column="CYM").values.tolist()
    path = shared_data / "esios/PRICES_ESIOS_1001_2021_10_31.json"
    assert "Read Península, of 5 regions" in read_series(path).warnings[0]
    with pytest.raises(InputError, match=r"--region.*Baleares"):
        read_series(path, region="Andorra")


def test_archive_on_the_short_day(shared_data):
    series = read_series(shared_data / "esios/PVPC_CURV_DD_2019_03_31.json")
    assert (len(series.values), series.gaps, series.values.iloc[0]) == (23, (), 0.12333)
    assert series.end.isoformat() == "2019-04-01T00:00:00+02:00"


def test_pvgis_is_scaled_and_covers_the_local_year(shared_data):
    source = SeriesSource(file="pvgis/badajoz_2023.csv", kwp=3.68)
    series = source.read(shared_data, timezone=MADRID)
    watts = pd.read_csv(shared_data / source.file, skiprows=10, nrows=8760)["P"]
    np.testing.assert_allclose(series.values, watts / 1000 * 3.68 / 1000)
    assert series.start.isoformat() == "2023-01-01T01:00:00+01:00"
    assert series.window("2023-01-01", "2024-01-01", 30).sum() == pytest.approx(series.total)
    with pytest.raises(InputError, match="covers"):
        series.window("2022-12-31 12:00", "2023-01-02", 30)


def test_typical_year_agrees_with_pvlibs_own_chain(shared_data):
    from pvlib import iotools, location, modelchain, pvsystem

    weather = iotools.read_pvgis_tmy(shared_data / TYPICAL)[0]
    weather.index = pd.date_range("2023-01-01 00:10", periods=8760, freq="h", tz="UTC")
    system = pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=135,
        module_parameters={"pdc0": 4, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 4},
        module_type="glass_polymer",
        racking_model="open_rack",
    )
    chain = modelchain.ModelChain(
        system, location.Location(45, 8), aoi_model="physical", spectral_model="no_loss"
    )
    expected = chain.run_model(weather).results.dc * 0.86
    series = read_series(shared_data / TYPICAL, kwp=4, tilt=30, azimuth=-45)
    assert series.total == pytest.approx(expected.sum(), rel=0.03)
    assert np.corrcoef(series.values, expected)[0, 1] > 0.998


def test_typical_year_on_a_local_leap_year(shared_data):
    series = read_series(shared_data / TYPICAL, year=2024, timezone=MADRID)
    assert (len(series.values), series.start.isoformat()) == (8784, "2024-01-01T00:00:00+01:00")
    assert series.values["2024-02-29"].sum() == series.values["2024-02-28"].sum() > 0


def test_typical_year_without_pvlib(shared_data, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"peerwatt\[pv\]"):
        read_series(shared_data / TYPICAL)
    air = read_series(shared_data / TYPICAL, column="T2m")
    assert (air.unit, air.values.iloc[0]) == ("°C", 2.04)


def test_fifty_homes(shared_data):
    path = shared_data / "community/load_2023_kwh.csv.gz"
    expected = pd.read_csv(path, index_col=0)
    assert list_columns(path) == list(expected)
    for home in expected:
        np.testing.assert_allclose(
            read_series(path, column=home, unit="kWh").values, expected[home]
        )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("omie/LISTA_UNIDADES.XLS", {}),
        ("grid/case14.m", {}),
        ("meter/cnmc_2020-02.csv", {"kwp": 3}),
    ],
)
def test_other_files_do_not_pass_for_series(shared_data, name, settings):
    with pytest.raises(InputError, match=r"no row with a date|only to PVGIS"):
        read_series(shared_data / name, **settings)
