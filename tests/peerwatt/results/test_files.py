import csv
import zipfile

import pandas as pd
import pytest
from openpyxl import load_workbook

from peerwatt.results.files import write_csv, write_xlsx

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@A1", " =1+1", "\t=1+1", "\r=1+1", '=HYPERLINK("x","y")']


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_csv_text_is_never_a_formula(tmp_path, dtype):
    table = pd.DataFrame({"=name": pd.Series([*FORMULAS, "a=b"], dtype=dtype), "kwh": -1.5})
    write_csv(tmp_path / "t.csv", table)
    assert rows_of(tmp_path / "t.csv") == [
        ["'=name", "kwh"],
        *([f"'{text}", "-1.5"] for text in FORMULAS),
        ["a=b", "-1.5"],
    ]
    assert table["=name"].tolist()[0] == "=1+1"


@pytest.mark.parametrize("text", ["a\n=1+1", "a\r=1+1", 'a",=1+1'])
def test_csv_text_cannot_start_a_cell_of_its_own(tmp_path, text):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"name": [text], "kwh": [1]}))
    assert rows_of(tmp_path / "t.csv")[1:] == [[text, "1"]]


def test_xlsx_text_is_never_a_formula(tmp_path):
    texts = [text for text in FORMULAS if "\r" not in text] + ["#N/A"]
    write_xlsx(tmp_path / "t.xlsx", {"homes": pd.DataFrame({"=name": texts, "kwh": -1.5})})
    names, numbers = load_workbook(tmp_path / "t.xlsx")["homes"].columns
    assert [(cell.value, cell.data_type) for cell in names] == [(t, "s") for t in ["=name", *texts]]
    assert {cell.value for cell in numbers[1:]} == {-1.5}
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")
