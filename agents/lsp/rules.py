"""A branch's flows: one for packets that come at layer 3, and one for its incoming label.

Both send each downstream neighbour one copy, labelled if it has mapped a label. So a hop changes
from layer 3 to labels by one flow's replacement, and no packet is lost or doubled on the way.
"""

import struct
from collections.abc import Iterable, Iterator

from agents.lsp import messages
from agents.lsp.branch import Branch, Downstream, Key, Way
from agents.lsp.messages import FIRST_LABEL, LAST_LABEL, Fec, Leg
from agents.switch import frames
from agents.switch import rules as r
from agents.switch.messages import FoundFlow
from agents.switch.pipeline import DELIVER, LABELS, ORIGIN, ROUTED

MFC_MISS = 24  # a table: the agent gets a copy of a packet that the switch has forwarded
MAC_PREFIX = 0x0315_0000_0000  # then the leg, and the ingress's address in two bytes
_OURS = (MAC_PREFIX, 0xFFFF_FFFE_0000)
_NOTE = struct.Struct("!I??")
_NOTED_WAY = struct.Struct("!I?I")

# The switch's cache lags its tables, so a packet can miss a flow that is already there.
MISSES = (
    r.Flow(ORIGIN, 0, (), (r.Punt(),)),
    r.Flow(ROUTED, 0, r.match(eth_dst=_OURS), (r.Punt(),)),
    r.Flow(LABELS, 0, r.match(eth_dst=_OURS), (r.Punt(),)),
    r.Flow(MFC_MISS, 0, (), (r.Punt(),)),
)


def mac(fec: Fec, leg: Leg) -> int:
    return MAC_PREFIX | leg << 16 | fec.ingress


def routed_key(frame: bytes) -> Key:
    """The tree that an unlabelled packet from a neighbour is on."""
    ethernet = frames.parse_ethernet(frame)
    packet = frames.parse_ipv4(ethernet.payload)
    fec = Fec(ethernet.destination & 0xFFFF, packet.source, packet.destination)
    return Key(fec, Leg(ethernet.destination >> 16 & 1))


def routed_actions(branch: Branch) -> r.Actions:
    """The PFT's part: a packet without a label gets one wherever the FEC has a mapping."""
    labelled = tuple(_copies(branch, labelled=True))
    pushed = (r.PushLabel(), r.SetTtl(), *labelled) if labelled else ()
    return (*_turn_back(branch), *_plain(branch), *pushed)


def switched_actions(branch: Branch) -> r.Actions:
    plain = _plain(branch)
    popped = (r.PopLabel(), *plain) if plain else ()
    return (*_turn_back(branch), r.DecTtl(), *_copies(branch, labelled=True), *popped)


def flows(branch: Branch, idle_timeout_s: int) -> Iterator[r.Flow]:
    fec, port = branch.key.fec, branch.upstream
    stream = {"eth_type": frames.IPV4, "ipv4_src": fec.source, "ipv4_dst": fec.group}
    if branch.host_port is not None:
        actions = (_note(branch, branch.host_port), *routed_actions(branch))
        yield r.Flow(ORIGIN, 1, r.match(**stream), actions, idle_timeout_s)
    elif port is not None:
        miss = (r.Resubmit(MFC_MISS),) if branch.member and not branch.cached else ()
        fields = r.match(in_port=port, eth_dst=mac(*branch.key), **stream)
        yield r.Flow(ROUTED, 1, fields, (_note(branch, port), *miss, *routed_actions(branch)))
        if branch.label:
            fields = r.match(in_port=port, eth_type=frames.MPLS, mpls_label=branch.label)
            yield r.Flow(LABELS, 1, fields, switched_actions(branch))


def recover(found: Iterable[FoundFlow]) -> Iterator[Branch]:
    """The branches that an earlier agent noted in its flows."""
    for flow in found:
        if flow.table in (ORIGIN, ROUTED) and flow.note:
            try:
                yield _noted(flow.note, flow.table == ORIGIN)
            except (frames.MalformedPacket, struct.error):
                continue  # another scheme's


def _ways(branch: Branch) -> list[Way]:
    """While routes disagree, two neighbours can each be the other's upstream node."""
    return sorted(branch.downstream.keys() - {(branch.upstream, branch.key.leg)})


def _turn_back(branch: Branch) -> r.Actions:
    """The shared tree may leave the rendezvous point by the link that the stream came on."""
    return (r.ForgetInPort(),) if any(way.port == branch.upstream for way in _ways(branch)) else ()


def _plain(branch: Branch) -> r.Actions:
    return (*_copies(branch, labelled=False), *([r.Resubmit(DELIVER)] if branch.member else []))


def _copies(branch: Branch, *, labelled: bool) -> Iterator[r.Action]:
    for way in _ways(branch):
        label = branch.downstream[way].label
        if bool(label) == labelled:
            yield r.SetField("eth_dst", mac(branch.key.fec, way.leg))
            if label:
                yield r.SetField("mpls_label", label)
            yield r.Output(way.port)


def _note(branch: Branch, port: int) -> r.Note:
    data = messages.encode_subject(*branch.key, branch.label)
    data += _NOTE.pack(port, branch.member, branch.cached)
    ways = (_NOTED_WAY.pack(*way, branch.downstream[way].label) for way in _ways(branch))
    return r.Note(data + b"".join(ways))


def _noted(note: bytes, at_ingress: bool) -> Branch:
    fec, leg, label, rest = messages.parse_subject(note)
    port, member, cached = _NOTE.unpack_from(rest)
    branch = Branch(Key(fec, leg), member=member, cached=cached, label=label)
    branch.host_port, branch.upstream = (port, None) if at_ingress else (None, port)
    for out_port, shared, out_label in _NOTED_WAY.iter_unpack(rest[_NOTE.size :]):
        if out_label and not FIRST_LABEL <= out_label <= LAST_LABEL:
            raise frames.MalformedPacket("not a label")
        branch.downstream[Way(out_port, Leg(shared))] = Downstream(out_label)
    return branch
