"""The fixture that the tests of the readers share."""

import pytest


@pytest.fixture
def write(tmp_path):
    """A function that writes text or bytes to a temporary file, and returns its path."""

    def write(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
