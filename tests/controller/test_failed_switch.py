"""A switch that fails whole, while the controller still waits for its answer."""

import pytest

from mcastlab.testing import Fabric
from topologies import catalogue


@pytest.mark.parametrize("scheme", ["bier-static", "bier", "dense", "lsp"])
def test_the_reroute_does_not_wait_for_a_switch_that_has_failed(scheme):
    fabric = Fabric(catalogue.load("ring:5"), scheme)
    fabric.join("n3")
    assert fabric.send("n1") == {"n3": 1}
    fabric.disconnect("n2")
    for neighbour in ("n1", "n3"):
        fabric.set_link("n2", neighbour, False)
    fabric.run(0.5)
    fabric.send("n1", wait_s=0.2)
    assert fabric.send("n1", wait_s=0.2) == {"n3": 1}
