import pytest

from topologies import catalogue


@pytest.fixture
def read(tmp_path):
    """Loads text or bytes as a file with the given name."""

    def load(content, name="net.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return catalogue.load(path)

    return load
