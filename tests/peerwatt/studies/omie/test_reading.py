import re
import zipfile
from datetime import date

import pytest
from openpyxl import Workbook

from peerwatt.errors import InputError, PeerwattError
from peerwatt.files.omie import finding
from peerwatt.files.omie.unit_list import read_units
from peerwatt.studies.omie.market import open_omie
from tests.peerwatt.studies.omie.samples import (
    column,
    curve_text,
    quarter_labels,
    steps,
    write,
    write_curves,
    write_prices,
    write_units,
)

HOURLY = [40.0 + hour for hour in range(1, 25)]


def prices_of(path):
    return open_omie(path).prices()["prices"]


@pytest.mark.parametrize(
    ("day", "labels", "last_start"),
    [
        (date(2024, 3, 31), range(1, 24), "23:00+0200"),
        (date(2024, 3, 31), [1, 2, *range(4, 25)], "23:00+0200"),
        (date(2024, 10, 27), range(1, 26), "23:00+0100"),
        (date(2025, 6, 1), range(1, 25), "23:00+0200"),
        (date(2025, 6, 1), [f"H{hour}" for hour in range(1, 25)], "23:00+0200"),
        (date(2025, 10, 1), quarter_labels(24), "23:45+0200"),
        (date(2025, 10, 1), range(1, 97), "23:45+0200"),
        (date(2025, 10, 26), quarter_labels(25), "23:45+0100"),
        (date(2026, 3, 29), quarter_labels(23), "23:45+0200"),
    ],
)
def test_periods_of_every_length_and_clock_change(tmp_path, day, labels, last_start):
    auctions = {(label, "MI"): steps(11 + index) for index, label in enumerate(labels)}
    market = open_omie(write_curves(tmp_path, auctions, day=day, new=day.year >= 2025))
    result = market.prices()
    table, count = result["prices"], len(labels)
    assert column(table, "period") == list(range(1, count + 1))
    assert column(table) == list(range(11, count + 11))
    assert f"{column(table, 'start')[-1]:%H:%M%z}" == last_start
    hours = count / 4 if count > 25 else count
    assert market.stats(by="day").summary["matched_sales_mwh"] == 2000 * hours
    assert not result.warnings


@pytest.mark.parametrize(
    ("day", "cents"),
    [(date(2009, 1, 2), True), (date(2010, 5, 3), True), (date(2010, 7, 3), False)],
)
def test_old_files_are_in_cents_and_name_no_units(tmp_path, day, cents):
    bids = [("", *step[1:]) for step in steps(53.69) if step[0] != "MIEU"]
    assert column(prices_of(write_curves(tmp_path, {(1, "MI"): bids}, day=day, cents=cents))) == [
        53.69
    ]


def test_split_zones_have_prices_of_their_own(tmp_path):
    sunny = [("SUN", "V", 900, 500, -3.5), ("TOWN", "C", 500, 500, 1500)]
    auctions = {(1, "MI"): steps(), (2, "ES"): sunny, (2, "PT"): steps(61)}
    table = prices_of(write_curves(tmp_path, auctions))
    assert table[["zone", "price", "split"]].to_numpy().tolist() == [
        ["ES", 50, False],
        ["PT", 50, False],
        ["ES", -3.5, True],
        ["PT", 61, True],
    ]


def test_blocks_and_flows_do_not_set_the_price(tmp_path):
    bids = [*steps(), ("GAS", "V", 50, 50, 95, "C01"), ("", "C", 0, 50, 20, "Exp FR")]
    path = write_curves(tmp_path, {("H1Q1", "MI"): bids}, day=date(2025, 11, 3), new=True)
    market = open_omie(path, units=write_units(tmp_path))
    assert column(market.prices()["prices"]) == column(market.whatif()["periods"]) == [50]
    totals = market.technology()["totals"].set_index(["technology", "side"])
    assert totals.loc[("Interconnection", "buy"), "matched_mwh"] == 12.5


def english(text):
    return re.sub(r"(?<=\d)\.(?=\d{3})", "", text).replace(",", ".").replace(";", ",")


RESAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(";", "\t").encode("utf-16"),
    "english numbers": lambda text: english(text).encode(),
    "no title": lambda text: text.split("\r\n", 2)[2].encode(),
    "no closing row": lambda text: text.rstrip(";\r\n").encode(),
    "no trailing separators": lambda text: re.sub(";+\r", "\r", text).encode(),
    "some trailing separators": lambda text: text.replace(";C;\r", ";C\r").encode(),
    "empty rows": lambda text: text.replace("\r\n7;", "\r\n\r\n;;\r\n7;").encode(),
    "padded": lambda text: text.replace(";", " ; ").encode(),
    "quoted": lambda text: re.sub(r"([^;\r\n]+)", r'"\1"', text).encode(),
    "iso dates": lambda text: text.replace("05/03/2024", "2024-03-05").encode(),
    "old mac": lambda text: text.replace("\r\n", "\r").encode("mac-roman"),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_reads_like_the_original(tmp_path, form):
    path = tmp_path / "curves.csv"
    path.write_bytes(RESAVED[form](curve_text()))
    market = open_omie(path)
    assert column(market.prices()["prices"]) == HOURLY
    assert market.stats(by="day").summary["offered_sales_mwh"] == 5100 * 24


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NUC;V;1.000,0", "NUC;V;mil", "line 5: 'mil' is not a quantity"),
        ("NUC;V;1.000,0", "NUC;V;-4,0", "line 5: '-4,0' is not a quantity"),
        ("NUC;V;1.000,0;0,00", "NUC;V;1.000,0;1.5", "line 5: '1.5' is not a price"),
        ("NUC;V;1.000,0;0,00", "NUC;V;1.000,0;", "line 5: '' is not a price"),
        ("NUC;V;", "NUC;X;", "line 5: 'X' is not C"),
        ("MI;NUC", "FR;NUC", "line 5: 'FR' is not MI, ES or PT"),
        ("1;05/03/2024;MI;NUC", "25;05/03/2024;MI;NUC", "line 5: '25' is not one of the 24"),
        ("05/03/2024;MI;NUC", "06/03/2024;MI;NUC", "line 5: '06/03/2024' is not 05/03/2024"),
        ("NUC;V;1.000,0;0,00;O;", "NUC;V;1", "line 5: .* is not a whole bid"),
        ("Precio Compra/Venta", "Otro", "line 3: the header has no price column"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, message):
    path = write(tmp_path / "curves.1", curve_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"curves.1, {message}"):
        prices_of(path)


