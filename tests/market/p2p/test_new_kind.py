"""The heater of docs/architecture.md, added as one file to a copy of the package."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

import peerwatt
from peerwatt.market.p2p.assets import Asset

GUIDE = Path(__file__).parents[3] / "docs" / "architecture.md"
GENERATOR = {"id": "G", "kind": "generator", "p_max": 100, "cost_a": 2, "cost_b": 10}


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    shutil.copytree(Path(peerwatt.__file__).parent, folder / "peerwatt")
    code = re.search(r"## Adding an asset kind.*?```python\n(.*?)```", GUIDE.read_text(), re.S)[1]
    (folder / "peerwatt/market/p2p/assets/heater.py").write_text(code)

    def run(agents, name, *options):
        (folder / "heat.toml").write_text(tomli_w.dumps({"intervals": 2, "agents": agents}))
        return subprocess.run(
            [sys.executable, "-m", "peerwatt", name, "heat.toml", "--json", *options],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
        )

    return run


@pytest.mark.parametrize("words", ["run --runtime sim", "run --runtime swarm", "solve"])
def test_it_trades_alone_and_in_a_microgrid(command, words):
    alone = {"id": "H", "kind": "heater", "size": [10, 30]}
    microgrid = {"id": "M", "kind": "microgrid", "assets": [{"kind": "heater", "size": 10}]}
    done = command([GENERATOR, alone, microgrid], *words.split())
    assert done.returncode == 0, done.stderr
    # Supply is (price - 10) / 2, and demand is (60 - price) / 40 of the heaters' size.
    expected = [
        (35, {"G": 12.5, "H": -6.25, "M": -6.25}),
        (130 / 3, {"G": 50 / 3, "H": -12.5, "M": -25 / 6}),
    ]
    for found, (price, dispatch) in zip(
        json.loads(done.stdout)["intervals"], expected, strict=True
    ):
        assert found["price"] == pytest.approx(price, rel=1e-3)
        assert found["dispatch"] == pytest.approx(dispatch, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size": [1, -1]}, "agents['H'].size: must not be negative, and is -1 in interval 1"),
        ({"size": 1, "cheap": 70}, "agents['H'].cheap: 70 is above dear, which is 60"),
        ({"sise": 1}, "agents['H'].sise: unknown key. Did you mean 'size'?"),
    ],
)
def test_its_keys_are_checked_like_any_other(command, keys, message):
    done = command([GENERATOR, {"id": "H", "kind": "heater", **keys}], "solve")
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(("field", "annotation"), [("cost", float), ("id", float), ("on", bool)])
def test_a_field_that_cannot_be_a_key_is_refused_by_name(field, annotation):
    with pytest.raises(TypeError, match=f"{field}: "):
        type("Odd", (Asset,), {"kind": "odd", "__annotations__": {field: annotation}})


def test_the_derived_sections_survive_pickling():
    scenario = peerwatt.load_scenario("puerto-carreno")
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_trader_needs_no_numpy():
    code = "import sys, peerwatt.agents.p2p.trader; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
