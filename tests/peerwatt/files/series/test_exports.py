"""Loggers' and distributors' layouts, each written from known intervals."""

import json

import numpy as np
import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.files.series import list_columns

MADRID = "Europe/Madrid"
CUPS = "ES0000000000000001AA0F"
CHANGES = ["2025-03-29", "2025-10-25"]


def curve(day, minutes=60, zone=MADRID, days=3):
    """Each interval's start and end, with Wh bought and sold."""
    last = pd.Timestamp(day) + pd.Timedelta(days=days)
    edges = pd.date_range(day, last, freq=f"{minutes}min", tz=zone)
    bought, sold = np.random.default_rng(minutes).integers(1, 900, (2, len(edges) - 1)).tolist()
    return list(zip(edges[:-1], edges[1:], bought, sold, strict=True))


def comma(watt_hours):
    return f"{watt_hours / 1000:.3f}".replace(".", ",")


def assert_matches(series, rows, exports=True):
    assert (series.index.tolist(), series.gaps) == ([row[0] for row in rows], ())
    np.testing.assert_allclose(series.values, [row[2] / 1000 for row in rows])
    if exports:
        np.testing.assert_allclose(series.extras["export_kwh"], [row[3] / 1000 for row in rows])


def stretches(parts, ends=False):
    """Rows of a steady 60 W, for each (minutes, rows); negative minutes are an outage."""
    lines, now = [f"{'end' if ends else 'start'} UTC,Wh"], pd.Timestamp("2025-01-13")
    for minutes, rows in parts:
        for _ in range(rows):
            start, now = now, now + pd.Timedelta(minutes=abs(minutes))
            lines += [f"{now if ends else start},{minutes}"] * (minutes > 0)
    return "\n".join(lines)


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize(
    "parts",
    [
        [(10, 200), (1, 60)],
        [(10, 6), (1, 600)],
        [(10, 200), (1, 5)],
        [(1, 90), (5, 50), (60, 30), (1, 30)],
        [(15, 40), (10, 40)],
        [(30, 10), (15, 6)],
        [(1440, 9), (60, 48)],
        [(10, 30), (-10, 5), (10, 2), (-10, 3), (10, 30), (-7, 1), (1, 40), (-4, 1), (1, 40)],
    ],
)
def test_a_step_that_changes(read, parts, ends):
    series = read(stretches(parts, ends))
    np.testing.assert_allclose(series.values, series.step_minutes / 1000)
    assert series.total == pytest.approx(sum(m * rows for m, rows in parts if m > 0) / 1000)
    assert series.values.sum() == pytest.approx(sum(abs(m) * rows for m, rows in parts) / 1000)
    assert "step changes" in series.warnings[0]


def test_rows_missing_at_random_are_gaps(read):
    header, *rows = stretches([(15, 5000)]).split("\n")
    kept = [row for row in rows if np.random.default_rng(list(row.encode())).random() > 0.2]
    series = read("\n".join([header, *kept]))
    assert set(series.values.dropna()) == {0.015}


def test_an_hourly_column_among_quarter_hours(read):
    rows = (f"{s.isoformat()},1,{'' if s.minute else 4}" for s, *_ in curve("2025-01-13", 15))
    series = read("\n".join(["time,a kWh,b kWh", *rows]), column="b")
    assert (set(series.values), series.total) == ({1}, 288)


def test_monthly_rows_get_no_step_to_try(follow):
    assert follow("month,kWh\n" + "".join(f"2025-0{n}-01,300\n" for n in range(1, 8))) == []


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;"
         "Eenheid;Validatiestatus", "Afname Injectie Dag Nacht Uitgelezen"),
        ("From (date);From (time);Until (date);Until (time);EAN code;Meter;Register;Volume;Unit;"
         "Validation status", "Offtake Injection Day Night Read"),
    ],
)  # fmt: skip
def test_fluvius(read, day, header, names):
    taken, given, by_day, by_night, status = names.split()
    rows = curve(day, 15, "Europe/Brussels")
    lines = [
        f'{s:%d-%m-%Y;%T};{e:%d-%m-%Y;%T};="541400000000000001";1SAG{s.day};'
        f"{way} {by_day if 7 <= s.hour < 22 else by_night};{comma(wh)};kWh;{status}"
        for s, e, *both in rows
        for way, wh in zip((taken, given), both, strict=True)
    ]
    for settings in ({}, {"duplicates": "last"}, {"column": "Volume"}):
        series = read("\n".join([header, *lines]), **settings)
        assert_matches(series, rows)
    assert (series.layout, series.warnings) == ("Fluvius", ())
    lines[0] = lines[0].rsplit(";", 3)[0] + ";;kWh;Geen verbruik"
    assert read("\n".join([header, *lines])).values.iloc[0] == 0