@pytest.mark.parametrize("lines", [20, 28])
def test_a_download_cut_at_a_line_end_is_refused(tmp_path, lines):
    path = write(tmp_path / "curves.1", "".join(curve_text().splitlines(True)[:lines]))
    with pytest.raises(InputError, match="cut short in period 2"):
        prices_of(path)


def test_a_day_with_missing_periods_is_flagged(tmp_path):
    result = open_omie(write_curves(tmp_path, {(3, "MI"): steps()})).prices()
    assert result.warnings == ["2024-03-05 has curves for only 1 of its 24 periods"]


def test_offers_alone_give_no_price(tmp_path):
    with pytest.raises(PeerwattError, match="no matched bids"):
        prices_of(write_curves(tmp_path, {(1, "MI"): [("GAS", "V", 5, 0, 9)]}))


def test_a_monthly_zip_gives_each_days_latest_version(tmp_path):
    path = tmp_path / "month.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("curva_pbc_uof_20240305.10", curve_text({(1, "MI"): steps(77)}))
        archive.writestr("curva_pbc_uof_20240305.2", curve_text({(1, "MI"): steps(66)}))
        archive.writestr("more/curva_pbc_uof_20240306.1", curve_text(day=date(2024, 3, 6)))
        archive.writestr("session.1", curve_text(title="M.Intradiario, sesión 2"))
        archive.writestr("__MACOSX/._x", "junk")
    result = open_omie(tmp_path).prices()
    assert column(result["prices"]) == [77, *HOURLY]
    assert [text for text in result.warnings if "Skipped" in text and "intraday" in text]

    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(InputError, match=r"month\.zip: the ZIP is damaged"):
        open_omie(path)


def test_a_member_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "MAX_FILE_BYTES", 9000)
    with zipfile.ZipFile(tmp_path / "month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("curves.1", curve_text())
    with pytest.raises(InputError, match="a day's file may have"):
        open_omie(tmp_path / "month.zip")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"<html>404</html>", "not an OMIE"), (bytes(range(256)), "not an OMIE")],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "curva_pbc_20240305.1").write_bytes(content)
    for path in (tmp_path / "curva_pbc_20240305.1", tmp_path):
        with pytest.raises(InputError, match=message):
            open_omie(path)


def test_price_rows_have_portugal_first(tmp_path):
    table = prices_of(write_prices(tmp_path, [-1.5] * 24, [7.25] * 24))
    assert (column(table), column(table, zone="PT")) == ([-1.5] * 24, [7.25] * 24)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ([5] * 23, "period 24 has no ES price"),
        ([5] * 25, "line 26: 2024-03-05 has 24 periods"),
        (["n/a"] * 24, "line 2: the price 'n/a'"),
    ],
)
def test_bad_price_files(tmp_path, prices, message):
    with pytest.raises(InputError, match=message):
        open_omie(write_prices(tmp_path, prices))


@pytest.mark.parametrize("order", [1, -1])
def test_a_unit_list_saved_as_xlsx(tmp_path, order):
    book = Workbook()
    for row in (["Units"], ["CODIGO", "TECNOLOGÍA"], [" alz1 ", "Nuclear"], ["X", None]):
        book.active.append(row[::order])
    book.create_sheet("notes").append(["Exported today"])
    book.save(tmp_path / "units.xls")
    assert read_units(tmp_path / "units.xls").technology_by_code == {
        "ALZ1": "Nuclear",
        "X": "Technology not stated",
    }


def test_a_wrong_unit_list_is_refused(tmp_path):
    with pytest.raises(InputError, match="no header with CODIGO"):
        read_units(write_curves(tmp_path))
    (tmp_path / "units.xls").write_bytes(b"\xd0\xcf\x11\xe0 cut short")
    with pytest.raises(InputError, match="cannot read this workbook"):
        read_units(tmp_path / "units.xls")


def test_a_unit_list_has_the_limits_of_any_workbook(tmp_path):
    book = Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "units.xlsx")
    with pytest.raises(InputError, match=r"units\.xlsx: spans more than the limit"):
        read_units(tmp_path / "units.xlsx")
