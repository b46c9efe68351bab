"""A branch's flows: one for packets that come at layer 3, and one for its incoming label.

Both send each downstream neighbour one copy, labelled if it has mapped a label. So a hop changes
from layer 3 to labels by one flow's replacement, and no packet is lost or doubled on the way.
"""

import struct
from collections.abc import Iterable, Iterator

from agents.lsp import messages
from agents.lsp.branch import Branch, Key, Way
from agents.lsp.messages import Fec, Leg
from agents.switch import frames
from agents.switch import rules as r
from agents.switch.messages import FoundFlow
from agents.switch.pipeline import DELIVER, LABELS, ORIGIN, ROUTED

LEAF = 24  # a table that sees what members get: a miss triggers an LSP, and a timeout ends it
MAC_PREFIX = 0x0315_0000_0000  # then the leg, and the ingress's address in two bytes
_OURS = (MAC_PREFIX, 0xFFFF_FFFE_0000)
_NOTE = struct.Struct("!I?")
_NOTED_WAY = struct.Struct("!I?I")

MISSES = (
    r.Flow(ORIGIN, 0, (), (r.Punt(),)),
    r.Flow(ROUTED, 0, r.match(eth_dst=_OURS), (r.Punt(),)),
    r.Flow(LABELS, 0, r.match(eth_dst=_OURS), (r.Punt(),)),
    r.Flow(LEAF, 0, (), (r.Punt(),)),
)


def mac(fec: Fec, leg: Leg) -> int:
    return MAC_PREFIX | leg << 16 | fec.ingress


def tree(ethernet: frames.Ethernet) -> tuple[int, Leg]:
    """The ingress and the leg that a packet from a neighbour names."""
    return ethernet.destination & 0xFFFF, Leg(ethernet.destination >> 16 & 1)


def routed_actions(branch: Branch) -> r.Actions:
    """The PFT's part: a packet without a label gets one wherever the FEC has a mapping."""
    labelled = tuple(_copies(branch, labelled=True))
    pushed = (r.PushLabel(), r.SetTtl(), *labelled) if labelled else ()
    turn = (r.ForgetInPort(),) if _turns_back(branch) else ()
    return (*_delivery(branch), *turn, *_copies(branch, labelled=False), *pushed)


def switched_actions(branch: Branch) -> r.Actions:
    if _turns_back(branch):  # a miss must reach the agent before the packet's port is forgotten
        return (r.DecTtl(), r.PopLabel(), *routed_actions(branch))
    plain = (*_delivery(branch), *_copies(branch, labelled=False))
    popped = (r.PopLabel(), *plain) if plain else ()
    return (r.DecTtl(), *_copies(branch, labelled=True), *popped)


def flows(branch: Branch, idle_timeout_s: int) -> Iterator[r.Flow]:
    """An LSP's flows do not time out. Its leaves notice idleness, and withdraw their labels."""
    fec, port = branch.key.fec, branch.upstream
    stream = {"eth_type": frames.IPV4, "ipv4_src": fec.source, "ipv4_dst": fec.group}
    actions = (_note(branch), *routed_actions(branch))
    timeout_s = 0 if branch.label or branch.mappings else idle_timeout_s
    if branch.is_root:
        yield r.Flow(ORIGIN, 1, r.match(**stream), actions, timeout_s)
    elif port is not None:
        stream["eth_dst"] = mac(*branch.key)
        yield r.Flow(ROUTED, 1, r.match(in_port=port, **stream), actions, timeout_s)
        if branch.label:
            fields = r.match(in_port=port, eth_type=frames.MPLS, mpls_label=branch.label)
            yield r.Flow(LABELS, 1, fields, switched_actions(branch))
        if branch.triggered:
            yield r.Flow(LEAF, 1, r.match(**stream), (), idle_timeout_s)


def recover(found: Iterable[FoundFlow]) -> Iterator[Branch]:
    """The branches that an earlier agent noted in its flows."""
    for flow in found:
        if flow.table in (ORIGIN, ROUTED) and flow.note:
            try:
                yield _noted(flow.note, flow.table == ORIGIN)
            except (frames.MalformedPacket, struct.error):
                continue  # another scheme's


def _turns_back(branch: Branch) -> bool:
    """The shared tree may leave the rendezvous point by the link that the stream came on."""
    return any(way.port == branch.upstream for way in branch.ways)


def _delivery(branch: Branch) -> r.Actions:
    if not branch.is_leaf:
        return ()
    return (r.SetField("eth_dst", mac(*branch.key)), r.Resubmit(LEAF), r.Resubmit(DELIVER))


def _copies(branch: Branch, *, labelled: bool) -> Iterator[r.Action]:
    for way in branch.ways:
        if (way in branch.mappings) == labelled:
            yield r.SetField("eth_dst", mac(branch.key.fec, way.leg))
            if labelled:
                yield r.SetField("mpls_label", branch.mappings[way])
            yield r.Output(way.port)


def _note(branch: Branch) -> r.Note:
    data = messages.encode_subject(*branch.key, branch.label)
    data += _NOTE.pack(branch.upstream or branch.host_port, branch.triggered)
    ways = (_NOTED_WAY.pack(*way, branch.mappings.get(way, 0)) for way in branch.ways)
    return r.Note(data + b"".join(ways))


def _noted(note: bytes, is_root: bool) -> Branch:
    fec, leg, label, rest = messages.parse_subject(note)
    port, triggered = _NOTE.unpack_from(rest)
    branch = Branch(Key(fec, leg), is_root, label=label, triggered=triggered)
    branch.host_port, branch.upstream = (port, None) if is_root else (0, port)
    for out_port, shared, out_label in _NOTED_WAY.iter_unpack(rest[_NOTE.size :]):
        branch.ways += (Way(out_port, Leg(shared)),)
        if out_label:
            branch.mappings[branch.ways[-1]] = out_label
    return branch
