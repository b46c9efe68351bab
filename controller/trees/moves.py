"""Local search on a Steiner tree: key-path exchange, key-vertex removal and vertex insertion.

A key vertex is a non-terminal where the tree branches. A key path joins two terminals or key
vertices and has neither inside it.
"""

from collections import defaultdict
from heapq import heapify, heappop, heappush

from controller.trees.instance import Instance, Solution

SURE_GAIN = 1 - 1e-12  # a smaller gain may be rounding, and would let the search go round


def improved(instance: Instance, tree: Solution) -> Solution:
    """A tree that no move makes cheaper, or the best one when the budget runs out."""
    while instance.budget.lasts():
        before = instance.total(tree)
        tree = _exchange_paths(instance, _insert_vertices(instance, _respanned(instance, tree)))
        if instance.total(tree) >= before * SURE_GAIN:
            break
    return tree


def _respanned(instance: Instance, tree: Solution) -> Solution:
    nodes = instance.adjacency(tree)
    return instance.spanned(
        number
        for node in nodes
        for other, number in instance.around[node]
        if node < other and other in nodes
    )


def _insert_vertices(instance: Instance, tree: Solution) -> Solution:
    layout, cost = _Layout(instance, tree), instance.cost
    spokes = defaultdict(list)
    for node in layout.order:
        instance.budget.left -= len(instance.around[node])
        for other, number in instance.around[node]:
            spokes[other].append((cost[number], number, node))
    dearest = max(cost[number] for number in tree)
    for node, ends in spokes.items():
        if len(ends) < 3 or node in layout.start or not instance.budget.lasts():
            continue
        ends = sorted(end for end in ends if end[2] in layout.start)
        # A further edge to the tree must be cheap enough to displace one of the tree's own.
        ends = ends[:1] + [end for end in ends[1:] if end[0] <= dearest]
        if len(ends) < 3:  # with two, the node is a key-path exchange
            continue
        # Only the paths between its neighbours can change.
        old = layout.between([end[2] for end in ends])
        inner = instance.adjacency(old)
        keep = {other for other in inner if len(inner[other]) < len(layout.around[other])}
        new = instance.spanned([*(end[1] for end in ends), *old], keep)
        # An insertion that costs nothing gives later moves a node to use.
        if new != old and instance.total(new) <= instance.total(old):
            tree = tree.difference(old).union(new)
            layout = _Layout(instance, tree)
    return tree


class _Layout:
    """A tree in depth-first order, so that every subtree is one run of `order`."""

    def __init__(self, instance: Instance, tree: Solution) -> None:
        self.instance = instance
        self.around = instance.adjacency(tree)
        self.order: list[int] = []
        self.up: dict[int, tuple[int, int]] = {}
        stack = [(instance.terminals[0], -1)]
        while stack:
            node, came = stack.pop()
            self.order.append(node)
            for other, number in self.around[node]:
                if number != came:
                    self.up[other] = (node, number)
                    stack.append((other, number))
        self.start = {node: position for position, node in enumerate(self.order)}
        self.size = dict.fromkeys(self.order, 1)
        for node in self.order[:0:-1]:
            self.size[self.up[node][0]] += self.size[node]
        instance.budget.left -= 4 * len(self.order)

    def is_crucial(self, node: int) -> bool:
        return node in self.instance.required or len(self.around[node]) > 2

    def below(self, node: int) -> list[int]:
        return self.order[self.start[node] : self.start[node] + self.size[node]]

    def between(self, nodes: list[int]) -> set[int]:
        """The edges of the paths that join these nodes."""
        first, last = (
            min(map(self.start.__getitem__, nodes)),
            max(map(self.start.__getitem__, nodes)),
        )
        edges: set[int] = set()
        for node in nodes:
            while not self.start[node] <= first <= last < self.start[node] + self.size[node]:
                node, number = self.up[node]
                if number in edges:
                    break
                edges.add(number)
        return edges

    def cut(self, node: int, whole_vertex: bool) -> tuple[list[int], list[list[int]]]:
        """The key path above a node, or all those at it, and the parts left without them."""
        top, removed = node, [self.up[node][1]]
        while not self.is_crucial(self.up[top][0]):
            top = self.up[top][0]
            removed.append(self.up[top][1])
        parts = [self.order[: self.start[top]] + self.order[self.start[top] + self.size[top] :]]
        if not whole_vertex:
            return removed, [*parts, self.below(node)]
        for end, number in self.around[node]:
            if number != removed[0]:
                removed.append(number)
                while not self.is_crucial(end):
                    end, number = next(on for on in self.around[end] if on[1] != removed[-1])
                    removed.append(number)
                parts.append(self.below(end))
        return removed, parts


def _exchange_paths(instance: Instance, tree: Solution) -> Solution:
    layout = _Layout(instance, tree)
    for node in layout.order[:0:-1]:
        for whole_vertex in (False,) if node in instance.required else (True, False):
            if not instance.budget.lasts():
                return tree
            if node not in layout.up or not layout.is_crucial(node):
                break
            removed, parts = layout.cut(node, whole_vertex)
            ends = (end for number in removed for end in instance.edges[number][:2])
            freed = {x for x in ends if not layout.is_crucial(x) or (whole_vertex and x == node)}
            added = _rejoined(layout, parts, freed, instance.total(removed) * SURE_GAIN)
            if added is not None:
                tree = tree.difference(removed).union(added)
                layout = _Layout(instance, tree)
    return tree


def _rejoined(
    layout: _Layout, parts: list[list[int]], freed: set[int], allowance: float
) -> list[int] | None:
    """Edges that join the parts for less than the allowance, grown from the smallest part."""
    instance = layout.instance
    parts.sort(key=len)
    # To keep the work local, the largest part is not listed: it is the rest of the tree.
    owner, largest = dict.fromkeys(freed, 0), len(parts) - 1
    for position, part in enumerate(parts[:-1]):
        owner.update(dict.fromkeys(part, position))
    distance = dict.fromkeys(parts[0], 0.0)
    heap = [(0.0, node) for node in parts[0]]
    heapify(heap)
    back: dict[int, tuple[int, int]] = {}
    added: list[int] = []
    apart, work = len(parts) - 1, 20 + len(owner) // 4 + len(layout.order) // 50
    around, cost = instance.around, instance.cost
    while heap and apart:
        reach, node = heappop(heap)
        if reach >= allowance:
            break
        if reach > distance[node]:
            continue
        if position := owner.get(node, largest if node in layout.start else 0):
            allowance -= reach
            apart -= 1
            part, path = parts[position], []
            while node in back:
                node, number = back.pop(node)
                added.append(number)
                path.append(node)
            for node in (*part, *path) if apart else ():
                owner[node] = 0
                back.pop(node, None)
                distance[node] = 0.0
                heappush(heap, (0.0, node))
            continue
        work += 3 + len(around[node])
        for other, number in around[node]:
            further = reach + cost[number]
            if further < allowance and further < distance.get(other, allowance):
                distance[other] = further
                back[other] = (node, number)
                heappush(heap, (further, other))
    instance.budget.left -= work
    return None if apart else added
