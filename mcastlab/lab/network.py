"""The lab's Mininet network."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from agents.channel import DEFAULT_PORT
from mcastlab.lab._requests import LinkState
from mcastlab.lab.managers import Managers
from mcastlab.lab.openvswitch import run
from mcastlab.lab.spec import Folder
from topologies.emulation import LabelLink, MininetTopo, MulticastHost, interface_name
from topologies.errors import InputError, RunError
from topologies.model import Link, Topology
from topologies.wiring import wire


class _Remote(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The lab waits for its own managers."""


class _Switch(OVSSwitch):  # type: ignore[misc]
    """Connects to its agent as well as to the controller."""

    agent: Any = None

    def start(self, controllers: list[Any]) -> None:
        super().start([*controllers, self.agent] if self.agent else controllers)


class EmulatedNetwork:
    """`cabled` may add optical nodes to the topology. Its first links are then the fibres."""

    def __init__(
        self,
        topology: Topology,
        managers: Managers,
        folder: Folder,
        cabled: Topology,
        datapath: str = "user",
    ) -> None:
        self.topology = topology
        self.wiring = wire(cabled)
        self._cabled = cabled
        self._folder = folder
        Mininet.inited = True  # or it would raise limits across the whole machine
        self.mininet = Mininet(
            MininetTopo(cabled),
            switch=partial(_Switch, datapath=datapath, batch=True),
            host=MulticastHost,
            link=LabelLink,
            controller=partial(_Remote, port=DEFAULT_PORT),
        )
        remotes = {agent.name: _Remote(agent.name, port=agent.port) for agent in managers.agents}
        for name, position in topology.index.items():
            if agent := managers.agent_for(position):
                self.mininet[self.wiring.bridges[name]].agent = remotes[agent.name]

    def start(self) -> None:
        self.mininet.start()
        # Mininet reports success whatever Open vSwitch made of it.
        for bridge in self.wiring.bridges.values():
            if not (self._folder.ovs / f"{bridge}.mgmt").exists():
                reason = self._folder.last_words("vswitchd")
                raise RunError(f"Open vSwitch did not create bridge {bridge}: {reason}")

    def set_link(self, a: str, b: str, up: bool, index: int | None) -> None:
        """All the links between two nodes or, with `index`, one of them, counted from 1."""
        ends = {self.topology.node(a).name, self.topology.node(b).name}
        links = [(cable, ports) for link, cable, ports in self._links() if {link.a, link.b} == ends]
        if not links:
            raise InputError(f"no link joins {a} and {b}; mcastlab topology lists the links")
        if index is not None and not 1 <= index <= len(links):
            raise InputError(f"{a} and {b} have no link number {index}; use 1 to {len(links)}")
        for link, ports in links if index is None else [links[index - 1]]:
            for node, port in zip((link.a, link.b), ports, strict=True):
                name = interface_name(self._cabled, node, port)
                run("ip", "link", "set", name, "up" if up else "down")

    def links(self) -> list[LinkState]:
        """Each link, and whether it would carry a packet now."""
        interfaces = json.loads(run("ip", "-json", "-brief", "link"))
        working = {entry["ifname"] for entry in interfaces if "LOWER_UP" in entry["flags"]}
        bridged = {
            node
            for node, bridge in self.wiring.bridges.items()
            if (self._folder.ovs / f"{bridge}.mgmt").exists()
        }
        return [
            {
                "a": link.a,
                "b": link.b,
                "a_port": a_port,
                "b_port": b_port,
                "up": interface_name(self._cabled, cable.a, a_port) in working
                and {cable.a, cable.b} <= bridged,
                **({} if cable is link else {"attached": {link.a, link.b} <= bridged}),  # type: ignore[typeddict-item]
            }
            for link, cable, (a_port, b_port) in self._links()
        ]

    def _links(self) -> Iterator[tuple[Link, Link, tuple[int, int]]]:
        """Each link, the cable or fibre that stands for it, and the ports of both."""
        return zip(self.topology.links, self._cabled.links, self.wiring.link_ports, strict=False)
