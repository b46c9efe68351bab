"""Mininet classes that make multicast work: checksums, room for labels, and a multicast route."""

from typing import Any

from mininet.link import Intf, Link
from mininet.node import Host, Switch
from mininet.topo import Topo

from topologies.model import Topology
from topologies.wiring import wire

TRUNK_MTU = 1600  # a full-size packet and its labels
GROUPS_PER_SOCKET = 4096  # Linux allows 20
SOURCES_PER_GROUP = 1024  # Linux allows 10


class MulticastHost(Host):  # type: ignore[misc]
    """Computes its own checksums, as the userspace datapath needs, and can send to groups."""

    configured = False

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        if interface := self.defaultIntf():
            self.cmd(
                f"ethtool -K {interface} tx off; {_routes(interface)};"
                f"echo {GROUPS_PER_SOCKET} > /proc/sys/net/ipv4/igmp_max_memberships;"
                f"echo {SOURCES_PER_GROUP} > /proc/sys/net/ipv4/igmp_max_msf;"
                # Fragments that pass through an agent are overtaken, and Linux would give them up.
                "echo 0 > /proc/sys/net/ipv4/ipfrag_max_dist"
            )
            self.configured = True
        return result


class _Interface(Intf):  # type: ignore[misc]
    """Linux drops an interface's routes when it goes down or its address changes."""

    def ifconfig(self, *arguments: Any) -> Any:
        result = super().ifconfig(*arguments)
        host = self.node
        is_routed = isinstance(host, MulticastHost) and host.configured
        if arguments and is_routed and self is host.defaultIntf():
            host.cmd(_routes(self))
        return result


class LabelLink(Link):  # type: ignore[misc]
    """Between two switches, it has room for labels."""

    def __init__(self, node1: Any, node2: Any, **params: Any) -> None:
        if params.get("intf", Intf) is Intf:
            params["intf"] = _Interface
        super().__init__(node1, node2, **params)
        if isinstance(node1, Switch) and isinstance(node2, Switch):
            for interface in (self.intf1, self.intf2):
                interface.ifconfig("mtu", TRUNK_MTU)


def _routes(interface: Any) -> str:
    prefixes = ("224.0.0.0/4", "255.255.255.255/32")
    return ";".join(f"ip route replace {prefix} dev {interface}" for prefix in prefixes)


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
