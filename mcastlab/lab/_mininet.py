"""Mininet's classes as a lab needs them. `_cables` makes the links between switches."""

from collections.abc import Callable
from typing import Any

from mininet.link import Intf, Link
from mininet.node import OVSSwitch, RemoteController

from mcastlab.lab.openvswitch import run


class Remote(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The lab waits for its own managers."""


class Switch(OVSSwitch):  # type: ignore[misc]
    """Connects to its agent as well as to the controller."""

    agent: Any = None
    relay_port: int | None = None  # where it reaches a controller that stands at a node
    port_settings: Callable[[str], list[str]]

    def start(self, controllers: list[Any]) -> None:
        if self.relay_port:
            controllers = [Remote("relay", port=self.relay_port)]
        self.remotes = [*controllers, self.agent] if self.agent else controllers
        super().start(self.remotes)

    def intfOpts(self, intf: Any) -> str:
        return " ".join([super().intfOpts(intf), *self.port_settings(intf.name)])

    def attach(self, intf: Any) -> None:
        """A link between switches is attached as soon as it is added."""
        if not isinstance(self.nameToIntf.get(str(intf)), Port):
            super().attach(intf)

    def set_connected(self, connected: bool) -> None:
        """A switch that loses its last controller also loses its tables."""
        words, ids = ["ovs-vsctl"], []
        for remote in self.remotes if connected else ():
            ids.append(f"@{remote.name}")
            words += ["--", f"--id={ids[-1]}", "create", "Controller"]
            words += [f'target="tcp:{remote.IP()}:{remote.port}"']
            words += [f"max_backoff={self.reconnectms}"]
        run(*words, "--", "set", "Bridge", self.name, f"controller=[{','.join(ids)}]")


class Port(Intf):  # type: ignore[misc]
    works: Callable[[], bool]

    def config(self, **params: Any) -> None:
        """It is configured where it is made."""

    def status(self) -> str:
        return "OK" if self.works() else "DOWN"


class Trunk(Link):  # type: ignore[misc]
    """Only tells Mininet of a link, for `net`, `links` and `py` at the prompt."""

    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        return
