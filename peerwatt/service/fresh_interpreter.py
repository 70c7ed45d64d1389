"""Carry on as a fresh interpreter that has only what running agents need.

Reading the command line and checking a config take typer and pydantic, whose 10 MB would otherwise
stay resident for months. The process keeps its id, so systemd and signals see no change.
"""

import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from peerwatt.service.setup import HostSetup


def become_host(setup: "HostSetup", config: Path, log_level: str) -> NoReturn:
    """`config` is only for `ps` to show."""
    # In memory where possible: the setup holds passwords, and the disk may be full.
    in_memory = hasattr(os, "memfd_create")
    with (
        os.fdopen(os.memfd_create("setup"), "w+b")
        if in_memory
        else tempfile.TemporaryFile() as file
    ):
        pickle.dump((setup, log_level), file)
        file.flush()
        file.seek(0)
        os.set_inheritable(file.fileno(), True)
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        command = [sys.executable, "-P", "-m", __name__, str(file.fileno()), str(config)]
        os.execve(sys.executable, command, environment)


def main() -> NoReturn:
    # structlog imports rich, if it can, for coloured tracebacks that JSON logs never use.
    sys.modules["rich"] = None  # type: ignore[assignment]
    from peerwatt.service.host import run_agents

    with os.fdopen(int(sys.argv[1]), "rb") as file:
        setup, log_level = pickle.load(file)
    sys.exit(run_agents(setup, log_level))


if __name__ == "__main__":
    main()
