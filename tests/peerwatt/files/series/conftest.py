import itertools
import json
import re

import pytest

from peerwatt.errors import InputError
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


@pytest.fixture
def follow(save):
    """Read a file, and then again with each setting that its error names. Gives every result."""

    def results(content, **settings):
        path = save(content)
        with pytest.raises(InputError) as refusal:
            read_series(path, **settings)
        advice = re.findall(r'(\w+) = ("[^"]*"|\d+)', str(refusal.value))
        return [read_series(path, **settings | {key: json.loads(value)}) for key, value in advice]

    return results
