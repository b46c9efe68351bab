"""The shortest-path tree."""

from controller.trees.graph import numbered
from controller.trees.model import Request, Tree


def spt(request: Request) -> Tree:
    """Every receiver over its shortest path from the source."""
    graph, source, receivers = numbered(request)
    _, last_arc = graph.shortest_paths([source])
    return Tree.of(request, graph.rooted(source, graph.links_to(last_arc, receivers)))
