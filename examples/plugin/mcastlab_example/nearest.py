"""A tree algorithm."""

from controller.trees.graph import numbered
from controller.trees.model import Request, Tree


def nearest_first(request: Request) -> Tree:
    """Joins the receiver that is nearest to the tree, until all have joined."""
    graph, source, receivers = numbered(request)
    on_tree, links = {source}, set[int]()
    while waiting := set(receivers) - on_tree:
        distance, last_arc = graph.shortest_paths(on_tree)
        _, nearest = min((distance[node], node) for node in waiting)
        links |= graph.links_to(last_arc, [nearest])
        on_tree |= {graph.head[arc] for arc in graph.path(last_arc, nearest)}
    return Tree.of(request, graph.rooted(source, links))
