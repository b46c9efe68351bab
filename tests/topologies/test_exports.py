import dataclasses

import networkx as nx
import pytest

from tests.topologies.test_native import EVERYTHING
from topologies import catalogue, native
from topologies.model import Link, Node, Topology

AWKWARD = Topology(
    'R&D "net"',
    (Node("a", 'AT&T <"x">'), Node("b", "Benton"), Node("b_2", "Benton", position=(1.5, 2.5))),
    (Link("b", "a", km=1e15), Link("a", "b"), Link("b_2", "a", weight=1e-9)),
)
NETWORKS = {"everything": EVERYTHING, "awkward": AWKWARD}


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
@pytest.mark.parametrize("spec", [*NETWORKS, "amazon", "msn:2x2", "fattree:2", "line:1"])
def test_we_and_networkx_read_an_export_whole(spec, suffix, cli, tmp_path):
    topology = dataclasses.replace(NETWORKS.get(spec) or catalogue.load(spec), notes=())
    source, path = tmp_path / "in.yaml", tmp_path / f"out.{suffix}"
    source.write_text(native.to_yaml(topology), encoding="utf-8")
    assert cli("topology", source, "-o", path)[0] == 0
    assert catalogue.load(path) == catalogue.load(source)

    graph = getattr(nx, f"read_{suffix}")(path)
    assert (len(graph), graph.graph["name"]) == (len(topology.nodes), topology.name)
    assert graph.is_directed() == topology.one_way
    for key in ("km", "delay_ms", "weight", "bandwidth_mbps", "queue_packets", "loss_percent"):
        theirs = [value or 0 for _, _, value in graph.edges(data=key)]
        assert sorted(theirs) == sorted(getattr(link, key) or 0 for link in topology.links)
    assert [hosts for _, hosts in graph.nodes(data="hosts", default=1)] == [
        node.hosts for node in topology.nodes
    ]
