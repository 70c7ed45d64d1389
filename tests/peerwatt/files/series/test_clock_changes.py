"""Each layout is written from known instants, over both changes of the clocks and a leap day."""

import json
import random

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError

CUPS = "ES0000000000000001AA0F"
DAYS = {"2024-03-31": 23, "2024-10-27": 25, "2024-02-29": 24}


def intervals(day, minutes=60, zone="Europe/Madrid"):
    """Start, end, period of the day and Wh, from the day before to the day after."""
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-1, 2))
    edges = pd.date_range(first, last, freq=f"{minutes}min", tz=zone)
    periods = pd.Series(0, edges[:-1]).groupby(edges[:-1].date).cumcount() + 1
    return list(zip(edges[:-1], edges[1:], periods, range(101, 999), strict=False))


def comma(watt_hours):
    return f"{watt_hours / 1000:.3f}".replace(".", ",")


def datadis_hour(start, end):
    hour, minute = divmod(start.hour * 60 + start.minute + (end - start).seconds // 60, 60)
    return f"{hour:02}:{minute:02}"


def summer(stamp):
    return int(bool(stamp.dst()))


LAYOUTS = {
    "CNMC": (
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
        lambda s, e, n, wh: f"{CUPS};{s:%d/%m/%Y};{n};{comma(wh)};R",
    ),
    "e-distribución": (
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        lambda s, e, n, wh: f"{CUPS};{s:%d/%m/%Y};{n};{comma(wh)};0,007;0,001;R",
    ),
    "Datadis CSV": (
        "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh",
        lambda s, e, n, wh: f"{CUPS};{s:%Y/%m/%d};{datadis_hour(s, e)};{comma(wh)};Real;0,007",
    ),
    "i-DE": (
        "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;",
        lambda s, e, n, wh: f"{CUPS};{e:%Y/%m/%d %H:%M};{summer(e)};Valle;{wh};7;",
    ),
    "F5D": ("", lambda s, e, n, wh: f"{CUPS};{e:%Y/%m/%d %H:%M};{summer(e)};{wh};7;;;;;1;0;X;"),
    "P1D": (
        "",
        lambda s, e, n, wh: (
            f"{CUPS};11;{e:%Y/%m/%d %H:%M:%S};{summer(e)};{wh / 1000};0;0.007;0{';0' * 12};1;0"
        ),
    ),
    "starts": ("time,kWh", lambda s, e, n, wh: f"{s:%Y-%m-%d %H:%M},{wh / 1000}"),
    "ends": ("interval end,kWh", lambda s, e, n, wh: f"{e:%Y-%m-%d %H:%M},{wh / 1000}"),
    "offsets": ("time,Wh", lambda s, e, n, wh: f"{s.isoformat()},{wh}"),
    "clock hours": (
        "Date,Hour,Wh",
        lambda s, e, n, wh: f"{s:%Y-%m-%d},{s.hour},{wh}",
    ),
    "clock hours from 1": (
        "Fecha;Hora;Wh",
        lambda s, e, n, wh: f"{s:%Y-%m-%d};{s.hour + 1};{wh}",
    ),
}
SELF_DESCRIBING = ["CNMC", "e-distribución", "i-DE", "F5D", "P1D", "offsets"]


def text(layout, rows):
    header, line = LAYOUTS[layout]
    return "\n".join([header, *(line(*row) for row in rows)])


def assert_matches(series, rows):
    assert series.values.index.tolist() == [row[0] for row in rows]
    np.testing.assert_allclose(series.values, [row[3] / 1000 for row in rows])
    assert (series.gaps, series.duplicates) == ((), 0)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_hours_forwards_and_backwards(read, layout, day):
    rows = intervals(day)
    for ordered in (rows, rows[::-1]):
        series = read(text(layout, ordered))
        assert_matches(series, rows)
    assert len(series.values[day]) == DAYS[day]
    if "CUPS" in LAYOUTS[layout][0].upper() or not LAYOUTS[layout][0]:
        assert series.layout == layout
        if layout != "CNMC":
            assert set(series.extras["export_kwh"]) == {0.007}


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "clock" not in name])
def test_quarter_hours(read, layout, day):
    rows = intervals(day, 15)
    assert_matches(read(text(layout, rows)), rows)


@pytest.mark.parametrize("layout", SELF_DESCRIBING)
def test_rows_in_any_order(read, layout):
    rows = intervals("2024-10-27")
    assert_matches(read(text(layout, random.Random(1).sample(rows, len(rows)))), rows)


def test_shuffled_clock_times_say_what_was_assumed(read):
    rows = intervals("2024-10-27")
    series = read(
        text("starts", random.Random(1).sample(rows, len(rows))), timezone="Europe/Madrid"
    )
    assert series.total == pytest.approx(sum(row[3] for row in rows) / 1000)
    assert "earlier row was taken as summer time" in series.warnings[0]


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("wrapped", [False, True])
def test_datadis_json(read, day, wrapped):
    rows = intervals(day)
    curve = [
        {
            "cups": CUPS,
            "date": f"{start:%Y/%m/%d}",
            "time": datadis_hour(start, end),
            "consumptionKWh": watt_hours / 1000,
            "obtainMethod": "Estimada" if period == 5 else "Real",
            "surplusEnergyKWh": 1.234 if period == 12 else None,
        }
        for start, end, period, watt_hours in rows
    ]
    series = read(json.dumps({"timeCurve": curve} if wrapped else curve))
    assert_matches(series, rows)
    assert series.layout == "Datadis JSON"
    assert series.extras["export_kwh"].to_numpy().sum() == pytest.approx(3 * 1.234)
    assert "3 readings as estimated" in series.warnings[0]


@pytest.mark.parametrize("layout", ["CNMC", "F5D", "Datadis CSV"])
def test_the_canaries_change_an_hour_earlier(read, layout):
    rows = intervals("2024-10-27", zone="Atlantic/Canary")
    assert_matches(read(text(layout, rows), timezone="Atlantic/Canary"), rows)


def test_an_hour_that_does_not_exist_asks_for_the_zone(read):
    rows = intervals("2024-03-31", zone="UTC")
    with pytest.raises(InputError, match=r"line 28: .*does not exist.*--timezone"):
        read(text("starts", rows))
    assert_matches(read(text("starts", rows), timezone="UTC"), rows)


def test_hour_25_on_an_ordinary_day_is_refused(read):
    rows = intervals("2024-02-29")
    with pytest.raises(InputError, match="line 74: this hour does not exist"):
        read(text("CNMC", rows) + f"\n{CUPS};29/02/2024;25;0,1;R")


def test_daily_power_counts_each_days_hours(read):
    series = read("day,kW\n2024-03-30,1\n2024-03-31,1\n2024-04-01,1", timezone="Europe/Madrid")
    assert series.values.tolist() == [24, 23, 24]
    assert set(series.resample(60).values.round(12)) == {1}
    assert series.end.isoformat() == "2024-04-02T00:00:00+02:00"


def test_local_days_stamped_in_utc(read):
    series = read("t,kWh\n2024-03-30T23:00Z,1\n2024-03-31T22:00Z,2", timezone="Europe/Madrid")
    assert (series.start.isoformat(), series.warnings) == ("2024-03-31T00:00:00+01:00", ())
