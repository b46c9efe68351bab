"""The guest does notice a rule that only the kernel refuses."""

import pytest

from mcastlab import Lab, wait_until
from tests.kernel.plugin import take_warnings

pytestmark = pytest.mark.live


def test_a_refused_flow_is_a_fault_and_a_warning():
    with Lab("line:2", "bier-static") as lab:
        lab.ofctl("n1", "add-flow", "priority=999,dl_type=0x88cc,actions=push_mpls:0x8847,output:2")
        wait_until(lab.faults, "the next probe to meet that flow")
        assert "push_mpls" in lab.faults()[0]
    assert any("failed to put" in line for line in take_warnings())
