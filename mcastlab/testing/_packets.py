"""Packets as a host would send them."""

import struct

from agents.switch import frames
from agents.switch.addresses import group_mac

GROUP = 0xEF01_0101


def ipv4(
    source_mac: int,
    destination_mac: int,
    source: int,
    destination: int,
    protocol: int,
    payload: bytes,
) -> bytes:
    header = struct.pack("!BxH4xBB2xII", 0x45, 20 + len(payload), 64, protocol, source, destination)
    header = header[:10] + frames.checksum(header).to_bytes(2) + header[12:]
    return frames.Ethernet(destination_mac, source_mac, frames.IPV4, header + payload).encode()


def udp(
    mac: int, source: int, group: int, payload: bytes = b"data", destination_mac: int | None = None
) -> bytes:
    datagram = struct.pack("!HHHH", 5000, 5000, 8 + len(payload), 0) + payload
    return ipv4(mac, destination_mac or group_mac(group), source, group, 17, datagram)
