"""Files of the Internet Topology Zoo, SNDlib, SteinLib and GNPy."""

import pytest

from topologies import catalogue


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("zoo/Abilene.gml", 11, 14),
        ("zoo/Ai3.gml", 10, 9),
        ("zoo/Janetbackbone.gml", 29, 45),
        ("zoo/Ntt.gml", 47, 216),
        ("zoo/Interoute.gml", 110, 156),
        ("zoo/Cogentco.gml", 197, 245),
        ("zoo/Kdl.gml", 754, 899),
        ("sndlib/atlanta-15nodes.txt", 15, 22),
        ("steiner/b01.stp", 50, 63),
        ("gnpy/CORONET_CONUS_Topology.json", 75, 99),
    ],
)
def test_public_files_keep_every_node(name, nodes, links, shared_data):
    topology = catalogue.load(shared_data / name)
    assert (len(topology.nodes), len(topology.links)) == (nodes, links)


@pytest.mark.parametrize("name", ["Abilene", "Ntt", "Interoute"])
def test_the_zoos_two_formats_agree(name, shared_data):
    one, other = (catalogue.load(shared_data / f"zoo/{name}.{x}") for x in ("gml", "graphml"))
    assert one.nodes == other.nodes
    assert sorted(map(repr, one.links)) == sorted(map(repr, other.links))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("zoo/Abilene.gml", "topozoo/Abilene"),
        ("sndlib/polska.txt", "sndlib/polska"),
        ("sndlib/germany50.xml", "sndlib/germany50"),
    ],
)
def test_lengths_agree_with_topohub(file, name, shared_data):
    ours, theirs = (
        {frozenset((link.a, link.b)): link.km for link in catalogue.load(spec).links}
        for spec in (shared_data / file, name)
    )
    assert ours == pytest.approx(theirs, rel=0.002)
