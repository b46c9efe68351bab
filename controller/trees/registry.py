"""The tree algorithms by name. Those that also assign spectrum are in `controller.optical`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from controller.trees import forests, grow
from controller.trees.exact import exact
from controller.trees.graph import Graph
from controller.trees.model import Request, Tree
from controller.trees.spt import spt
from controller.trees.steiner import steiner
from topologies.errors import InputError
from topologies.model import Metric, Topology


class Algorithm(NamedTuple):
    build: Callable[[Request], Tree]
    forest: bool = False  # honours `splitting: false`, and serves whichever receivers it can reach


ALGORITHMS = {
    "spt": Algorithm(spt),
    "steiner": Algorithm(steiner),
    "exact": Algorithm(exact, forest=True),
    "reroute-to-source": Algorithm(forests.reroute_to_source, forest=True),
    "reroute-to-any": Algorithm(forests.reroute_to_any, forest=True),
    "member-first": Algorithm(forests.member_first, forest=True),
    "member-only": Algorithm(forests.member_only, forest=True),
    "grow-direct": Algorithm(grow.grow_direct, forest=True),
    "grow-indirect": Algorithm(grow.grow_indirect, forest=True),
}


def unreachable_message(topology: Topology, source: str, names: Iterable[str]) -> str:
    return (
        f"{', '.join(names)} cannot be reached from {source}: no path of {topology.name} "
        "joins them; add a link or leave them out"
    )


def resolve(
    topology: Topology, source: str, receivers: Iterable[str], partial: bool = False
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """The names of the source, the receivers that it reaches, and those that it does not.

    Repeats and the source itself are left out. An unreachable receiver is an error unless
    `partial` is set and some other is reachable.
    """
    source = topology.node(source).name
    names = dict.fromkeys(topology.node(text).name for text in receivers)
    names.pop(source, None)
    distance, _ = Graph(topology).shortest_paths([topology.index[source]])
    reached = tuple(name for name in names if topology.index[name] in distance)
    lost = tuple(name for name in names if topology.index[name] not in distance)
    if lost and not (partial and reached):
        raise InputError(unreachable_message(topology, source, lost))
    return source, reached, lost


def compute(
    topology: Topology,
    source: str,
    receivers: Iterable[str],
    algorithm: str = "steiner",
    metric: Metric = "hops",
    time_limit_s: float = Request.time_limit_s,
) -> Tree:
    """Runs an algorithm. Nodes are given by name or label."""
    if algorithm not in ALGORITHMS:
        raise InputError(f"unknown algorithm {algorithm!r}; use one of {', '.join(ALGORITHMS)}")
    build, forest = ALGORITHMS[algorithm]
    source, reached, lost = resolve(topology, source, receivers, partial=forest)
    tree = build(Request(topology, source, reached, metric, time_limit_s))
    return replace(tree, unreachable=lost)
