"""A cheap tree: many perturbed starts, local search, and the best results recombined."""

from math import ceil
from random import Random
from typing import NamedTuple

from controller.trees.bounds import DualAscent
from controller.trees.graph import Graph, numbered
from controller.trees.instance import Budget, Edge, Instance, Solution, simplified
from controller.trees.model import Request, Tree
from controller.trees.moves import improved

WORK = 20_000_000  # edges looked at: a few seconds
PATIENCE = 150  # rounds without a better tree
ELITE = 8
ROUNDING = 1e-9


class Outcome(NamedTuple):
    links: set[int]
    lower_bound: float
    optimal: bool
    candidates: set[int]  # these links hold an optimal tree


def steiner(request: Request, work: float = WORK) -> Tree:
    """A tree of low total cost. With `work=0` it is the plain shortest-path heuristic."""
    graph, source, receivers = numbered(request)
    return Tree.of(request, graph.rooted(source, search(graph, [source, *receivers], work).links))


def search(graph: Graph, terminals: list[int], work: float = WORK) -> Outcome:
    """The best tree found over terminals that are connected, and what is proved about it."""
    if len(terminals) <= 2:
        distance, last_arc = graph.shortest_paths(terminals[:1])
        links = graph.links_to(last_arc, terminals)
        return Outcome(links, distance[terminals[-1]], True, links)
    edges = simplified(
        (
            Edge(graph.tail[arc], graph.head[arc], graph.cost[arc], (arc >> 1,))
            for arc in _short_arcs(graph, terminals)
        ),
        terminals,
    )
    state = _Search(Instance(edges, range(len(edges)), terminals, Budget(work)))
    state.run()
    return Outcome(
        {link for number in state.elite[0] for link in edges[number].links},
        state.cost if state.proved else state.bound,
        state.proved,
        {link for number in state.instance.usable for link in edges[number].links},
    )


def _short_arcs(graph: Graph, terminals: list[int]) -> list[int]:
    """One arc of each link that passes the bottleneck test.

    No optimal tree has a link whose ends are also joined by a chain of cheaper steps from
    terminal to terminal.
    """
    distance, last_arc = graph.shortest_paths(terminals)
    nearest: dict[int, int] = {}
    for node in distance:
        nearest[node] = nearest[graph.tail[last_arc[node]]] if node in last_arc else node
    links = [
        (arc, graph.tail[arc], graph.head[arc], graph.cost[arc])
        for arc in range(0, len(graph.tail), 2)
        if graph.tail[arc] in distance
    ]
    steps = [
        Edge(nearest[a], nearest[b], distance[a] + cost + distance[b], ())
        for _, a, b, cost in links
        if nearest[a] != nearest[b]
    ]
    chain = Instance(steps, range(len(steps)), terminals, Budget(0))
    longest = max(steps[number].cost for number in chain.spanned(chain.usable))
    return [arc for arc, a, b, cost in links if cost <= max(longest, distance[a], distance[b])]


class _Search:
    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.random = Random(0)
        self.whole_costs = all(cost == int(cost) for cost in instance.cost.values())
        self.elite = [improved(instance, instance.grown(instance.terminals[0], instance.cost))]
        self.cost = instance.total(self.elite[0])
        self.bound = 0.0
        self.idle_rounds = 0

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost * (1 - ROUNDING)

    def run(self) -> None:
        budget = self.instance.budget
        ascent_work = budget.left * 0.6
        while budget.left > 0 and not self.proved and self.idle_rounds < PATIENCE:
            self.idle_rounds += 1
            if ascent_work > 0:
                before = budget.left
                self._ascend(ascent_work)
                ascent_work -= before - budget.left
            if not self.proved:
                if self.idle_rounds > 3:  # a fresh start is dear, and pays only when stuck
                    self._offer(self._shaken(self.instance))
                parent = self.elite[0] if self.idle_rounds % 2 else self.random.choice(self.elite)
                self._offer(self._kicked(parent))
                self._recombine()

    def _ascend(self, work: float) -> None:
        """Raises the bound, searches where the bound points, and drops hopeless edges."""
        ascent = DualAscent(self.instance, self.random.choice(self.instance.terminals), work)
        bound = ceil(ascent.bound * (1 - ROUNDING)) if self.whole_costs else ascent.bound
        self.bound = max(self.bound, bound)
        if ascent.finished:
            self._offer(self._shaken(self.instance.within(ascent.saturated()), 0.05))
        ceiling = self.cost * (1 + ROUNDING) - self.whole_costs
        self.instance = self.instance.within(ascent.useful(ceiling).union(*self.elite))

    def _shaken(self, instance: Instance, noise: float = 1.0) -> Solution:
        """A local optimum, from a start built on randomly raised costs."""
        draw = self.random.random
        noise *= draw()
        at_node = {node: draw() for node in instance.around}
        cost = {}
        for number in instance.usable:
            a, b, plain, _ = instance.edges[number]
            cost[number] = plain * (1 + noise * (at_node[a] + at_node[b] + draw()))
        instance.budget.left -= 2 * len(cost)
        return improved(instance, instance.grown(self.random.choice(instance.terminals), cost))

    def _kicked(self, tree: Solution) -> Solution:
        """A tree near this one: most of its edges are made cheap, and a few of its nodes dear."""
        instance = self.instance
        cost = dict(instance.cost)
        for number in tree:
            cost[number] *= self.random.uniform(0.2, 1)
        nodes = list(instance.adjacency(tree))
        for node in self.random.sample(nodes, min(3, len(nodes))):
            for _, number in instance.around[node]:
                cost[number] = 3 * instance.cost[number]
        return instance.grown(self.random.choice(instance.terminals), cost)

    def _recombine(self) -> None:
        parents = self.random.sample(self.elite, min(3, len(self.elite)))
        union = self.instance.within(self.elite[0].union(*parents))
        self._offer(self._shaken(union, 0.5))

    def _offer(self, tree: Solution) -> None:
        if tree in self.elite:
            return
        tree = improved(self.instance, tree)
        if tree not in self.elite:
            # The newcomer goes first, so that the search drifts among trees of equal cost.
            self.elite = sorted([tree, *self.elite], key=self.instance.total)[:ELITE]
        if (cost := self.instance.total(self.elite[0])) < self.cost:
            self.cost, self.idle_rounds = cost, 0
