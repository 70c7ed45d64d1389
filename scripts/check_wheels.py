"""Check that every runtime dependency, and all that they need, has an aarch64 wheel.

python scripts/check_wheels.py [PYTHON_VERSION ...]
"""

import sys
import tempfile
from pathlib import Path

from peerwatt.deploy.hosts import HostsFile
from peerwatt.deploy.wheels import download, runtime_requirements
from peerwatt.errors import PeerwattError


def main() -> None:
    for python in sys.argv[1:] or HostsFile.model_fields["python"].default:
        with tempfile.TemporaryDirectory() as folder:
            try:
                download(runtime_requirements(), "aarch64", [python], Path(folder))
            except PeerwattError as error:
                sys.exit(str(error))
            count = len(list(Path(folder).glob("*.whl")))
            print(f"Python {python}: all {count} packages have a wheel for aarch64")


if __name__ == "__main__":
    main()
