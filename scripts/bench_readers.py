#!/usr/bin/env python3
"""Times each reader on a network of Kdl's size (754 nodes) and on one ten times as large."""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from topologies import catalogue, native
from topologies.model import Topology

SIZES = (754, 7540)
REPEATS = 3


def as_graph(topology: Topology) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    for number, node in enumerate(topology.nodes):
        east, north = node.position or (0.0, 0.0)
        # As in Kdl, some labels repeat.
        graph.add_node(node.name, name=f"Town {number % 650}", lon=east / 200, lat=north / 200)
    graph.add_edges_from((link.a, link.b) for link in topology.links)
    return graph


def as_sndlib(topology: Topology) -> str:
    graph = as_graph(topology)
    nodes = "".join(f"{name} ( {at['lon']} {at['lat']} )\n" for name, at in graph.nodes.items())
    links = "".join(f"L{number} ( {a} {b} )\n" for number, (a, b) in enumerate(graph.edges))
    return f"NODES (\n{nodes})\nLINKS (\n{links})\n"


WRITERS: dict[str, Callable[[Topology], str]] = {
    "GML": lambda topology: "\n".join(nx.generate_gml(as_graph(topology))),
    "GraphML": lambda topology: "\n".join(nx.generate_graphml(as_graph(topology))),
    "Node-link JSON": lambda topology: json.dumps(nx.node_link_data(as_graph(topology))),
    "SNDlib native": as_sndlib,
    "CSV": lambda topology: "a,b,km\n" + "".join(f"{x.a},{x.b},{x.km}\n" for x in topology.links),
    "YAML": native.to_yaml,
}


def load_seconds(path: Path) -> float:
    started = time.process_time()
    catalogue.load(path)
    return time.process_time() - started


def main() -> None:
    networks = [catalogue.load(f"random:{size}") for size in SIZES]
    print(f"CPU time to load, best of {REPEATS}")
    print(f"{'format':16}{SIZES[0]:>8} nodes{SIZES[1]:>8} nodes   ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network")
        for name, write in WRITERS.items():
            seconds = []
            for network in networks:
                path.write_text(write(network), encoding="utf-8")
                seconds.append(min(load_seconds(path) for _ in range(REPEATS)))
            small, large = seconds
            print(f"{name:16}{small * 1e3:11.0f} ms{large * 1e3:11.0f} ms{large / small:8.1f}")


if __name__ == "__main__":
    main()
