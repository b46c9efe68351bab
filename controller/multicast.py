"""Joins the IGMP router to delivery, streams and agents."""

from collections.abc import Iterable

from agents.switch import frames
from agents.switch.filters import EVERYBODY, NOBODY, SourceFilter
from agents.switch.messages import PacketOut
from agents.switch.rules import Output
from controller import recovery
from controller.admission import CONTROLLER_MAC, Allowance
from controller.delivery import Delivery
from controller.membership import messages as igmp
from controller.membership.router import Effect, Router, SendQuery, Timers
from controller.network import End, Network
from controller.roster import Roster
from controller.schemes.base import Scheme
from controller.streams import Streams

RECORDS_PER_S = 2500  # for each port; one report can carry 180, and each can change a switch
RECORD_BURST = 20_000


class Multicast:
    def __init__(self, network: Network, scheme: Scheme, timers: Timers, host_agents: bool) -> None:
        self.router = Router(timers)
        self.delivery = Delivery(network)
        self.streams = Streams(network, self.delivery, scheme)
        self.roster = Roster(
            host_agents, self.delivery.groups_at if scheme.agents_need_members else lambda _: {}
        )
        self._network = network
        self._scheme = scheme
        self._allowances: dict[End, Allowance] = {}

    def add_port(self, end: End, now: float) -> None:
        self._allowances[end] = Allowance(RECORDS_PER_S, RECORD_BURST)
        self._apply(self.router.add_port(end, now), now)
        if self._scheme.carries_broadcast:
            self._set_filter(end, frames.BROADCAST_IP, EVERYBODY, now)

    def remove_port(self, end: End, now: float) -> None:
        del self._allowances[end]
        self._apply(self.router.remove_port(end, now), now)
        if self._scheme.carries_broadcast:
            self._set_filter(end, frames.BROADCAST_IP, NOBODY, now)
        self.streams.forget_port(end)

    def serves(self, end: End) -> bool:
        return end in self._allowances

    def receive(self, end: End, packet: frames.Ipv4, now: float) -> None:
        if packet.fragment:
            raise frames.MalformedPacket("fragmented IGMP")
        message = igmp.parse(packet.payload)
        if isinstance(message, igmp.Report):
            work = sum(1 + len(record.sources) for record in message.records)
            if not self._allowances[end].take(work, now):
                self._network.counts["limited"] += 1
                return
            if message.version == 1:
                self.note_v1_hosts(end[0])
        self._apply(self.router.receive(end, packet.source, message, now), now)

    def note_v1_hosts(self, dpid: int) -> None:
        self._network.state(dpid, "v1 hosts", [recovery.note(recovery.V1_HOSTS_NOTE, b"")])

    def tick(self, now: float) -> None:
        if (deadline := self.router.deadline) is not None and deadline <= now:
            self._apply(self.router.expire(now), now)

    def _apply(self, effects: Iterable[Effect], now: float) -> None:
        for effect in effects:
            if isinstance(effect, SendQuery):
                dpid, port = effect.port
                frame = igmp.query_frame(effect.query, CONTROLLER_MAC.to_bytes(6), 0)
                self._network.send(dpid, PacketOut(frame, (Output(port),)))
            else:
                self._set_filter(effect.port, effect.group, effect.filter, now)

    def _set_filter(self, end: End, group: int, wanted: SourceFilter, now: float) -> None:
        self._network.counts["membership_changes"] += 1
        if self.delivery.set_filter(end, group, wanted):
            dpid = end[0]
            self.streams.members_changed(dpid, group)
            if self._scheme.agents_need_members:
                self.roster.set_members(dpid, group, self.delivery.wanted(dpid, group), now)