@pytest.mark.parametrize("day", CHANGES)
def test_import_and_export_rows_beside_serial_numbers(read, day):
    rows = curve(day, 30, "Europe/Dublin")
    lines = [
        f"10000000001,000000000031000001,{wh / 500},Active {way} Interval (kW),{e:%d-%m-%Y %H:%M}"
        for _, e, *both in rows[::-1]
        for way, wh in zip(("Import", "Export"), both, strict=True)
    ]
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    assert_matches(read("\n".join([header, *lines]), timezone="Europe/Dublin"), rows)


def test_rows_of_other_series_are_listed_and_never_merged(save, read, follow):
    rows = curve("2025-01-13")
    lines = [
        f"{s.isoformat()},{name},{wh}" for s, _, a, b in rows for name, wh in (("N", a), ("S", b))
    ]
    named = "\n".join(["time,site,Wh", *lines])
    assert (follow(named), list_columns(save(named))) == ([], ["N (Wh)", "S (Wh)"])
    assert_matches(read(named, column="N"), rows, exports=False)
    unnamed = named.replace(",N,", ",x,").replace(",S,", ",x,")
    assert follow(unnamed) == []
    with pytest.raises(InputError, match="72 of its 72 times repeat"):
        read(unnamed)


def test_one_row_a_time_that_names_its_direction(read):
    ways = ["import", "export", "export", "import"]
    rows = (f"2025-01-13T0{hour}:00Z,{way},2" for hour, way in enumerate(ways))
    series = read("\n".join(["time,direction,kWh", *rows]))
    assert series.values.tolist() == [2, 0, 0, 2]
    assert series.extras["export_kwh"].tolist() == [0, 2, 2, 0]


def test_registers_that_differ_only_in_a_sign(read):
    rows = (f"2025-01-13T0{n // 2}:00Z,A{'+-'[n % 2]},{n}" for n in range(6))
    assert read("\n".join(["time,channel,kWh", *rows]), column="A-").values.tolist() == [1, 3, 5]


def test_only_the_imports_are_suggested(follow):
    def table(header):
        return f"time,{header}\n" + "".join(f"{s},30000417,{a},{b}\n" for s, _, a, b in rows)

    rows = curve("2025-01-13")
    (series,) = follow(table("device,pv Wh,consumption Wh"))
    assert series.total == pytest.approx(sum(row[3] for row in rows) / 1000)
    assert follow(table("device,north Wh,south Wh")) == []


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Hour Start,Electricity 1 (Dutch Users: Low Tariff),Electricity 2 (Dutch Users: Normal "
         "Tariff),Electricity 1 Returned (Dutch Users: Low Tariff),Electricity 2 Returned (Dutch "
         "Users: Normal Tariff),Gas",
         lambda a, b: f"{(a - 1) / 1000},0.001,0,{b / 1000},0.5"),
        ("time,Consumption day Wh,Consumption night Wh,Export day Wh,Export night Wh",
         lambda a, b: f"{a - 1},1,{b - 1},1"),
        ("Date/time UTC,"
         + ",".join(f"Active energy Wh ({p}),Returned energy Wh ({p})" for p in "ABC"),
         lambda a, b: f"{a - 1},0,1,{b},0,0"),
        ("timestamp,a_total_act_energy,a_total_act_ret_energy,a_max_voltage,b_total_act_energy,"
         "b_total_act_ret_energy",
         lambda a, b: f"{a - 1},{b},231.5,1,0"),
    ],
)  # fmt: skip
def test_tariffs_and_phases_are_added(read, header, cells):
    rows = curve("2025-10-25")
    lines = (f"{s.isoformat()},{cells(a, b)}" for s, _, a, b in rows)
    assert_matches(read("\n".join([header, *lines])), rows)


def test_any_columns_can_be_added(read):
    content = "t,P1 kWh,P2 Wh,P3 kW\n2025-01-13T00:00Z,1,500,1\n2025-01-13T01:00Z,2,,1"
    series = read(content, column="P1 + P2")
    assert series.values.tolist() == [1.5, 2]
    assert "'P2 Wh' is blank beside 1 reading" in series.warnings[0]
    for column, message in [("P1 + P3", "cannot be added"), ("P1+p1", "twice"), ("P1+P9", "'P9'")]:
        with pytest.raises(InputError, match=message):
            read(content, column=column)


