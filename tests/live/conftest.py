from contextlib import ExitStack, contextmanager

import pytest

from mcastlab import Lab


@contextmanager
def checked_lab(*arguments, **options):
    """A lab in which any logged exception or OpenFlow error fails the test."""
    with Lab(*arguments, **options) as lab:
        yield lab
        assert lab.faults() == []


@pytest.fixture
def start_lab():
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(checked_lab(*arguments, **options))


@pytest.fixture(scope="module")
def start_shared_lab():
    """For a module's tests to share one lab; each then uses groups of its own."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(checked_lab(*arguments, **options))
