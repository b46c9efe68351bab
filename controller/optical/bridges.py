"""The optical bridges under a packet network: their connections, tables and fibres.

Optical nodes send no probes. The topology says where each fibre goes, and a port that is down is
a loss of light.
"""

from collections.abc import Callable, Iterator, Sequence

from agents.switch import messages as m
from agents.switch.pipeline import CONTROLLER
from agents.switch.tables import Tables
from controller.network import End, Network
from controller.recovery import Recovery
from topologies.model import Topology


class Bridges:
    """`arrived` is given each new bridge and the flows that it holds."""

    def __init__(
        self,
        topology: Topology,
        fibres: Sequence[tuple[End, End]],
        grace_s: float,
        arrived: Callable[[int, Sequence[m.FoundFlow]], None],
    ) -> None:
        self.network = Network(topology)
        self.recovery = Recovery(self.network)
        self.fibre_ends: dict[int, dict[int, End]] = {d: {} for d in topology.dpids.values()}
        for a, b in fibres:
            self.fibre_ends[a[0]][a[1]], self.fibre_ends[b[0]][b[1]] = b, a
        self._grace_s = grace_s
        self._arrived = arrived
        self._tables: dict[int, Tables] = {}
        self._ports: dict[int, dict[int, m.Port]] = {}
        self._lost_until: dict[int, float] = {}

    @property
    def deadline(self) -> float | None:
        repairs = (tables.deadline for tables in self._tables.values())
        deadlines = (self.recovery.deadline, *self._lost_until.values(), *repairs)
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    @property
    def settled(self) -> bool:
        written = all(
            tables.settled and tables.deadline is None for tables in self._tables.values()
        )
        return written and self.recovery.sweeping and not self.network.changed

    def handle(self, dpid: int, event: m.SwitchEvent, now: float) -> None:
        if isinstance(event, m.Connected):
            self._tables.setdefault(dpid, Tables(CONTROLLER))
            self._ports[dpid] = {port.number: port for port in event.ports}
            self._lost_until.pop(dpid, None)
        if (tables := self._tables.get(dpid)) is None:
            return
        tables.handle(event, now)
        self.network.touched[dpid] = None
        match event:
            case m.Disconnected():
                self._lost_until[dpid] = now + self._grace_s
            case m.PortChanged(port, True):
                self._ports[dpid].pop(port.number, None)
            case m.PortChanged(port):
                self._ports[dpid][port.number] = port
            case m.Contents() if tables.ready and dpid not in self.network.switches:
                self.recovery.switch_read(tables.found or (), now)
                self.network.add_switch(dpid, "", tables, None)
                self._arrived(dpid, tables.found or ())
        self._check_fibres(dpid)

    def tick(self, now: float) -> None:
        for dpid in [dpid for dpid, until in self._lost_until.items() if until <= now]:
            if dpid in self.network.switches:
                self.network.remove_switch(dpid)
            del self._lost_until[dpid], self._tables[dpid], self._ports[dpid]
        may_do_more = self.recovery.tick(now)
        for dpid, tables in self._tables.items():
            if may_do_more or (tables.deadline is not None and tables.deadline <= now):
                self.network.touched[dpid] = None

    def flush(self, now: float) -> Iterator[tuple[int, list[m.Command]]]:
        write, sweep = not self.recovery.holding, self.recovery.sweeping
        touched, self.network.touched = self.network.touched, {}
        for dpid in touched:
            if tables := self._tables.get(dpid):
                yield dpid, tables.flush(now, write=write, sweep=sweep)

    def _check_fibres(self, dpid: int) -> None:
        if (switch := self.network.switches.get(dpid)) is None:
            return
        switch.ports = self._ports[dpid]
        switch.trunks = switch.ports.keys() & self.fibre_ends[dpid].keys()
        for port, far in self.fibre_ends[dpid].items():
            if not (self._is_up((dpid, port)) and self._is_up(far)):
                self.network.cut((dpid, port))
            elif far not in self.network.peers:
                self.network.connect((dpid, port), far)

    def _is_up(self, end: End) -> bool:
        switch = self.network.switches.get(end[0])
        return switch is not None and end[1] in switch.ports and switch.ports[end[1]].up
