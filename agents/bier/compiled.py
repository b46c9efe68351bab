"""A BIFT compiled into a switch's tables, so that no BitString needs an entry of its own.

The ingress stamps each packet with an epoch, which names one version of all the BIFTs. It
travels in the Ethernet destination, `03:b1:EE:EE:SS:SS`, beside the set.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from agents.bier.bift import BiftEntry
from agents.bier.messages import BITSTRING_LENGTH, MAC_PREFIX, position
from agents.bier.rules import DECAPSULATE
from agents.switch import rules as r
from agents.switch.frames import MPLS
from agents.switch.pipeline import CONTROLLER, SCHEME_TABLES

STAMP, FORWARD, COPY = SCHEME_TABLES[:3]
EPOCHS = 1 << 16
_ANY_SET = 0xFFFF_FFFF_0000
_BITSTRING, _PORT = "reg1", "reg2"  # a label cannot be matched under a mask, but a register can
_LOCAL = 0
_DELIVERY = r.Group(CONTROLLER.group_ids[1 << 30], (r.Bucket(DECAPSULATE),))


class Detour(NamedTuple):
    """The way to a link's far end without the link."""

    port: int
    label: int | None  # none is needed over a parallel link


def stamp(epoch: int) -> r.Flow:
    actions = (r.SetTtl(), r.Load("eth_dst", 16, 16, epoch), r.Goto(FORWARD))
    return r.Flow(STAMP, 0, r.match(eth_type=MPLS), actions)


def forwarding(
    epoch: int, bfr_id: int, bift: Iterable[BiftEntry], detours: Mapping[int, Detour]
) -> Iterator[r.Rule]:
    """Per set, a flow that tries each neighbour; per BIFT entry, two flows that mask and send."""
    bift = list(bift)
    groups = {}
    for index, port in enumerate(sorted({entry.port for entry in bift})):
        groups[port] = CONTROLLER.group_ids[epoch << 14 | index]
        yield r.Group(groups[port], tuple(_buckets(port, detours.get(port))), "failover")

    own = position(bfr_id)
    masks: dict[int, dict[int, int]] = defaultdict(dict)
    for entry in bift:
        masks[entry.set_id][entry.port] = entry.fbm
    masks[own.set_id][_LOCAL] = own.bitstring  # last, since it takes the label off
    yield _DELIVERY

    for set_id, by_port in masks.items():
        header = {"eth_type": MPLS, "eth_dst": MAC_PREFIX | epoch << 16 | set_id}
        tries: list[r.Action] = []
        for port, fbm in by_port.items():
            tries += (r.SetField(_PORT, port), r.Resubmit(COPY))
            fields: dict[str, r.Value] = {**header, _PORT: port}
            yield r.Flow(COPY, 2, r.match(**fields, **{_BITSTRING: (0, fbm)}), ())
            send = (r.ToGroup(_DELIVERY.id),) if port == _LOCAL else _masked(fbm, groups[port])
            yield r.Flow(COPY, 1, r.match(**fields), send)
        # A detour may go back the way the packet came.
        start = (r.ForgetInPort(), r.DecTtl(), r.Move("mpls_label", _BITSTRING, BITSTRING_LENGTH))
        yield r.Flow(FORWARD, 1, r.match(**header, mpls_bos=1), (*start, *tries))


def detour_hop(epoch: int, label: int, port: int, is_last: bool) -> r.Flow:
    """The last switch before the link's far end pops the detour's label."""
    fields = r.match(
        eth_type=MPLS, eth_dst=(MAC_PREFIX | epoch << 16, _ANY_SET), mpls_bos=0, mpls_label=label
    )
    return r.Flow(FORWARD, 1, fields, (r.PopLabel(MPLS) if is_last else r.DecTtl(), r.Output(port)))


def _buckets(port: int, detour: Detour | None) -> Iterator[r.Bucket]:
    yield r.Bucket((r.Output(port),), port)
    if detour:
        push = (
            () if detour.label is None else (r.PushLabel(), r.SetField("mpls_label", detour.label))
        )
        yield r.Bucket((*push, r.Output(detour.port)), detour.port)


def _masked(fbm: int, group_id: int) -> r.Actions:
    """BitString AND F-BM: put the BitString back, and clear each run of bits outside the mask."""
    bits = f"{fbm:0{BITSTRING_LENGTH}b}"[::-1]
    clear = (r.Load("mpls_label", run.start(), len(run[0]), 0) for run in re.finditer("0+", bits))
    return (r.Move(_BITSTRING, "mpls_label", BITSTRING_LENGTH), *clear, r.ToGroup(group_id))
