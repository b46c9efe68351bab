"""The messages between neighbours, and the frames that carry them. docs/lsp.md has the layout."""

import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from agents.switch.frames import MalformedPacket, is_multicast

VERSION = 1
MAX_RECORD_BYTES = 1400  # in one frame
MAX_ADDRESSES = 512  # in one record
MAX_WAVELENGTHS = 4096  # so that a set of them fits a record
FIRST_LABEL, LAST_LABEL = 16, 0xF_FFFF  # RFC 3032 reserves the lower ones

_HEADER = struct.Struct("!BQQQQ")
_RECORD = struct.Struct("!BH")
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
    SUBSCRIBE = 2
    UNSUBSCRIBE = 3
    ANNOUNCE = 4
    READY = 5
    END = 6
    JOIN = 7
    JOINED = 8
    PRUNE = 9
    MAPPING = 10
    WITHDRAW = 11
    RELEASE = 12
    NOTIFICATION = 13


class Message(NamedTuple):
    kind: Kind
    fec: Fec = Fec(0, 0, 0)
    leg: Leg = Leg.SOURCE
    label: int = 0
    addresses: tuple[int, ...] = ()  # ingress nodes or, in a notification, the node that refused
    acceptable: int = 0  # in a notification: bit n is set if label 16 + n would have done

    def encode(self) -> bytes:
        body = b"" if self.kind <= Kind.UNSUBSCRIBE else encode_subject(*self[1:4])
        body += struct.pack(f"!{len(self.addresses)}H", *self.addresses)
        body += self.acceptable.to_bytes((self.acceptable.bit_length() + 7) // 8)
        return _RECORD.pack(self.kind, len(body)) + body


class Frame(NamedTuple):
    epoch: int  # the sender's, new for each of its sessions
    peer_epoch: int  # the receiver's, as far as the sender knows; 0 if it does not
    number: int  # counted from 1; a frame without messages has 0
    acknowledged: int
    messages: tuple[Message, ...] = ()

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


def parse(payload: bytes) -> Frame:
    data = payload[:-4]
    if len(data) < _HEADER.size or zlib.crc32(data).to_bytes(4) != payload[-4:]:
        raise MalformedPacket("truncated frame or wrong checksum")
    version, epoch, peer_epoch, number, acknowledged = _HEADER.unpack_from(data)
    if version != VERSION or not 0 < epoch < _MAX_EPOCH or peer_epoch >= _MAX_EPOCH:
        raise MalformedPacket("unknown version or impossible epoch")
    messages = tuple(_records(data[_HEADER.size :]))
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
    if kind <= Kind.UNSUBSCRIBE:
        if len(body) % 2 or bool(body) == (kind == Kind.SYNCED):
            raise MalformedPacket("wrong list of addresses")
        return Message(kind, addresses=struct.unpack(f"!{len(body) // 2}H", body))
    fec, leg, label, rest = parse_subject(body)
    if bool(label) != (kind >= Kind.MAPPING) or (leg and kind <= Kind.END):
        raise MalformedPacket("a label or leg is missing or out of place")
    if kind == Kind.NOTIFICATION and 2 <= len(rest) <= 2 + MAX_WAVELENGTHS // 8:
        return Message(kind, fec, leg, label, (int.from_bytes(rest[:2]),), int.from_bytes(rest[2:]))
    if rest or kind == Kind.NOTIFICATION:
        raise MalformedPacket("wrong message length")
    return Message(kind, fec, leg, label)
