"""A Steiner problem in an undirected graph, and the two ways to build a tree in it."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf
from time import monotonic
from typing import NamedTuple

Solution = frozenset[int]  # edge numbers


class Edge(NamedTuple):
    a: int
    b: int
    cost: float
    links: tuple[int, ...]  # the links of the topology that it stands for


@dataclass
class Budget:
    """Work left, in edges looked at. Unlike a clock, it gives the same tree on any machine."""

    left: float
    deadline: float = inf  # by `time.monotonic`

    def lasts(self, until: float = 0) -> bool:
        """Whether more than this much work is left, and any time."""
        if self.deadline < inf and monotonic() > self.deadline:
            self.left = min(self.left, 0)
            return False
        return self.left > until


class Instance:
    """Some of the numbered edges, and the nodes that they must connect."""

    def __init__(
        self, edges: Sequence[Edge], usable: Iterable[int], terminals: Sequence[int], budget: Budget
    ) -> None:
        self.edges = edges
        self.usable = sorted(usable)
        self.terminals = terminals
        self.required = frozenset(terminals)
        self.budget = budget
        self.cost = {number: edges[number].cost for number in self.usable}
        self.around = self.adjacency(self.usable)

    def within(self, usable: Iterable[int]) -> "Instance":
        return Instance(self.edges, usable, self.terminals, self.budget)

    def adjacency(self, numbers: Iterable[int]) -> dict[int, list[tuple[int, int]]]:
        """Each node's neighbours over these edges, with the edge to each."""
        around = defaultdict(list)
        for number in numbers:
            a, b, _, _ = self.edges[number]
            around[a].append((b, number))
            around[b].append((a, number))
        self.budget.left -= 4 * len(around)
        return around

    def total(self, tree: Iterable[int]) -> float:
        return sum(self.edges[number].cost for number in tree)

    def grown(self, root: int, cost: Mapping[int, float]) -> Solution:
        """Takahashi and Matsuyama's heuristic: join the nearest terminal, again and again."""
        distance = {root: 0.0}
        back: dict[int, tuple[int, int]] = {}
        inside, missing = {root}, set(self.required - {root})
        heap = [(0.0, root)]
        tree = []
        while missing:
            reach, node = heappop(heap)
            if reach > distance[node]:
                continue
            if node in missing:
                while node not in inside:
                    inside.add(node)
                    missing.discard(node)
                    distance[node] = 0.0
                    heappush(heap, (0.0, node))
                    node, number = back[node]
                    tree.append(number)
                continue
            self.budget.left -= 3 + len(self.around[node])
            for other, number in self.around[node]:
                further = reach + cost[number]
                if further < distance.get(other, inf):
                    distance[other] = further
                    back[other] = (node, number)
                    heappush(heap, (further, other))
        return self.pruned(tree)

    def spanned(self, numbers: Iterable[int], keep: Container[int] = ()) -> Solution:
        """The minimum spanning tree of these edges, pruned to the terminals and `keep`."""
        leader: dict[int, int] = {}
        tree = []
        for number in sorted(numbers, key=self.cost.__getitem__):
            a, b, _, _ = self.edges[number]
            while a in leader:
                leader[a] = a = leader.get(leader[a], leader[a])  # path halving
            while b in leader:
                leader[b] = b = leader.get(leader[b], leader[b])
            if a != b:
                leader[a] = b
                tree.append(number)
        self.budget.left -= 4 * len(tree)
        return self.pruned(tree, keep)

    def pruned(self, tree: Iterable[int], keep: Container[int] = ()) -> Solution:
        kept = set(tree)
        around = self.adjacency(kept)
        leaves = [node for node, ends in around.items() if len(ends) == 1]
        for node in leaves:
            if len(around[node]) == 1 and node not in self.required and node not in keep:
                other, number = around[node].pop()
                kept.remove(number)
                around[other].remove((node, number))
                leaves.append(other)
        return frozenset(kept)


def simplified(edges: Iterable[Edge], terminals: Iterable[int]) -> list[Edge]:
    """An equivalent graph without parallel edges, dead ends or pass-through nodes."""
    required = set(terminals)
    around: dict[int, dict[int, Edge]] = defaultdict(dict)

    def add(edge: Edge) -> None:
        rival = around[edge.a].get(edge.b)
        if rival is None or edge.cost < rival.cost:
            around[edge.a][edge.b] = around[edge.b][edge.a] = edge

    for edge in edges:
        add(edge)
    waiting = list(around)
    for node in waiting:
        if node in required or node not in around or len(around[node]) > 2:
            continue
        ends = around.pop(node)
        for other in ends:
            del around[other][node]
        if len(ends) == 2:
            (a, first), (b, second) = ends.items()
            add(Edge(a, b, first.cost + second.cost, first.links + second.links))
        waiting += ends
    return [edge for node, ends in around.items() for other, edge in ends.items() if node < other]
