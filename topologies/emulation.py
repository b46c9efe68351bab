"""Mininet classes that make multicast work: checksums, room for labels, and a multicast route."""

from typing import Any

from mininet.link import Link
from mininet.node import Host, Switch
from mininet.topo import Topo

from topologies.model import Topology
from topologies.wiring import wire

TRUNK_MTU = 1600  # a full-size packet and its labels


class MulticastHost(Host):  # type: ignore[misc]
    """Computes its own checksums, as the userspace datapath needs, and can send to groups."""

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        if interface := self.defaultIntf():
            self.cmd(
                f"ethtool -K {interface} tx off;"
                f"ip route replace 224.0.0.0/4 dev {interface};"
                f"ip route replace 255.255.255.255/32 dev {interface};"
                "echo 4096 > /proc/sys/net/ipv4/igmp_max_memberships"
            )
        return result


class LabelLink(Link):  # type: ignore[misc]
    """Between two switches, it has room for labels."""

    def __init__(self, node1: Any, node2: Any, **params: Any) -> None:
        super().__init__(node1, node2, **params)
        if isinstance(node1, Switch) and isinstance(node2, Switch):
            for interface in (self.intf1, self.intf2):
                interface.ifconfig("mtu", TRUNK_MTU)


class MininetTopo(Topo):  # type: ignore[misc]
    """A topology as Mininet takes it, wired as `topologies.wiring` says."""

    def build(self, topology: Topology) -> None:
        wiring = wire(topology)
        for name, bridge in wiring.bridges.items():
            self.addSwitch(bridge, dpid=f"{topology.dpids[name]:016x}", protocols="OpenFlow13")
        for link, (a_port, b_port) in zip(topology.links, wiring.link_ports, strict=True):
            self.addLink(
                *(wiring.bridges[link.a], wiring.bridges[link.b], a_port, b_port),
                intfName1=interface_name(topology, link.a, a_port),
                intfName2=interface_name(topology, link.b, b_port),
            )
        for host in wiring.hosts:
            self.addHost(host.name, ip=f"{host.ip}/8", mac=host.mac)
            self.addLink(
                *(wiring.bridges[host.node], host.name, host.port, 0),
                intfName1=interface_name(topology, host.node, host.port),
                intfName2="eth0",
            )


def interface_name(topology: Topology, node: str, port: int) -> str:
    """A switch's end of a link. It goes by number, since a name holds only 15 characters."""
    return f"s{topology.index[node] + 1}-eth{port}"
