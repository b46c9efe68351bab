"""Works out the `Outline` that every agent is told, from one state of the network to the next."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from agents.view import Outline
from topologies.paths import Adjacency, Step

End = tuple[int, int]  # a node and a port


class Snapshot(NamedTuple):
    arcs: Adjacency
    toward: Callable[[int], Mapping[int, Step]]
    delays_s: Mapping[End, float]

    def costs(self) -> dict[tuple[int, ...], float]:
        return {(node, *arc[:3]): arc.cost for node, arcs in self.arcs.items() for arc in arcs}

    def slowest_path_s(self) -> float:
        slowest_s = 0.0
        for root in self.arcs if any(self.delays_s.values()) else ():
            away_s = {root: 0.0}
            for node, step in self.toward(root).items():  # each comes after its next hop
                away_s[node] = away_s[step.neighbour] + self.delays_s[node, step.port]
            slowest_s = max(slowest_s, *away_s.values())
        return slowest_s


def next_outline(outline: Outline, old: Snapshot | None, new: Snapshot) -> Outline:
    """Without `old` no change is counted: before the first stream, none needs any care."""
    link_s = max(new.delays_s.values(), default=0.0)
    outline = outline._replace(path_s=new.slowest_path_s(), link_s=link_s)
    if old is None or (before := old.costs()) == (after := new.costs()):
        return outline
    if before.keys() - after.keys():
        # Another link may have come back in the same moment.
        gained = bool(after.keys() - before.keys())
        return outline._replace(cuts=outline.cuts + 1, gains=outline.gains + gained)
    moved = before.items() - after.items() or any(
        new.toward(root)[node].port != step.port
        for root in old.arcs
        for node, step in old.toward(root).items()
    )
    return outline._replace(gains=outline.gains + 1, moves=outline.moves + bool(moved))
