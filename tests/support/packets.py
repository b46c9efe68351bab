"""Packets as a host would send them."""

import struct

from agents.switch import frames
from controller.membership import messages as igmp

GROUP = 0xEF01_0101


def ipv4(source_mac, destination_mac, source, destination, protocol, payload):
    header = struct.pack("!BxH4xBB2xII", 0x45, 20 + len(payload), 64, protocol, source, destination)
    header = header[:10] + frames.checksum(header).to_bytes(2) + header[12:]
    return frames.Ethernet(destination_mac, source_mac, frames.IPV4, header + payload).encode()


def udp(source_mac, source, group, payload=b"data", destination_mac=None):
    if destination_mac is None:
        is_broadcast = group == frames.BROADCAST_IP
        destination_mac = frames.BROADCAST_MAC if is_broadcast else frames.multicast_mac(group)
    datagram = struct.pack("!HHHH", 5000, 5000, 8 + len(payload), 0) + payload
    return ipv4(source_mac, destination_mac, source, group, 17, datagram)


def report(source_mac, source, *records):
    return igmp.report_frame(igmp.Report(3, records), source_mac.to_bytes(6), source)


def arp_request(mac, sender_ip, target_ip):
    arp = frames.Arp(True, mac, sender_ip, 0, target_ip).encode()
    return frames.Ethernet(frames.BROADCAST_MAC, mac, frames.ARP, arp).encode()
