"""Mininet classes that make multicast work: checksums, room for labels, and a multicast route."""

import inspect
import sys
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, ClassVar

from mininet.link import Intf, Link, TCIntf
from mininet.node import Host, OVSSwitch, Switch
from mininet.topo import Topo

from topologies import _tclink, fields, model
from topologies._shaping.shaper import Shaper
from topologies.links import with_settings
from topologies.model import DEFAULT_MTU, Topology
from topologies.wiring import wire

TRUNK_MTU = 1600  # a full-size packet and its labels
GROUPS_PER_SOCKET = 4096  # Linux allows 20
SOURCES_PER_GROUP = 1024  # Linux allows 10
_LINK_PARAMETERS = inspect.signature(Link).parameters.keys()
_INTERFACE_PARAMETERS = {"mac", "ip", "ifconfig", "up", "moveIntfFn"}  # those of a plain Intf
_mtu = partial(fields.whole, least=576, most=9000)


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


class _Interface(TCIntf):  # type: ignore[misc]
    """Shapes what leaves it. Mininet configures a TCIntf again once Open vSwitch has taken it."""

    # By the process whose namespace they are in; all the switches of stock Mininet share one.
    _shapers: ClassVar[dict[int | None, Shaper]] = {}
    _shaped: ClassVar[set["_Interface"]] = set()
    _is_new = True

    def config(self, **params: Any) -> Any:
        link = _as_link(params, f"interface {self.name}")
        is_new, self._is_new = self._is_new, False
        if not is_new and params == self.params and link.is_ideal and self not in self._shaped:
            return {}
        result = Intf.config(self, **params)
        self._unshape()
        if not (link.is_ideal or (is_new and isinstance(self.node, OVSSwitch))):
            self._shaped.add(self)
            shaper = self._shapers.setdefault(self._namespace, Shaper(self._namespace))
            shaper.apply({self.name: link})
        return result

    def ifconfig(self, *arguments: Any) -> Any:
        result = super().ifconfig(*arguments)
        if arguments == ("down",) and self in self._shaped:
            self._shapers[self._namespace].cut([self.name])
        # Linux drops an interface's routes when it goes down or its address changes.
        host = self.node
        is_routed = isinstance(host, MulticastHost) and host.configured
        if arguments and is_routed and self is host.defaultIntf():
            host.cmd(_routes(self))
        return result

    def delete(self) -> None:
        self._unshape()
        super().delete()

    @property
    def _namespace(self) -> int | None:
        return self.node.pid if self.node.inNamespace else None

    def _unshape(self) -> None:
        if self in self._shaped:
            self._shaped.remove(self)
            self._shapers[self._namespace].forget(self.name)
            if all(other._namespace != self._namespace for other in self._shaped):
                self._shapers.pop(self._namespace).close()


class LabelLink(Link):  # type: ignore[misc]
    """Between two switches, it has room for labels on top of `mtu`, the hosts' MTU.

    It takes TCLink's `bw`, `delay`, `jitter`, `loss` and `max_queue_size`, with or without netem.
    """

    def __init__(self, node1: Any, node2: Any, **params: Any) -> None:
        where = f"link {node1}-{node2}"
        mtu = fields.checked(_mtu, params.pop("mtu", DEFAULT_MTU), "mtu", where)
        if params.get("intf", Intf) is Intf:
            params["intf"] = _Interface
            own = {name: params[name] for name in params.keys() - _LINK_PARAMETERS}
            for end in ("params1", "params2"):
                _as_link({**(params.get(end) or {}), **own}, where)  # before anything is made
        super().__init__(node1, node2, **params)
        if isinstance(node1, Switch) and isinstance(node2, Switch):
            mtu += TRUNK_MTU - DEFAULT_MTU
        if mtu != DEFAULT_MTU:
            for interface in (self.intf1, self.intf2):
                interface.ifconfig("mtu", mtu)


def _as_link(params: Mapping[str, object], where: str) -> model.Link:
    for name in sorted(params.keys() - _tclink.PARAMETERS.keys() - _INTERFACE_PARAMETERS):
        _warn_once(f"the label link ignores {name}; it takes {', '.join(_tclink.PARAMETERS)}, mtu")
    keys, bare = _tclink.to_keys(params, where)
    for time in bare:
        _warn_once(f"{_tclink.NO_UNIT} {time}")
    return with_settings(model.Link("a", "b"), keys, where)


@cache
def _warn_once(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _routes(interface: Any) -> str:
    prefixes = ("224.0.0.0/4", "255.255.255.255/32")
    return ";".join(f"ip route replace {prefix} dev {interface}" for prefix in prefixes)


class MininetTopo(Topo):  # type: ignore[misc]
    """A topology as Mininet takes it, wired as `topologies.wiring` says.

    The links carry their delay, bandwidth and loss as TCLink's parameters, for `LabelLink`.
    """

    def build(self, topology: Topology) -> None:
        wiring = wire(topology)
        size = {} if topology.mtu == DEFAULT_MTU else {"mtu": topology.mtu}
        for name, bridge in wiring.bridges.items():
            self.addSwitch(bridge, dpid=f"{topology.dpids[name]:016x}", protocols="OpenFlow13")
        for link, (a_port, b_port) in zip(topology.links, wiring.link_ports, strict=True):
            self.addLink(
                *(wiring.bridges[link.a], wiring.bridges[link.b], a_port, b_port),
                intfName1=interface_name(topology, link.a, a_port),
                intfName2=interface_name(topology, link.b, b_port),
                **_tclink.from_link(link),
                **size,
            )
        for host in wiring.hosts:
            self.addHost(host.name, ip=f"{host.ip}/8", mac=host.mac)
            self.addLink(
                *(wiring.bridges[host.node], host.name, host.port, 0),
                intfName1=interface_name(topology, host.node, host.port),
                intfName2="eth0",
                **size,
            )


def interface_name(topology: Topology, node: str, port: int) -> str:
    """A switch's end of a link. It goes by number, since a name holds only 15 characters."""
    return f"s{topology.index[node] + 1}-eth{port}"
