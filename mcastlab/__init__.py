"""Real IP multicast over emulated packet and optical transport networks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcastlab.lab.api import Lab
    from mcastlab.lab.counts import Count, Counts, Stream
    from mcastlab.lab.waiting import wait_until
    from topologies.errors import InputError, RunError
    from topologies.wiring import Host

__version__ = "0.1.0"
__all__ = ["Count", "Counts", "Host", "InputError", "Lab", "RunError", "Stream", "wait_until"]


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that commands which do not need it start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'mcastlab' has no attribute {name!r}")
    module = "counts" if name == "Count" else "api"
    return getattr(importlib.import_module(f"mcastlab.lab.{module}"), name)
