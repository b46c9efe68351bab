"""A study: how many links a tree saves over one unicast copy for each receiver."""

import random

from controller.trees.registry import compute
from mcastlab.studies import values
from mcastlab.studies.statistics import mean_of
from mcastlab.studies.study import Column, Estimate, Panel, Point, Study, Sweep
from topologies.model import Topology


def measure(settings: tuple[Topology, int], point: Point, seed: int) -> dict[str, Estimate]:
    network, groups = settings
    draw, saved = random.Random(seed), []
    for _ in range(groups):
        source, *receivers = draw.sample(list(network.index), 1 + point["receivers"])
        unicast = sum(compute(network, source, [one], "spt").cost for one in receivers)
        saved.append(1 - compute(network, source, receivers, "spt").cost / unicast)
    return {"saved": mean_of(saved)}


SAVINGS = Study(
    "savings",
    measure,
    columns=(Column("receivers", "Receivers"), Column("saved", "Share of links saved")),
    panels=(Panel("saved"),),
    along="receivers",
)


def savings(
    topology: str = "amazon", receivers: str = "1:7:2", groups: int = 50
) -> Sweep[tuple[Topology, int]]:
    """The share of links that a shortest-path tree saves over unicast.

    TOPOLOGY: A file, or a name from the catalogue.
    --receivers LIST: The sizes of the groups.
    --groups N: Random groups for each size.
    """
    network = values.topology(topology)
    sizes = values.integers("--receivers", receivers, low=1, high=len(network.nodes) - 1)
    values.within("--groups", groups, 1, 10**6)
    parameters = {"topology": network.name, "groups": groups}
    return Sweep(SAVINGS, (network, groups), {"receivers": sizes}, parameters)
