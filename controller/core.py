"""The whole controller without its I/O: switch events in, commands out."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

from agents.switch import frames
from agents.switch import messages as m
from agents.switch import pipeline as p
from agents.switch.tables import Tables
from controller import admission, recovery, schemes
from controller._connections import GRACE_S as GRACE_S
from controller._connections import Connections
from controller.discovery import Discovery
from controller.multicast import Multicast
from controller.network import End, Network, Switch
from controller.schemes.base import Stream
from controller.settings import Settings
from controller.unicast import Unicast

REROUTE_GAP_S = 1e-5  # times the square of the switches: keeps rerouting to a share of the time
_LARGE = 40  # nodes
_START_PATIENCE_S = 1.0


class Controller(Connections):
    def __init__(self, settings: Settings, secret: bytes) -> None:
        options = schemes.check_options(settings.scheme, settings.options, settings.topology)
        super().__init__(Network(settings.topology, settings.metric), GRACE_S)
        kind = schemes.find(settings.scheme)
        self.scheme = kind(schemes.name_of(settings.scheme), self.network, options)
        self.unicast = Unicast(self.network)
        self.multicast = Multicast(self.network, self.scheme, settings.igmp, settings.host_agents)
        self.roster = self.multicast.roster
        self._discovery = Discovery(self.network, secret, self._cable_found)
        self.transport = options.lower_layer(settings.topology, self._carrier_changed)
        self._reroute_after = 0.0
        self._parts_seen = 0  # switches and ends of links, while a large network appears; then -1

    @property
    def deadline(self) -> float:
        deadlines = (
            self._discovery.deadline,
            self.multicast.router.deadline,
            self.scheme.deadline,
            self.roster.deadline,
            super().deadline,
            self.transport.deadline if self.transport else None,
            self._reroute_after if self.network.changed and not self.recovery.holding else None,
        )
        return min(deadline for deadline in deadlines if deadline is not None)

    @property
    def settled(self) -> bool:
        """Whether nothing is waiting to be worked out or sent."""
        below = self.transport is None or self.transport.settled
        return super().settled and self.scheme.settled and below

    def take_warnings(self) -> list[str]:
        """What the user should be told, since the last call."""
        warnings, self._discovery.warnings = self._discovery.warnings, []
        return warnings

    def handle(self, dpid: int, event: m.SwitchEvent, now: float) -> None:
        self._now = now
        if self.transport and dpid in self.transport.dpids:
            self.transport.handle(dpid, event, now)
        elif isinstance(event, m.PacketIn) and event.table not in p.AGENT_TABLES:
            self._packet_in(dpid, event)
        else:
            self.roster.handle(dpid, event, now)
            super().handle(dpid, event, now)

    def flush(self, now: float) -> Iterator[tuple[int, list[m.Command]]]:
        """Run what is due, and give each switch's commands."""
        if self.transport:
            yield from self.transport.flush(now)
        self.tick(now)
        self._run_due(now)
        yield from super().flush(now)
        yield from self.roster.flush(now)

    def _wait_for_the_rest(self, now: float) -> None:
        """Routes through a part of a large network that is starting would be thrown away."""
        network, topology = self.network, self.network.topology
        if not topology or len(topology.nodes) < _LARGE or self._parts_seen < 0:
            return
        parts = len(network.switches) + len(network.peers)
        if parts >= len(topology.nodes) + 2 * len(topology.links):
            self._parts_seen, self._reroute_after = -1, now
        elif len(network.routing.link_index) > len(topology.links):  # over half is routed
            self._parts_seen = -1
        elif parts > self._parts_seen:
            self._parts_seen, self._reroute_after = parts, now + _START_PATIENCE_S

    def _run_due(self, now: float) -> None:
        network = self.network
        self._discovery.tick(now)
        self.multicast.tick(now)
        if self.recovery.holding:
            return
        self._wait_for_the_rest(now)
        if network.changed and now >= self._reroute_after:
            network.reroute()
            self._reroute_after = now + REROUTE_GAP_S * len(network.switches) ** 2
            self.scheme.network_changed(now)
            for dpid in network.switches:
                view = replace(self.scheme.view(dpid), machine=self.scheme.machine)
                self.roster.set_view(dpid, view, now)
            self.unicast.network_changed()
        if self.scheme.deadline is not None and self.scheme.deadline <= now:
            self.scheme.tick(now)
        self.multicast.streams.steer(now)

    def _switch_read(self, dpid: int, greeting: m.Connected, tables: Tables) -> None:
        found = tables.found or ()
        switch = self.network.switches.get(dpid)
        is_new = switch is None
        if switch is None:
            self.recovery.switch_read(found, self._now)
            noted_id = int.from_bytes(recovery.noted(found, recovery.BFR_ID_NOTE) or b"")
            switch = self.network.add_switch(dpid, greeting.name, tables, noted_id)
            shared = admission.switch_rules(self.scheme.label_table, self.scheme.carries_broadcast)
            bfr_id = recovery.note(recovery.BFR_ID_NOTE, switch.bfr_id.to_bytes(2))
            self.network.state(dpid, "switch", [*shared, bfr_id])
        ports = {port.number: port for port in greeting.ports}
        if is_new:
            switch.trunks = {n for (n,) in recovery.exact(found, p.ADMIT, "in_port") if n in ports}
        for number in sorted(ports.keys() | switch.ports.keys()):
            self._set_port(switch, number, ports.get(number))
        if is_new and found:
            self._recover(switch, found)

    def _recover(self, switch: Switch, found: tuple[m.FoundFlow, ...]) -> None:
        routed = {mac for (mac,) in recovery.exact(found, p.UNICAST, "eth_dst")}
        for port, mac in recovery.exact(found, p.HOSTS, "in_port", "eth_src"):
            if switch.is_edge(port):
                switch.host_ports.add(port)
                self.unicast.learn(mac, (switch.dpid, port))
                if mac in routed:
                    self.unicast.route(mac)
        for stream in recovery.streams(switch.dpid, found):
            if switch.is_edge(stream.port):
                self.multicast.streams.add(stream)
        if recovery.noted(found, recovery.V1_HOSTS_NOTE) is not None:
            self.multicast.note_v1_hosts(switch.dpid)
        self.scheme.recover(switch.dpid, found)

    def _fell_idle(self, subject: Hashable) -> None:
        if isinstance(subject, Stream):
            self.multicast.streams.remove(subject)

    def _remove_switch(self, dpid: int) -> None:
        super()._remove_switch(dpid)
        self.roster.remove_switch(dpid)

    def _set_port(self, switch: Switch, number: int, port: m.Port | None) -> None:
        old = switch.ports.get(number)
        if old and port and old.mac != port.mac:  # another interface has taken the number
            self._set_port(switch, number, None)
        if port is None:
            switch.ports.pop(number, None)
            switch.trunks.discard(number)
        else:
            switch.ports[number] = port
        if port is None or not port.up:
            switch.host_ports.discard(number)
            self._discovery.forget((switch.dpid, number))
        self._apply_role(switch, number)
        self._discovery.probe((switch.dpid, number))

    def _carrier_changed(self, end: End, carried: bool) -> None:
        """A port stays up when the layer below fails, and probes would take seconds to tell."""
        if carried:
            self._discovery.probe(end)
        else:
            self._discovery.forget(end)

    def _cable_found(self, end: End) -> None:
        switch = self.network.switches[end[0]]
        switch.trunks.add(end[1])
        self._apply_role(switch, end[1])

    def _apply_role(self, switch: Switch, number: int) -> None:
        end = (switch.dpid, number)
        rules = admission.port_rules(number, number in switch.trunks)
        self.network.state(switch.dpid, ("port", number), rules if number in switch.ports else ())
        if switch.is_edge(number) and not self.multicast.serves(end):
            self.multicast.add_port(end, self._now)
        elif self.multicast.serves(end) and not switch.is_edge(number):
            self.multicast.remove_port(end, self._now)
            self.unicast.forget_port(end)

    def _packet_in(self, dpid: int, event: m.PacketIn) -> None:
        self.network.counts["packet_ins"] += 1
        self._discovery.packet_ins[dpid] += 1
        switch, end, data = self.network.switches.get(dpid), (dpid, event.in_port), event.frame
        if switch is None or event.in_port not in switch.ports:
            return
        if event.table == p.UNMETERED and event.in_port in switch.host_ports:
            switch.tables.doubt(self._now)  # OpenFlow 1.3 does not tell of a deleted meter
            self.network.touched[dpid] = None
        try:
            frame = frames.parse_ethernet(data)
            if frame.ethertype == frames.LLDP:
                self._discovery.receive(end, frame.payload)
            elif frame.source & frames.GROUP_BIT:
                raise frames.MalformedPacket("a group address as the source")
            elif frame.ethertype == frames.ARP:
                arp = frames.parse_arp(frame.payload)
                if self._host_spoke(switch, end, frame, is_control=True):
                    self.unicast.arp(end, frame, arp, self._now)
            elif frame.ethertype == frames.IPV4:
                self._ipv4_in(switch, end, frame, data)
        except frames.MalformedPacket:
            self.network.counts["malformed"] += 1

    def _ipv4_in(self, switch: Switch, end: End, frame: frames.Ethernet, data: bytes) -> None:
        packet = frames.parse_ipv4(frame.payload)
        group, is_igmp = packet.destination, packet.protocol == frames.IGMP
        is_stream = (frames.is_multicast(group) and group != frames.ALL_SYSTEMS) or (
            group == frames.BROADCAST_IP and self.scheme.carries_broadcast
        )
        if not self._host_spoke(switch, end, frame, is_control=is_igmp):
            if not (is_igmp or is_stream) and frame.destination in self.unicast.hosts:
                self.unicast.forward(end, frame, self._now)  # it outran its own route
        elif is_igmp:
            self.multicast.receive(end, packet, self._now)
        elif is_stream:
            self.multicast.streams.packet(Stream(*end, packet.source, group), data)
        else:
            self.unicast.forward(end, frame, self._now)

    def _host_spoke(
        self, switch: Switch, end: End, frame: frames.Ethernet, *, is_control: bool
    ) -> bool:
        """Learn the sender, if this is a port for hosts."""
        number = end[1]
        if frame.source == admission.CONTROLLER_MAC:
            return False
        if is_control and number in switch.trunks and end not in self.network.peers:
            switch.trunks.remove(number)  # no switch passes on ARP or IGMP: it was recabled
            self._apply_role(switch, number)
        if not switch.is_edge(number):
            return False
        switch.host_ports.add(number)
        self.unicast.learn(frame.source, end)
        return True
