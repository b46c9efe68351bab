"""A topology as numbers, for the inner loops.

Node i is `topology.nodes[i]`. Link j gives two arcs: 2j from its `a` to its `b`, and 2j + 1 back.
So `arc >> 1` is the link and `arc ^ 1` the opposite direction.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from heapq import heappop, heappush
from math import inf

from controller.trees.model import Hop, Request
from topologies.model import Metric, Topology


class Graph:
    def __init__(self, topology: Topology, metric: Metric = "hops") -> None:
        self.names = [node.name for node in topology.nodes]
        self.splitting = [node.splitting for node in topology.nodes]
        self.tail = [topology.index[end] for link in topology.links for end in (link.a, link.b)]
        self.head = [self.tail[arc ^ 1] for arc in range(len(self.tail))]
        self.cost = [link.cost(metric) for link in topology.links for _ in range(2)]
        self.out: list[list[tuple[int, int]]] = [[] for _ in self.names]  # (head, arc)
        for arc, tail in enumerate(self.tail):
            self.out[tail].append((self.head[arc], arc))

    def shortest_paths(
        self,
        starts: Iterable[int],
        avoid: Container[int] = (),
        cost: Sequence[float] | None = None,
    ) -> tuple[dict[int, float], dict[int, int]]:
        """Each reached node's distance from the nearest start, nearest first, and its last arc.

        Of two paths that cost the same, the one with fewer links wins.
        """
        cost = self.cost if cost is None else cost
        distance: dict[int, float] = {}
        last_arc: dict[int, int] = {}
        heap = [(0.0, 0, -1, start) for start in sorted(starts)]
        while heap:
            reach, links, arc, node = heappop(heap)
            if node in distance:
                continue
            distance[node] = reach
            if arc >= 0:
                last_arc[node] = arc
            for head, onward in self.out[node]:
                if head not in distance and head not in avoid and cost[onward] < inf:
                    heappush(heap, (reach + cost[onward], links + 1, onward, head))
        return distance, last_arc

    def path(self, last_arc: dict[int, int], node: int) -> list[int]:
        """The arcs that lead to a node, from a start of `shortest_paths`."""
        arcs = []
        while node in last_arc:
            arcs.append(last_arc[node])
            node = self.tail[arcs[-1]]
        return arcs[::-1]

    def links_to(self, last_arc: dict[int, int], nodes: Iterable[int]) -> set[int]:
        """The links of the paths to these nodes."""
        return {arc >> 1 for node in nodes for arc in self.path(last_arc, node)}

    def hop(self, arc: int, parent: int | None) -> Hop:
        return Hop(self.names[self.tail[arc]], self.names[self.head[arc]], arc >> 1, parent)

    def rooted(self, source: int, links: Iterable[int]) -> list[Hop]:
        """The links of a tree as hops that lead away from the source."""
        leaving = defaultdict(list)
        for link in sorted(links):
            for arc in (2 * link, 2 * link + 1):
                leaving[self.tail[arc]].append(arc)
        copies: list[tuple[int, int | None]] = [(arc, None) for arc in leaving[source]]
        for position, (arc, _) in enumerate(copies):
            copies += [(on, position) for on in leaving[self.head[arc]] if on != arc ^ 1]
        return [self.hop(arc, parent) for arc, parent in copies]


def numbered(request: Request) -> tuple[Graph, int, list[int]]:
    """A request's graph, source and receivers."""
    index = request.topology.index
    receivers = [index[name] for name in request.receivers]
    return Graph(request.topology, request.metric), index[request.source], receivers