def day_cells(rows, slots, skipped):
    """Each day's Wh under its clock times, and the rows that have a place there."""
    placed = [row for row in rows if not row[0].fold]
    days = {}
    for start, _, bought, _ in placed:
        cells = days.setdefault(start.date(), [skipped] * slots)
        cells[(start.hour * 60 + start.minute) * slots // 1440] = str(bought / 1000)
    return days, placed


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("skipped", ["", "0"])
def test_enel(read, day, skipped):
    days, placed = day_cells(curve(day, 15, "Europe/Rome"), 96, skipped)
    spans = (f"{s:%H:%M}-{e:%H:%M}" for s, e, *_ in curve("2025-01-13", 15, days=1))
    lines = (f'"{d:%d/%m/%Y}";"' + '";"'.join(c).replace(".", ",") + '";' for d, c in days.items())
    series = read("\n".join([";".join(["Giorno", *spans]), *lines]), fill="none")
    assert series.values.dropna().to_dict() == {row[0]: row[2] / 1000 for row in placed}
    assert len(series.gaps) == (day == "2025-10-25")


def test_ausgrid(read, follow):
    rows = curve("2012-10-06", 30, "Australia/Sydney")
    days, _ = day_cells(rows, 48, "0")
    ends = (f"{e.hour}:{e:%M}" for _, e, *_ in curve("2025-01-13", 30, days=1))
    header = ",".join(["Customer,Generator Capacity,Postcode,Consumption Category,date", *ends])
    lines = [
        f"{home},1.5,2000,{category},{d.day}-{d:%b-%y},{','.join(cells)},"
        for home, categories in ((1, "GC GG"), (2, "CL GC GG"))
        for d, cells in days.items()
        for category in categories.split()
    ]
    content = "\n".join(["Solar homes" + "," * 53, header + ",Row Quality", *lines])
    (first,) = follow(content)
    assert_matches(first, rows, exports=False)
    assert not any("--date-order" in warning for warning in first.warnings)
    assert read(content.replace(",CL,", ",cl.,", 1), column="2").total == pytest.approx(
        2 * first.total
    )
    assert read(content, cups="2", column="GG").total == pytest.approx(first.total)


def test_numbered_columns_are_periods_unless_one_is_named(read):
    numbers = ",".join(str(n % 5) for n in range(1, 49))
    headings = ",".join(f"Q{n}" for n in range(1, 49))
    content = f"date,{headings}\n2025-01-13,{numbers}\n2025-01-14,{numbers}"
    assert read(content, unit="kWh").values.tolist() == [n % 5 for n in range(1, 49)] * 2
    assert read(content, unit="kWh", column="Q7").values.tolist() == [2, 2]


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("labelled", [False, True])
def test_entsoe(read, day, labelled):
    def stamp(moment):
        changing = labelled and moment.day in (26, 30) and 1 <= moment.hour <= 3
        return f"{moment:%d/%m/%Y %T}" + (f" ({moment:%Z})" if changing else "")

    rows = curve(day, 15)
    lines = [f'"{stamp(s)} - {stamp(e)}","BZN|ES","{price}.00",""' for s, e, price, _ in rows]
    if day == "2025-03-29" and not labelled:
        lines.insert(104, '"30/03/2025 02:00:00 - 30/03/2025 02:15:00","BZN|ES","",""')
    header = '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    for settings in ({}, {"timezone": "Europe/Lisbon"}):
        assert_matches(read("\n".join([header, *lines]), **settings), rows, exports=False)


def test_a_zone_is_suggested_only_if_the_stamps_can_be_in_it(follow):
    def table(rows, extra=""):
        return "time,Wh\n" + "".join(f"{s:%F %R},{wh}\n" for s, _, wh, _ in rows) + extra

    rows = curve("2025-03-29", zone="UTC")
    (series,) = follow(table(rows))
    assert_matches(series, rows, exports=False)
    # The hour that repeats in autumn shows a clock that does change.
    assert follow(table(curve("2025-03-29", days=220), "2025-03-30 02:00,5")) == []


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("dated_by", ["start", "end"])
def test_datadis_with_midnight_as_00_00(read, day, dated_by):
    rows = curve(day)
    readings = [
        {
            "cups": CUPS,
            "date": f"{s if dated_by == 'start' else e:%Y/%m/%d}",
            "time": f"{(s.hour + 1) % 24:02}:00",
            "consumptionKWh": wh / 1000,
            "obtainMethod": "Real",
        }
        for s, e, wh, _ in rows
    ]
    series = read(json.dumps(readings))
    assert_matches(series, rows, exports=False)
    assert "00:00 and none at 24:00" in series.warnings[0]
    del readings[23]
    assert read(json.dumps(readings)).values.iloc[24:].tolist() == series.values.iloc[24:].tolist()


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize(("minutes", "ending"), [(15, ""), (60, ";;")])
def test_f1(read, day, minutes, ending):
    rows = curve(day, minutes)
    lines = (
        f"{CUPS};11;{e:%Y/%m/%d %T};{int(bool(e.dst()))};{a / 1000};{b / 1000};2;0;0;3;0;0;1;1;"
        for _, e, a, b in rows
    )
    series = read("\n".join(line + ending for line in lines))
    assert_matches(series, rows)
    assert (series.layout, set(series.extras["capacitive_kvarh"])) == ("F1", {3})


def test_ufd_with_all_its_columns(read):
    rows = curve("2025-01-13")
    lines = (f"{CUPS};{s:%d/%m/%Y};{s.hour + 1};0,5;{comma(a)};{comma(b)}" for s, _, a, b in rows)
    assert_matches(
        read("\n".join(["CUPS;FECHA;HORA;EHAC (kWh);EHCR (kWh);EHEX (kWh)", *lines])), rows
    )


@pytest.mark.parametrize(("year", "days"), [(2023, 365), (2024, 366)])
def test_pvwatts_keeps_standard_time(read, year, days):
    hours = pd.date_range("2023-01-01", periods=8760, freq="h")
    content = (
        '"PVWatts Hourly PV Performance Data"\n"Latitude (DD)","39.73"\n"DC System Size (kW)","4"'
        "\n\n"
        '"Month","Day","Hour","DC Array Output (W)","AC System Output (W)"\n'
        + "".join(
            f'"{t.month}","{t.day}","{t.hour}","9","{1000 * (t.hour == 12)}"\n' for t in hours
        )
        + '"Totals"," "," ","78840","365000"\n'
    )
    series = read(content, year=year, timezone="America/Denver")
    assert (series.total, series.gaps, series.solar) == (days, (), True)
    assert series.values[[f"{year}-01-15 12:00", f"{year}-07-15 13:00"]].tolist() == [1, 1]


def test_dates_without_a_year_ask_for_it(read, follow):
    content = "Mes;Día;Hora;kWh\n" + "".join(f"2;28;{hour};1\n" for hour in range(24))
    assert [series.start.isoformat() for series in follow(content)] == ["2026-02-28T00:00:00+01:00"]
    with pytest.raises(InputError, match="29 February"):
        read(content.replace("2;28;", "2;29;"), year=2025)


def test_a_closing_number_is_a_total_only_if_it_adds_up(read):
    content = "t;kWh\n" + "".join(f"2025-01-13 0{hour}:00;1,5\n" for hour in range(4))
    assert read(content + ";6,0").total == 6
    with pytest.raises(InputError, match="line 6: '' is not a date"):
        read(content + ";1,5")


@pytest.mark.parametrize("step", [30, 15, 10])
@pytest.mark.parametrize("ends", [0, 1])
def test_a_row_a_day_keeps_the_columns_between_whole_hours(read, step, ends):
    minutes = range(ends * step, 1440 + ends * step, step)
    energy = np.random.default_rng(0).uniform(0, 1, (2, len(minutes))).round(3)
    header = "Date," + ",".join(f"{m // 60:02}:{m % 60:02}" for m in minutes)
    rows = [f"2025-02-1{day}," + ",".join(map(str, row)) for day, row in enumerate(energy)]
    series = read("\n".join([header, *rows]), unit="kWh")
    np.testing.assert_allclose(series.values, energy.ravel())
    assert series.start == pd.Timestamp("2025-02-10", tz=MADRID)


@pytest.mark.parametrize(
    "names",
    [("Levering normaal", "Levering dal"), ("Consommation HP", "Consommation HC")],
)
def test_dutch_and_french_tariffs_are_added(read, names):
    header = f"time,{names[0]} kWh,{names[1]} kWh\n"
    series = read(header + "2025-02-10 00:00,1,2\n2025-02-10 01:00,0.5,0")
    assert series.values.tolist() == [3, 0.5]
