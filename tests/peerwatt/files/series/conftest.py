import itertools

import pytest

from peerwatt.files.series import read_series


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a new file whose name gives nothing away."""
    numbers = itertools.count()

    def write(content):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **settings: read_series(save(content), **settings)
