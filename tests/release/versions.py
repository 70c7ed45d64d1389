"""Installs a release from git's history, and runs it or today's code in processes of their own."""

import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

RELEASES = [
    pytest.param("eb0efb2", id="0.1.0"),
]

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
PATIENCE_SECONDS = 90


def until(condition, describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting\n{describe()}"
        time.sleep(0.01)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def call(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}\n{done.stderr}"
    return done.stdout


def once(folder, fill):
    """Fill a folder once for all of xdist's workers."""
    done = folder.with_name(f"{folder.name}.done")
    with folder.with_name(f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fill(folder)
            done.touch()
    return folder


def require_commit(commit):
    if shutil.which("git") is None:
        pytest.skip("git is not installed, and releases are installed from its history")
    command = ["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"]
    if subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"the release {commit} is not in this checkout's history")


def is_lacking(text):
    requirement = Requirement(text)
    if requirement.marker and not requirement.marker.evaluate():
        return False
    try:
        return not requirement.specifier.contains(metadata.version(requirement.name), True)
    except metadata.PackageNotFoundError:
        return True


def install(commit, folder):
    archive, source = folder / "source.tar", folder / "source"
    call("git", "-C", ROOT, "archive", "--output", archive, commit)
    source.mkdir()
    call("tar", "-xf", archive, "-C", source)
    pip = sys.executable, "-m", "pip", "install", "--disable-pip-version-check"
    call(*pip, "--target", folder / "site", "--no-deps", source, cwd=folder)
    declared = tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"]
    if lacking := [text for text in declared if is_lacking(text)]:
        call(*pip, "--target", folder / "site", *lacking, cwd=folder)


@dataclass(frozen=True)
class Version:
    """The peerwatt whose packages are in `site`."""

    site: Path
    cwd: Path
    hooks: tuple = ()

    def after(self, code):
        """The same version, with `code` run at the start of each of its processes."""
        folder = Path(tempfile.mkdtemp(dir=self.cwd))
        (folder / "sitecustomize.py").write_text(code)
        return replace(self, hooks=(folder,))

    def options(self):
        inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        path = [*self.hooks, self.site, *(Path(entry).absolute() for entry in inherited)]
        # pip puts the programs of what it installs, such as the broker's, in `bin`.
        programs = os.environ["PATH"], str(self.site / "bin")
        changed = {"PYTHONPATH": os.pathsep.join(map(str, path)), "PATH": os.pathsep.join(programs)}
        return {"cwd": self.cwd, "env": os.environ | changed}

    def python(self, *arguments):
        return call(sys.executable, "-P", *arguments, **self.options())

    def json(self, *arguments):
        return json.loads(self.python("-m", "peerwatt", *arguments, "--json"))

    def probe(self, name, **request):
        done = call(
            *(sys.executable, "-P", HERE / "probe.py", name),
            input=json.dumps(request, default=str),
            **self.options(),
        )
        answer = json.loads(done.splitlines()[-1])
        # An editable install of the checkout is on the path too, and must supply nothing.
        assert {Path(site) for site in answer["imported_from"]} == {self.site.resolve()}
        return answer["found"]


class Service:
    def __init__(self, version, arguments):
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "peerwatt", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **version.options(),
        )
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line)

    @property
    def text(self):
        return "".join(self.lines)

    def until(self, condition):
        def seen():
            ended = not self._reader.is_alive()
            found = condition()
            assert found or not ended, self.text
            return found

        return until(seen, lambda: self.text)

    def events(self, name):
        found = (json.loads(line) for line in self.lines[:] if line.startswith("{"))
        return [event for event in found if event.get("event") == name]

    def wait_for(self, name):
        return self.until(lambda: self.events(name))[0]

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        try:
            status = self.process.wait(PATIENCE_SECONDS)
        finally:
            self.process.kill()
        self._reader.join(PATIENCE_SECONDS)
        return status
