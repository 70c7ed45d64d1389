import pytest

from peerwatt.files.omie.unit_list import read_units


def test_english_headers_as_a_program_writes_them(shared_data):
    units = read_units(shared_data.parent / "cases/omie/units_english.csv")
    assert units.table.to_numpy().tolist() == [
        ["GENES", "PLANT", "OWNER", "GENERACION", "ZONA ESPAÑOLA", "Ciclo Combinado"]
    ]


@pytest.mark.parametrize("code", ["Unit code", "UnitCode", "CODE"])
def test_english_headers_as_people_write_them(tmp_path, code):
    header = f"{code};Ownership %;Owner agent;Unit type;Zone/Border;Technology\n"
    (tmp_path / "units").write_text(f"{header}A1;60;Ana;Generation;ES;Wind\n{header}")
    rows = read_units(tmp_path / "units").table.to_numpy().tolist()
    assert rows == [["A1", "", "Ana", "Generation", "ES", "Wind"]]
