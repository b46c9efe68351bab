"""The one place that knows what an IP address is. Everywhere else, it is just an integer.

A scheme that uses these functions, and no field names such as `ipv4_dst`, works for every address
family in `FAMILIES`.
"""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from agents.switch import frames
from agents.switch import rules as r
from agents.switch.pipeline import DELIVER, UNLABEL


class Family(NamedTuple):
    name: str
    ethertype: int
    source_field: str
    destination_field: str
    groups: tuple[int, int]  # the value and mask of every multicast address


IPV4 = Family("IPv4", frames.IPV4, "ipv4_src", "ipv4_dst", (0xE000_0000, 0xF000_0000))
FAMILIES = (IPV4,)
MAX_STREAM_BYTES = 8  # that `encode_stream` gives
Prefix = IPv4Network

# At an egress: takes off the label that `push_label` put on, and delivers to the member ports.
UNLABEL_AND_DELIVER: r.Actions = (r.Resubmit(UNLABEL),)
UNLABEL_FLOWS = (
    r.Flow(UNLABEL, 0, r.match(eth_type=frames.MPLS), (r.PopLabel(), r.Resubmit(DELIVER))),
    r.Flow(UNLABEL, 0, r.match(eth_type=frames.MPLS_UPSTREAM), (r.PopLabel(), r.Resubmit(DELIVER))),
)


def family_of(address: int) -> Family:
    return IPV4


def parse(text: str) -> int:
    """Raises ValueError if the text is no address."""
    return int(IPv4Address(text))


def parse_groups(text: str) -> Prefix:
    """A group, or a prefix of groups. Raises ValueError for anything else."""
    if not (prefix := Prefix(text)).is_multicast:
        raise ValueError(f"{text} is not multicast")
    return prefix


def in_prefix(address: int, prefix: Prefix) -> bool:
    return address & int(prefix.netmask) == int(prefix.network_address)


def stream_match(source: int | None, group: int, **more: r.Value) -> r.Match:
    """What a source sends to a group or, with None, what anyone does."""
    family = family_of(group)
    named = {} if source is None else {family.source_field: source}
    return r.match(eth_type=family.ethertype, **{family.destination_field: group}, **named, **more)


def matched_stream(fields: Mapping[str, r.Value]) -> tuple[int, int] | None:
    """The source and the group of a flow that `stream_match` made."""
    for family in FAMILIES:
        source, group = fields.get(family.source_field), fields.get(family.destination_field)
        if isinstance(source, int) and isinstance(group, int):
            return source, group
    return None


def packet_stream(packet: bytes) -> tuple[int, int]:
    """The source and the destination of an IP packet. Raises MalformedPacket."""
    header = frames.parse_ipv4(packet)
    return header.source, header.destination


def encode_stream(source: int, group: int) -> bytes:
    """For messages and notes. No source begins with 0xff, so that can announce another family."""
    return source.to_bytes(4) + group.to_bytes(4)


def decode_stream(data: bytes) -> tuple[int, int, bytes]:
    """A source, a group, and the bytes after them. Raises MalformedPacket."""
    if len(data) < 8:
        raise frames.MalformedPacket("truncated addresses")
    return int.from_bytes(data[:4]), int.from_bytes(data[4:8]), data[8:]


def group_mac(group: int) -> int:
    return frames.BROADCAST_MAC if group == frames.BROADCAST_IP else frames.multicast_mac(group)


def push_label(group: int, ethertype: int = frames.MPLS) -> r.Actions:
    """At an ingress: a label with a full TTL, for the scheme to write its value into."""
    return (r.PushLabel(ethertype), r.SetTtl())


def pop_label(group: int) -> r.PopLabel:
    """Takes the last label off a packet to this group."""
    return r.PopLabel(family_of(group).ethertype)
