from datetime import date

import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.files.coefficients import read_coefficients
from peerwatt.files.cups import checked_cau, checked_cups
from peerwatt.files.members import read_members

A, B = "ES0000000000000001TR0F", "ES0000000000000002TW"
MEMBERS = (
    "Socios de El Olivo\n\n"
    "Nombre;Piso;CUPS;Coeficiente;Potencia (kW);Alta;Aportación (€);Teléfono\n"
    f"Muñoz;1ºA;{A.lower()};62,5 %;4,6;01/03/2024;1.500;600\n"
    f'"Peña, Ana";2ºB;{B[:6]} {B[6:]};37,5%;3,450;;1.250,50 €;\n'
    "Total;;;100%\n"
)


def test_check_letters():
    assert checked_cups("es 1234 1234 5678 9012 jy 1f") == "ES1234123456789012JY1F"
    assert checked_cau("ES1234123456789012JYA001") == "ES1234123456789012JYA001"
    for wrong in ("ES1234123456789021JY", "ES1234123456789012YJ", "ES123412345678901JY"):
        with pytest.raises(ValueError, match="CUPS"):
            checked_cups(wrong)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("delimiter", ";\t")
def test_a_list_as_a_secretary_keeps_it(tmp_path, encoding, delimiter):
    (tmp_path / "socios.csv").write_text(MEMBERS.replace(";", delimiter), encoding, newline="\r\n")
    listed = read_members(tmp_path / "socios.csv")
    assert [
        (m.name, m.cups, m.share, m.contracted_kw, m.first_day, m.paid) for m in listed.members
    ] == [
        ("Muñoz 1ºA", A, 0.625, 4.6, date(2024, 3, 1), 1500),
        ("Peña, Ana 2ºB", B, 0.375, 3.45, None, 1250.5),
    ]
    assert "Teléfono" in listed.warnings[0]


def test_a_workbooks_typed_cells(tmp_path):
    table = {"name": ["A"], "share": [0.125], "to": [date(2024, 2, 29)], "paid": [1234.567]}
    pd.DataFrame(table).to_excel(tmp_path / "members.xlsx", index=False, startrow=2, startcol=1)
    (member,) = read_members(tmp_path / "members.xlsx").members
    assert (member.share, member.last_day, member.paid) == (0.125, date(2024, 2, 29), 1234.567)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("01/03/2024", "31/02/2024", "row 4: '31/02/2024' is not a date"),
        ("37,5%", "mitad", "row 5: 'mitad' is not a number"),
        ("tr0f", "tt0f", "row 4: the check letters"),
        ("Teléfono", "Socio", "mean the same"),
        (";600", ";600;x", "row 4: has more cells"),
        ('Ana"', "Ana", "row 5: a quote is not closed"),
    ],
)
def test_a_bad_list_names_its_row(tmp_path, old, new, message):
    (tmp_path / "socios.csv").write_text(MEMBERS.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        read_members(tmp_path / "socios.csv")


@pytest.mark.parametrize(
    "text",
    [
        f"{A};0,125000\n{B};0,875000",
        f"\ufeffCUPS;Coeficiente\r\n{A}; 0.125;\r\n\r\n{B};87,5%\r\n",
        f'"{A};0,125"\n"{B};0,875"\n',
        f'{A},"0,125"\n{B},"0,875"\n',
    ],
)
def test_constant_coefficients(tmp_path, text):
    (tmp_path / "CAU_2025.txt").write_text(text, "utf-8")
    file = read_coefficients(tmp_path / "CAU_2025.txt")
    assert (file.codes, file.shares.tolist(), file.year) == ((A, B), [[0.125], [0.875]], 2025)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no coefficients"),
        (f"{A};0,5\n{B};0,4", r"add up to 0\.900000"),
        (f"{A};0,5\n{A[:20]};0,5", "row 2: repeats"),
        (f"{A};1,5\n{B};-0,5", "row 1: '1,5' is not a coefficient"),
        (f"{A};0;1", "row 1: '0' is not an hour"),
        (f"{A};1;1\n{A};3;1", "has no row for hour 2"),
        (f"{A};0,5\n{B};1;0,5", "row 2: cannot be read"),
    ],
)
def test_bad_coefficients(tmp_path, text, message):
    (tmp_path / "beta.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_coefficients(tmp_path / "beta.txt")
