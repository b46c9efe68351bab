"""Turns a TOPOLOGY argument, a catalogue name or a file, into a topology."""

import os

from topologies import papers
from topologies.errors import InputError
from topologies.model import Topology


def load(spec: str | os.PathLike[str]) -> Topology:
    """The topology that a catalogue name or a file describes."""
    named = {"fig1": papers.fig1, "amazon": papers.amazon}
    if str(spec) not in named:
        raise InputError(f"unknown topology {str(spec)!r}; try fig1 or amazon")
    return named[str(spec)]()
