"""Captures from tcpdump's tests, with its own reading of each."""

import re
import struct
from ipaddress import IPv4Address

import pytest

from agents.switch.frames import ip_text, parse_ethernet, parse_ipv4
from controller.membership.messages import Query, Record, RecordKind, Report, parse


def captured_packets(path):
    data = path.read_bytes()
    order = "<" if data[0] == 0xD4 else ">"
    offset = 24
    while offset < len(data):
        (length,) = struct.unpack_from(order + "I", data, offset + 8)
        yield parse_ipv4(parse_ethernet(data[offset + 16 : offset + 16 + length]).payload)
        offset += 16 + length


def as_tcpdump_reads_it(line):
    if found := re.fullmatch(r"(?:v(\d) report|leave) (\S+)", line):
        kind = RecordKind.IS_EXCLUDE if found[1] else RecordKind.TO_INCLUDE
        return Report(int(found[1] or 2), (Record(kind, int(IPv4Address(found[2]))),))
    found = re.fullmatch(r"query v(\d)(?: \[max resp time (\S+)\])?(?: \[gaddr (\S+)\])?", line)
    response_s = {None: 10, "10": 1, "1.0s": 1, "51m12s": 51 * 60 + 12}[found[2]]
    return int(found[1]), int(IPv4Address(found[3] or 0)), response_s


@pytest.mark.parametrize(
    ("capture", "decoding"),
    [("IGMP_V1", "igmpv1"), ("IGMP_V2", "igmpv2"), ("igmpv3-queries", "igmpv3-queries")],
)
def test_captures_read_as_in_tcpdump(shared_data, capture, decoding):
    packets = captured_packets(shared_data / "igmp" / f"tcpdump_{capture}.pcap")
    lines = (shared_data / "igmp" / f"tcpdump_{decoding}.out").read_text().splitlines()
    assert lines
    for packet, line in zip(packets, lines, strict=True):
        addresses, text = line.split(": igmp ")
        assert addresses.endswith(f"{ip_text(packet.source)} > {ip_text(packet.destination)}")
        message = parse(packet.payload)
        if isinstance(message, Query):
            message = message.version, message.group, message.max_response_s
        assert message == as_tcpdump_reads_it(text)
