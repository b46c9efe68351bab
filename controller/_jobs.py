"""Computations that may be slow, and the process that runs them beside the controller."""

import ctypes
import pickle
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from topologies.errors import McastlabError

_SET_PARENT_DEATH_SIGNAL = 1


class Job(NamedTuple):
    name: str
    function: Callable[[], Any]  # it and its result are pickled
    timeout_s: float


@dataclass(frozen=True)
class Failed:
    why: str

    def __str__(self) -> str:
        return self.why


def run_at_once(job: Job, done: Callable[[Any], None]) -> None:
    """For a controller in memory, whose clock stands still meanwhile."""
    done(job.function())


def serve(descriptor: int) -> None:
    """Answers each pickled function with its result, until the controller has gone."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)  # even if one never returns
    with socket.socket(fileno=descriptor) as peer, peer.makefile("rb") as incoming:
        peer.setblocking(True)
        while incoming.peek(1):
            name, function = pickle.load(incoming)
            try:
                answer = pickle.dumps(function())
            except McastlabError as error:
                answer = pickle.dumps(Failed(str(error)))
            except Exception as error:
                traceback.print_exc()
                answer = pickle.dumps(Failed(f"{name} failed: {type(error).__name__}: {error}"))
            sys.stdout.flush()
            peer.sendall(answer)
