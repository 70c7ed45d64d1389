"""Ways in which people lay out times and meter columns."""

import pandas as pd
import pytest

from peerwatt.errors import InputError

HOUR = pd.Timedelta(hours=1)


def elapsed(moment, minutes=60):
    return (moment - moment.normalize()) // pd.Timedelta(minutes=minutes)


FORMS = {
    "hours from 1": (60, "Fecha;Hora", lambda t: f"{t:%d/%m/%Y};{elapsed(t) + 1}"),
    "quarters": (15, "Fecha;Periodo", lambda t: f"{t:%F};{elapsed(t, 15) + 1}"),
    "hour and quarter": (
        15,
        "Fecha;Hora;Cuarto",
        lambda t: f"{t:%F};{elapsed(t) + 1};{t.minute // 15 + 1}",
    ),
    "hour and minute": (15, "date;hour;minute", lambda t: f"{t:%F};{t.hour};{t.minute}"),
    "date in parts": (60, "Año;Mes;Día;Hora", lambda t: f"{t:%Y;%m;%d};{elapsed(t) + 1}"),
    "parts as floats": (60, "year;month;day;hour", lambda t: f"{t:%Y.0;%m.0;%d.0;%H.0}"),
    "merged dates": (60, "Fecha;Hora", lambda t: f"{'' if t.hour else t.date()};{t:%H:%M}"),
    "no colon": (15, "date;time", lambda t: f"{t:%Y%m%d;%H%M}"),
    "span": (60, "From - to", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "zone name": (60, "time", lambda t: f"{t.isoformat()}[Europe/Madrid]"),
    "offset in header": (60, "time (GMT-05:00)", lambda t: f"{t.tz_convert('Etc/GMT+5'):%F %R}"),
}


def day_starts(day, days, minutes=60):
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    return pd.date_range(day, end, freq=f"{minutes}min", tz="Europe/Madrid", inclusive="left")


@pytest.mark.parametrize(("day", "days"), [("2024-03-31", 1), ("2024-10-26", 3), ("2024-02-28", 3)])
@pytest.mark.parametrize("form", FORMS)
def test_times_over_clock_changes_and_a_leap_day(read, form, day, days):
    minutes, header, spell = FORMS[form]
    starts = day_starts(day, days, minutes)
    rows = "".join(f"{spell(start)};{n % 7}\n" for n, start in enumerate(starts))
    series = read(f"{header};kWh\n{rows}", timezone="Europe/Madrid")
    assert series.index.tolist() == starts.tolist()
    assert series.values.tolist() == [n % 7 for n in range(len(starts))]


def test_a_row_a_day_and_a_column_an_hour(read):
    header = "Fecha;" + ";".join(f"H{n}" for n in range(1, 26))
    first, second = (";".join(map(str, numbers)) for numbers in (range(24), range(24, 49)))
    series = read(f"{header}\n26/10/2024;{first};\n27/10/2024;{second}\n", unit="kWh")
    assert series.index.tolist() == day_starts("2024-10-26", 2).tolist()
    assert series.values.tolist() == list(range(49))
    assert "'H1' to 'H25'" in series.warnings[0]


def test_24_homes_are_not_hours(read):
    header, cells = (",".join(f"{prefix}{n}" for n in range(1, 25)) for prefix in ("H", ""))
    content = f"time,{header}\n2024-01-01 00:00,{cells}\n2024-01-01 01:00,{cells}"
    assert read(content, column="H7", unit="kWh").values.tolist() == [7, 7]


def table(header, cells):
    return f"time,{header}\n2024-01-01T00:00Z,{cells}\n2024-01-01T01:00Z,{cells}\n"


def test_a_column_of_units(read):
    assert read(table("value,unit", "500,Wh")).total == 1
    with pytest.raises(InputError, match="mixes the units 'Wh', 'kWh'"):
        read(table("value,unit", "500,Wh") + "2024-01-01T02:00Z,1,kWh")


def test_lines_saved_as_one_cell_each(read):
    assert read("".join(f'"{line}"\n' for line in table("kWh", "1.5").splitlines())).total == 3


def test_a_total_under_the_hours(read):
    assert read("Fecha;Hora;kWh\n2024-01-01;0;1\n2024-01-01;1;2\n;Total;3\n").total == 3


def test_extras_stay_with_the_imports_beside_another_column(read):
    content = table("import_kwh,export_kwh,pv_kwh,reactive_kvarh", "1,2,3,4")
    series = read(content, column="import_kwh")
    totals = {key: extra.sum() for key, extra in series.extras.items()}
    assert (totals, series.unread_columns) == ({"export_kwh": 4, "reactive_kvarh": 8}, ("pv_kwh",))
    assert not read(content, column="pv_kwh").extras


def test_one_home_does_not_get_another_s_exports(read):
    content = table("a_import_kwh,a_export_kwh,b_import_kwh,b_export_kwh", "1,2,3,4")
    assert not read(content, column="b_import_kwh").extras


@pytest.mark.parametrize("name", ["import_kwh", "import", "Energía consumida"])
@pytest.mark.parametrize("cell", ["1.25 kwh", "error"])
def test_exports_never_stand_in_for_imports_that_hold_text(read, name, cell):
    with pytest.raises(InputError, match=f"line 2, '{name}': '{cell}' is not a number"):
        read(table(f"{name},export_kwh", f"{cell},2"))


def test_exports_never_stand_in_for_blank_imports(read):
    with pytest.raises(InputError, match="'import_kwh' is empty"):
        read(table("import_kwh,export_kwh", ",2"))


def test_notes_can_be_left_out_by_topic(read):
    series = read(table("import_kwh,export_kwh", "1,2") + "2024-01-01T09:00Z,1,2")
    assert (len(series.notes), len(series.warnings)) == (3, 1)
    told = series.without_notes_on("open gaps", "other columns")
    assert (told.notes, told.warnings) == (("Read 'import_kwh'.",), ())
