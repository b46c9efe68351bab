from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Public files with known answers, which are not ours to distribute."""
    return Path(__file__).resolve().parents[3] / "shared" / "data"
