"""Measuring points on a Dask cluster."""

import contextlib
import logging
import pickle
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any

from mcastlab import __version__
from mcastlab.studies._plugin_code import PluginCode
from mcastlab.studies.extras import require
from mcastlab.studies.study import Point
from mcastlab.studies.workers import Finished, Measure
from topologies.errors import InputError, RunError

_ADDRESS = re.compile(r"(?:(?:tcp|tls|wss?)://)?(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})/?")
_CURE = f'install mcastlab {__version__} with pip install ".[all]" on the scheduler and each worker'


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs each failure with a traceback before it raises it."""
    # Dask gives some of its loggers a level of their own.
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


@dataclass(frozen=True)
class DaskWorkers:
    """The workers of the scheduler at `address`, who have `timeout_s` to answer."""

    address: str
    timeout_s: float = 10.0

    def __post_init__(self) -> None:
        found = _ADDRESS.fullmatch(self.address)
        if not found or not 0 < int(found[1]) < 2**16:
            raise InputError(
                f"--scheduler {self.address!r} is not an address; write it as tcp://HOST:PORT"
            )
        if not 0 < self.timeout_s < float("inf"):
            raise InputError(f"--scheduler-timeout is {self.timeout_s:g}; use seconds above 0")
        require("--scheduler", "distributed")

    def _connect(self, distributed: Any) -> Any:
        try:
            address = self.address.rstrip("/")
            return distributed.Client(address, timeout=self.timeout_s, set_as_default=False)
        except Exception as error:  # each transport has errors of its own
            cause = str(error.__cause__ or error).rpartition(">: ")[2] or type(error).__name__
            raise InputError(
                f"cannot reach a Dask scheduler at {self.address} within {self.timeout_s:g} s "
                f"({cause}); start one with `dask scheduler`, or leave out --scheduler to use "
                "this machine"
            ) from None

    def _check(self, client: Any, measure: Measure) -> None:
        try:
            client.wait_for_workers(1, timeout=self.timeout_s)
        except TimeoutError:
            raise RunError(
                f"the Dask scheduler at {self.address} has no workers; "
                f"start some with `dask worker {self.address}`"
            ) from None

        # Nested, so that it travels by value and runs even where mcastlab is absent.
        def problem(wanted: str, task: bytes) -> str | None:
            try:
                if (version := __import__("mcastlab").__version__) != wanted:
                    return f"has mcastlab {version}"
                pickle.loads(task)
            except ImportError as error:
                return f"lacks {error.name}"
            return None

        asked = (problem, __version__, pickle.dumps(measure))
        if found := client.run_on_scheduler(*asked):
            raise RunError(f"the Dask scheduler {self.address} {found}; {_CURE}")
        for worker, found in client.run(*asked).items():
            if found:
                raise RunError(f"the Dask worker {worker} {found}; {_CURE}")

    def run(self, measure: Measure, points: Mapping[int, Point]) -> Finished:
        import distributed

        dask: Any = distributed  # most of it has no annotations
        with _quiet(), self._connect(dask) as client:
            try:
                code = PluginCode((measure, points))
                task = partial(code.perform, code.pack(measure))
                self._check(client, task)
                # In a partial, Dask does not take a point's strings for the names of its tasks.
                numbers = {
                    client.submit(partial(task, code.pack(point)), pure=False): number
                    for number, point in points.items()
                }
                for future in dask.as_completed(numbers, loop=client.loop):
                    yield numbers[future], future.result()
            except ImportError as error:
                raise RunError(f"a Dask worker lacks {error.name}; {_CURE}") from None
            except dask.KilledWorker:
                raise RunError(
                    f"a point keeps killing the workers of {self.address}; give them more memory"
                ) from None
            except (OSError, CancelledError, dask.client.ClosedClientError):
                raise RunError(
                    f"the Dask scheduler at {self.address} was lost; start it again"
                ) from None
