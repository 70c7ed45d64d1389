import hashlib
import json
from datetime import date

import pandas as pd
import pytest

from peerwatt.errors import InputError
from peerwatt.studies.omie.dataset import find_datasets
from peerwatt.studies.omie.market import open_omie
from tests.peerwatt.studies.omie.samples import (
    column,
    curve_text,
    steps,
    write,
    write_curves,
    write_prices,
    write_units,
)

NEXT = date(2024, 3, 6)


def flat(price):
    return {(hour, "MI"): steps(price) for hour in range(1, 25)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_data_set_answers_like_its_files_and_names_them(tmp_path):
    raw, dataset = tmp_path / "raw", tmp_path / "set"
    first = write_curves(raw)
    write_curves(raw, flat(30), day=NEXT)
    write_prices(raw, [30] * 24, day=NEXT)
    files = open_omie(raw, units=write_units(tmp_path))
    files.save(dataset)

    stored = open_omie(dataset)
    for ask in (
        lambda market: market.prices(),
        lambda market: market.technology(),
        lambda market: market.whatif(technology="nuclear", scale=0),
    ):
        assert ask(stored).to_json() == ask(files).to_json()
    sources = json.loads((dataset / "_sources.json").read_text())["sources"]
    assert [source["kind"] for source in sources] == ["curves", "curves", "prices"]
    assert sources[0]["file"] == first.name
    assert sources[0]["sha256"] == hashlib.sha256(first.read_bytes()).hexdigest()
    table = pd.read_parquet(dataset).query("matched and side == 'sell'")
    assert table["power_mw"].sum() == 2000 * 48


def test_a_later_version_replaces_a_day_and_an_earlier_one_does_not(tmp_path):
    seen = []
    for version, price in ((1, 30), (1, 30), (2, 35), (1, 30)):
        path = write_curves(tmp_path / "raw", flat(price), version=version)
        action = open_omie(path).save(tmp_path / "set")["days"]["action"].item()
        seen.append((action, *set(column(open_omie(tmp_path / "set").prices()["prices"]))))
    assert seen == [("added", 30), ("unchanged", 30), ("replaced", 35), ("kept newer", 35)]


def test_files_of_one_hour_add_up_to_a_day(tmp_path):
    for number, (hour, price) in enumerate([(2, 20), (1, 15), (2, 25)]):
        text = curve_text({(hour, "MI"): steps(price)}, title=f"Mercado diario - Hora {hour}")
        open_omie(write(tmp_path / f"INT_CURVA_ACUM_{number}.TXT", text)).save(tmp_path / "set")
    assert column(open_omie(tmp_path / "set").prices()["prices"]) == [15, 25]


def test_a_file_without_units_does_not_displace_one_with_them(tmp_path):
    open_omie(write_curves(tmp_path / "raw")).save(tmp_path / "set")
    nameless = {key: [("", *step[1:]) for step in bids] for key, bids in flat(30).items()}
    path = write(tmp_path / "curva_pbc_20240305.1", curve_text(nameless))
    assert open_omie(path).save(tmp_path / "set")["days"]["action"].item() == "kept newer"


def test_a_failed_import_changes_nothing(tmp_path):
    open_omie(write_curves(tmp_path / "old")).save(tmp_path / "set")
    before = contents(tmp_path / "set")
    write_curves(tmp_path / "new", flat(30), version=2)
    write(tmp_path / "new" / "bad.1", curve_text(day=NEXT).replace("120,00", "?"))
    with pytest.raises(InputError, match=r"bad\.1, line 9"):
        open_omie(tmp_path / "new").save(tmp_path / "set")
    assert contents(tmp_path / "set") == before


def test_a_folder_of_other_things_is_not_made_a_data_set(tmp_path):
    with pytest.raises(InputError, match="holds other files"):
        open_omie(write_curves(tmp_path)).save(tmp_path)


def test_a_query_opens_only_its_own_days(tmp_path):
    write_curves(tmp_path / "raw")
    write_curves(tmp_path / "raw", flat(30), day=NEXT)
    open_omie(tmp_path / "raw").save(tmp_path / "set")
    (tmp_path / "set" / "2024-03-05.parquet").write_bytes(b"spoilt")
    assert column(open_omie(tmp_path / "set", first=NEXT).prices()["prices"]) == [30] * 24
    with pytest.raises(InputError, match=r"2024-03-05\.parquet: .* damaged"):
        open_omie(tmp_path / "set").prices()
    with pytest.raises(InputError, match="It runs from 2024-03-05 to 2024-03-06"):
        open_omie(tmp_path / "set", first="2025-01-01")


def test_a_newer_format_is_refused(tmp_path):
    market = open_omie(write_curves(tmp_path / "raw"))
    write(tmp_path / "set" / "_sources.json", '{"format": 2}')
    for use in (open_omie, market.save):
        with pytest.raises(InputError, match="Upgrade peerwatt"):
            use(tmp_path / "set")


def test_data_sets_are_found_at_or_under_a_folder(tmp_path):
    market = open_omie(write_curves(tmp_path / "raw"))
    folders = [tmp_path / "a", tmp_path / "b" / "2024"]
    for folder in folders:
        market.save(folder)
    assert find_datasets(tmp_path) == folders
    assert find_datasets(folders[0]) == folders[:1]
    assert find_datasets(tmp_path / "raw") == []
