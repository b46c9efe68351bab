from controller.trees.graph import numbered
from controller.trees.model import Request, Tree


def unicast(request: Request) -> Tree:
    """A copy of its own for each receiver."""
    graph, source, receivers = numbered(request)
    _, last_arc = graph.shortest_paths([source])
    hops = []
    for receiver in receivers:
        for step, arc in enumerate(graph.path(last_arc, receiver)):
            hops.append(graph.hop(arc, len(hops) - 1 if step else None))
    return Tree.of(request, hops, transmitters=len(receivers))
