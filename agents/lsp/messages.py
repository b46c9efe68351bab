"""The messages between neighbours, and the frames that carry them. docs/lsp.md has the layout."""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import Generic, NamedTuple, Protocol, TypeVar

from agents.switch.frames import MalformedPacket, is_multicast

VERSION = 1
MAX_RECORD_BYTES = 1400  # in one frame
ANY_SOURCE = 0
MAX_WAVELENGTHS = 4096  # so that a set of them fits a record
FIRST_LABEL, LAST_LABEL = 16, 0xF_FFFF  # RFC 3032 reserves the lower ones

_HEADER = struct.Struct("!BQQQQ")
_RECORD = struct.Struct("!BH")
_CHANNEL = struct.Struct("!II")
_SUBJECT = struct.Struct("!HIIBI")
_MAX_EPOCH = 2**63


class Fec(NamedTuple):
    """What one source sends to one group, and the node at which that enters the network."""

    ingress: int
    source: int
    group: int


class Leg(IntEnum):
    """Which root a part of a tree grows toward."""

    SOURCE = 0
    SHARED = 1  # the rendezvous point


class Kind(IntEnum):
    SYNCED = 1
    JOIN = 2
    PRUNE = 3
    FORGET = 4
    MAPPING = 5
    WITHDRAW = 6
    RELEASE = 7
    NOTIFICATION = 8


class Message(NamedTuple):
    kind: Kind
    fec: Fec = Fec(0, 0, 0)
    leg: Leg = Leg.SOURCE
    label: int = 0
    addresses: tuple[int, ...] = ()  # a join's roots or, in a notification, the node that refused
    acceptable: int = 0  # in a notification: bit n is set if label 16 + n would have done

    def encode(self) -> bytes:
        if self.kind >= Kind.MAPPING:
            body = encode_subject(self.fec, self.leg, self.label)
        else:
            body = b"" if self.kind == Kind.SYNCED else _CHANNEL.pack(*self.fec[1:])
        body += struct.pack(f"!{len(self.addresses)}H", *self.addresses)
        body += self.acceptable.to_bytes((self.acceptable.bit_length() + 7) // 8)
        return _RECORD.pack(self.kind, len(body)) + body


class Record(Protocol):
    """A message of any protocol that uses these frames."""

    def encode(self) -> bytes: ...


R = TypeVar("R", bound=Record)


class Frame(NamedTuple, Generic[R]):
    epoch: int  # the sender's, new for each of its sessions
    peer_epoch: int  # the receiver's, as far as the sender knows; 0 if it does not
    number: int  # counted from 1; a frame without messages has 0
    acknowledged: int
    messages: tuple[R, ...] = ()

    def encode(self) -> bytes:
        data = _HEADER.pack(VERSION, *self[:4]) + b"".join(m.encode() for m in self.messages)
        return data + zlib.crc32(data).to_bytes(4)


def encode_subject(fec: Fec, leg: Leg, label: int) -> bytes:
    return _SUBJECT.pack(*fec, leg, label)


def parse_subject(data: bytes) -> tuple[Fec, Leg, int, bytes]:
    """A FEC, a leg, a label, and the bytes after them."""
    if len(data) < _SUBJECT.size:
        raise MalformedPacket("truncated FEC")
    ingress, source, group, leg, label = _SUBJECT.unpack_from(data)
    if not (ingress and is_multicast(group) and leg <= Leg.SHARED):
        raise MalformedPacket("not a FEC")
    if label and not FIRST_LABEL <= label <= LAST_LABEL:
        raise MalformedPacket("not a label")
    return Fec(ingress, source, group), Leg(leg), label, data[_SUBJECT.size :]


def parse(payload: bytes) -> Frame[Message]:
    return parse_frame(payload, _records)


def parse_frame(payload: bytes, records: Callable[[bytes], Iterable[R]]) -> Frame[R]:
    data = payload[:-4]
    if len(data) < _HEADER.size or zlib.crc32(data).to_bytes(4) != payload[-4:]:
        raise MalformedPacket("truncated frame or wrong checksum")
    version, epoch, peer_epoch, number, acknowledged = _HEADER.unpack_from(data)
    if version != VERSION or not 0 < epoch < _MAX_EPOCH or peer_epoch >= _MAX_EPOCH:
        raise MalformedPacket("unknown version or impossible epoch")
    messages = tuple(records(data[_HEADER.size :]))
    if bool(number) != bool(messages):
        raise MalformedPacket("only a frame with messages has a number")
    return Frame(epoch, peer_epoch, number, acknowledged, messages)


def _records(data: bytes) -> Iterator[Message]:
    while data:
        end = _RECORD.size + int.from_bytes(data[1 : _RECORD.size])
        if len(data) < end or not Kind.SYNCED <= data[0] <= Kind.NOTIFICATION:
            raise MalformedPacket("truncated or unknown message")
        yield _message(Kind(data[0]), data[_RECORD.size : end])
        data = data[end:]


def _message(kind: Kind, body: bytes) -> Message:
    if kind == Kind.SYNCED and not body:
        return Message(kind)
    if Kind.JOIN <= kind <= Kind.FORGET:
        return _routing_message(kind, body)
    fec, leg, label, rest = parse_subject(body)
    if kind == Kind.NOTIFICATION and label and 2 <= len(rest) <= 2 + MAX_WAVELENGTHS // 8:
        return Message(kind, fec, leg, label, (int.from_bytes(rest[:2]),), int.from_bytes(rest[2:]))
    if rest or not label or kind in (Kind.SYNCED, Kind.NOTIFICATION):
        raise MalformedPacket("wrong message length, or no label")
    return Message(kind, fec, leg, label)


def _routing_message(kind: Kind, body: bytes) -> Message:
    count, odd = divmod(len(body) - _CHANNEL.size, 2)
    if odd or count < 0 or bool(count) != (kind == Kind.JOIN):
        raise MalformedPacket("wrong list of roots")
    source, group = _CHANNEL.unpack_from(body)
    if not is_multicast(group):
        raise MalformedPacket("not a group")
    roots = struct.unpack_from(f"!{count}H", body, _CHANNEL.size)
    return Message(kind, Fec(0, source, group), addresses=roots)
