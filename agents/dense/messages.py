"""The wire formats, which docs/dense.md lays out."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from agents.switch.frames import BROADCAST_IP, MalformedPacket, is_multicast

X, Y, Z = 4, 5, 6  # the reserved labels of BLAC messages, broadcast and multicast
LABELS = range(16, 1 << 20)  # RFC 3032 section 2.1
MAX_ENTRIES = 90  # of one message, which then fits 1,500 bytes
MAGIC = 0xD1  # under a label, a first digit of 0, 1, 4 or 6 has other meanings (RFC 4928)
_SIGNAL = struct.Struct("!BBQHII")
_HEADER = struct.Struct("!BBHQH")
_PAIR = struct.Struct("!QQ")
_ENTRY = struct.Struct("!BIHII")


class Kind(IntEnum):
    PRUNE = 1
    GRAFT = 2
    GRAFT_ACK = 3
    LABEL_REQUEST = 16
    LABEL_RELEASE = 17
    LABEL_REPLY = 18
    BLAC_ADDRESS = 19
    SUMMARY = 20
    TABLE_QUERY = 21
    TABLE_PAGE = 22


class Verdict(IntEnum):
    """What a BLAC says of a label."""

    NONE = 0
    ASSIGNED = 1
    CONFIRMED = 2  # it may have been in use for a while
    RELEASED = 3
    REFUSED = 4


SIGNALS = frozenset({Kind.PRUNE, Kind.GRAFT, Kind.GRAFT_ACK})
TO_BLAC = frozenset({Kind.LABEL_REQUEST, Kind.LABEL_RELEASE, Kind.TABLE_QUERY})
BEACONS = frozenset({Kind.BLAC_ADDRESS, Kind.SUMMARY})
_WITH_PAIR = BEACONS | {Kind.TABLE_QUERY, Kind.TABLE_PAGE}


class Tree(NamedTuple):
    """The paper's (S, G), with the address of the node where it enters the network."""

    origin: int
    source: int
    group: int

    @property
    def is_broadcast(self) -> bool:
        return self.group == BROADCAST_IP


class Signal(NamedTuple):
    """A message to a neighbour."""

    kind: Kind
    tree: Tree
    serial: int

    def encode(self) -> bytes:
        return _SIGNAL.pack(MAGIC, self.kind, self.serial, *self.tree)


class Entry(NamedTuple):
    tree: Tree
    label: int = 0  # none
    verdict: Verdict = Verdict.NONE


class Message(NamedTuple):
    """A message to or from the BLAC."""

    kind: Kind
    sender: int
    serial: int
    entries: tuple[Entry, ...] = ()
    pair: tuple[int, int] = (0, 0)  # a beacon's term and digest, or a first and a last label

    def encode(self) -> bytes:
        header = _HEADER.pack(MAGIC, self.kind, self.sender, self.serial, len(self.entries))
        pair = _PAIR.pack(*self.pair) if self.kind in _WITH_PAIR else b""
        entries = (_ENTRY.pack(e.verdict, e.label, *e.tree) for e in self.entries)
        return b"".join((header, pair, *entries))


def batches(entries: Iterable[Entry]) -> Iterator[tuple[Entry, ...]]:
    listed = tuple(entries)
    return (listed[at : at + MAX_ENTRIES] for at in range(0, len(listed), MAX_ENTRIES))


def parse_signal(data: bytes) -> Signal:
    if len(data) != _SIGNAL.size:
        raise MalformedPacket("a prune or graft of the wrong length")
    magic, kind, serial, *tree = _SIGNAL.unpack(data)
    if magic != MAGIC or kind not in SIGNALS:
        raise MalformedPacket("not a prune or a graft")
    return Signal(Kind(kind), checked_tree(*tree), serial)


def parse_message(data: bytes) -> Message:
    """Bytes after the last entry are a link's padding."""
    if len(data) < _HEADER.size:
        raise MalformedPacket("truncated message")
    magic, kind, sender, serial, count = _HEADER.unpack_from(data)
    if magic != MAGIC or not Kind.LABEL_REQUEST <= kind <= Kind.TABLE_PAGE or not sender:
        raise MalformedPacket("not a BLAC message")
    start = _HEADER.size + _PAIR.size * (kind in _WITH_PAIR)
    end = start + count * _ENTRY.size
    if count > MAX_ENTRIES or len(data) < end:
        raise MalformedPacket("wrong number of entries")
    pair = _PAIR.unpack_from(data, _HEADER.size) if kind in _WITH_PAIR else (0, 0)
    entries = []
    for verdict, label, *tree in _ENTRY.iter_unpack(data[start:end]):
        if verdict > Verdict.REFUSED:
            raise MalformedPacket("unknown verdict")
        entries.append(Entry(checked_tree(*tree), label, Verdict(verdict)))
    message = Message(Kind(kind), sender, serial, tuple(entries), pair)
    is_range = pair[0] in LABELS and pair[1] in LABELS and pair[0] <= pair[1]
    if kind in (Kind.TABLE_QUERY, Kind.TABLE_PAGE) and not is_range:
        raise MalformedPacket("not a range of labels")
    if not all(_belongs(entry, message) for entry in entries):
        raise MalformedPacket("an entry that does not fit its message")
    return message


def checked_tree(origin: int, source: int, group: int) -> Tree:
    if not origin or not (is_multicast(group) or group == BROADCAST_IP):
        raise MalformedPacket("not a source and a group")
    return Tree(origin, source, group)


def _belongs(entry: Entry, message: Message) -> bool:
    tree, label, verdict = entry
    own = tree.origin == message.sender and verdict == Verdict.NONE
    match message.kind:
        case Kind.LABEL_REQUEST:
            return own and (label in LABELS or not label)
        case Kind.LABEL_RELEASE:
            return own and label in LABELS
        case Kind.LABEL_REPLY:
            return not label if verdict == Verdict.REFUSED else bool(verdict) and label in LABELS
        case Kind.TABLE_PAGE:
            return verdict == Verdict.CONFIRMED and message.pair[0] <= label <= message.pair[1]
    return False
