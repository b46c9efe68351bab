"""networkx's node-link JSON, which D3 and topohub also use."""

from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError
from topologies.fields import shown
from topologies.model import Topology
from topologies.readers.attributes import ForeignGraph


def recognises(document: Mapping[str, Any], by_shape: bool) -> bool:
    """Whether it has networkx's flags or, if `by_shape`, just its nodes and links."""

    def first_has(key: str, inner: str) -> bool:
        items = document.get(key)
        return isinstance(items, list) and any(
            isinstance(x, dict) and inner in x for x in items[:1]
        )

    if "directed" in document and "multigraph" in document:
        return True
    return by_shape and (
        first_has("nodes", "id") or first_has("links", "source") or first_has("edges", "source")
    )


def _objects(document: Mapping[str, Any], key: str, source: str) -> list[dict[str, Any]]:
    items = document.get(key, [])
    if not isinstance(items, list):
        raise InputError(f"{source}: {key} is {shown(items)}; node-link JSON has a list there")
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"{source}: item {number} of {key} is {shown(item)}; use an object")
    return items


def _identity(value: object) -> object:
    """A tuple, such as a lattice's (0, 1), comes as a list."""
    return "_".join(str(_identity(part)) for part in value) if isinstance(value, list) else value


def read(document: Mapping[str, Any], source: str) -> Topology:
    keys = [key for key in ("links", "edges") if key in document]
    if len(keys) != 1:
        raise InputError(f"{source}: node-link JSON needs one list, called links or edges")
    graph = ForeignGraph(source)
    nodes = _objects(document, "nodes", source)
    links = _objects(document, keys[0], source)
    ends = [(_identity(link.get("source")), _identity(link.get("target"))) for link in links]
    ids = [_identity(n.get("id", n.get("name", str(place)))) for place, n in enumerate(nodes)]
    # D3 and networkx 1 name a link's ends by their places in the list of nodes.
    used = {str(end) for pair in ends for end in pair}
    places = [str(place) for place in range(len(nodes))]
    by_place = used <= set(places) and not any(str(node_id).isdigit() for node_id in ids)
    for place, node in enumerate(nodes):
        where = f"{source}, node {place + 1}"
        if by_place:
            graph.add_node(places[place], where, {"name": ids[place]} | node)
        else:
            graph.add_node(ids[place], where, node)
    for number, (link, pair) in enumerate(zip(links, ends, strict=True), 1):
        graph.add_link(*pair, f"{source}, link {number}", link)
    if not nodes:
        graph.draft.add_link_ends()
    return graph.finish(directed=document.get("directed") in (True, "true"))
