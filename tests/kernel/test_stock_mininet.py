"""Stock mn, whose switches take the kernel datapath, beside a bare controller."""

import pytest

from tests.live import test_by_hand as by_hand

pytestmark = pytest.mark.live
REMOTE = ("--controller", "remote,ip=127.0.0.1,port=6653")


def test_stock_hosts_and_links(tmp_path):
    """The hosts keep their offloads, and get only a multicast route."""
    mn = ("mn", "--topo", "linear,3", "--custom", by_hand.CHECK, "--test", "measure,stock", *REMOTE)
    output = by_hand.beside_a_bare_controller(tmp_path, *mn)
    assert by_hand.result_of(output) == {"loss": 0, "received": [list(range(20))]}
    assert by_hand.result_of(output, "MEASURED")["mbps"] > 0
    assert (tmp_path / "controller.log").read_text().count("no room for labels") == 4


def test_the_label_link_on_netem(tmp_path):
    by_hand.assert_the_label_link_shapes(tmp_path, *REMOTE)
