import os
import subprocess
from contextlib import closing

import pytest

from tests.peerwatt.deploy.rig import Rig


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path)) as rig:
        yield rig


@pytest.fixture(scope="session")
def namespaces(require_program):
    """Skips unless this user may make network and mount namespaces."""
    unshare = require_program("unshare")
    tried = subprocess.run([unshare, "--net", "--mount", "true"], capture_output=True)
    if os.geteuid() != 0 or tried.returncode:
        pytest.skip("making namespaces needs root")
