import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import peerwatt
from tests.release.inputs import COMMANDS, command_lines, write_inputs
from tests.release.versions import RELEASES, Service, Version, install, once, require_commit


@pytest.fixture(scope="session")
def common(tmp_path_factory):
    """A folder that xdist's workers share."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "releases"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(scope="session", params=RELEASES)
def release(request, common):
    commit = request.param
    require_commit(commit)
    folder = once(common / commit, lambda folder: install(commit, folder))
    version = Version(folder / "site", folder)
    imported = version.python("-c", "import peerwatt; print(peerwatt.__file__)")
    assert Path(imported.strip()).is_relative_to(version.site)
    return version


@pytest.fixture(scope="session")
def today(common):
    return Version(Path(peerwatt.__file__).parent.parent, once(common / "today", lambda _: None))


@pytest.fixture(scope="session")
def inputs(common):
    return once(common / "inputs", write_inputs)


def run_commands(version, inputs):
    def fill(folder):
        out = folder / "out"
        lines = command_lines(COMMANDS, inputs=inputs, out=out, dataset=out / "omie-import")
        (folder / "found.json").write_text(json.dumps(version.probe("command_line", lines=lines)))

    folder = once(version.cwd / "commands", fill)
    return SimpleNamespace(out=folder / "out", **json.loads((folder / "found.json").read_text()))


@pytest.fixture(scope="session")
def then(release, inputs):
    """What the release's commands take, print and write. Copy `out` before changing it."""
    return run_commands(release, inputs)


@pytest.fixture(scope="session")
def now(today, inputs):
    return run_commands(today, inputs)


@pytest.fixture
def start():
    services = []

    def start(version, *arguments):
        services.append(Service(version, arguments))
        return services[-1]

    yield start
    for service in services:
        service.process.terminate()
    for service in services:
        service.stop()
