"""The agent of `--scheme lsp`: sorts events among sessions, streams and trees."""

from collections.abc import Iterator
from typing import Any

from agents import machine as mc
from agents.lsp import messages, rules, tables
from agents.lsp.branch import Key
from agents.lsp.ingress import Ingress
from agents.lsp.messages import Fec, Kind, Leg, Message
from agents.lsp.sessions import Session, Sessions, earliest
from agents.lsp.settings import Settings
from agents.lsp.streams import Streams
from agents.lsp.trees import Trees
from agents.switch import frames
from agents.switch.filters import NOBODY, SourceFilter
from agents.switch.messages import FoundFlow, PacketIn, PacketOut
from agents.switch.pipeline import LABELS, ORIGIN, ROUTED
from agents.switch.tables import Idle
from agents.view import View


class LspMachine:
    def __init__(self) -> None:
        self._unexpected = 0
        self._members: dict[int, SourceFilter] = {}
        self._sessions = Sessions()
        self._streams = Streams(self._sessions)
        self._ingress = Ingress()
        self._packets: list[PacketOut] = []
        self._configure(View("lsp", 1))

    def _configure(self, view: View) -> None:
        self._view = view
        self._settings = Settings(**view.options)
        self._trees = Trees(view, self._settings, self._sessions)

    @property
    def deadline(self) -> float | None:
        parts = (self._sessions, self._streams, self._trees)
        return earliest(self._ingress.patience.earliest, *(part.deadline for part in parts))

    @property
    def busy(self) -> bool:
        """Whether something that this node began is still on its way."""
        sessions = self._sessions.by_port.values()
        return bool(self._trees.unconfirmed) or any(session.busy for session in sessions)

    def handle(self, event: mc.Event, now: float) -> list[mc.Effect]:
        effects: list[mc.Effect] = []
        match event:
            case mc.Received(port, payload):
                self._receive(port, messages.parse(payload), now)
            case PacketIn(table) if table == ORIGIN:
                self._from_host(event, now)
            case PacketIn():
                self._from_neighbour(event, now)
            case mc.MembersChanged(group, wanted):
                self._members[group] = wanted
                if wanted == NOBODY:
                    del self._members[group]
                self._streams.changed |= dict.fromkeys(self._streams.by_group.get(group, ()))
            case Idle(Key(fec)) if fec in self._ingress.ports and fec not in self._ingress.held:
                self._ingress.remove(fec)
                self._streams.remove(fec)
                self._trees.set_sender(fec, None, now)
            case mc.ViewChanged(view):
                self._set_view(view, now)
            case mc.Started(view, members, found):
                self._members = dict(members)
                self._configure(view)
                self._set_view(view, now)
                self._recover(found, now)
                effects.append(mc.State("misses", rules.MISSES))
            case mc.Timeout():
                self._tick(now)
        effects += self._consequences(now)
        if isinstance(event, mc.Timeout):
            effects += self._sessions.flush(now)
        return effects

    def report(self) -> dict[str, Any]:
        signalling, settings = self._trees.signalling, self._settings
        return {
            "tables": tables.describe(self._trees.branches.values(), bool(settings.wavelengths)),
            "messages": {
                "sent": dict(self._sessions.sent),
                "received": dict(self._sessions.received),
            },
            "rendezvous": settings.rendezvous and {"node": settings.rendezvous},
            "streams_known": sum(map(len, self._streams.by_ingress.values())),
            "labels_in_use": len(signalling.pool.bindings),
            "labels_exhausted": signalling.refusals,
            "packets_held": sum(map(len, self._ingress.held.values())),
            "packets_dropped": self._ingress.dropped,
            "unexpected": self._unexpected,
        }

    def _receive(self, port: int, frame: messages.Frame, now: float) -> None:
        session = self._sessions.by_port.get(port)
        if session is None:
            self._unexpected += 1
            return
        if session.greet(frame, now):
            self._streams.session_began(port, now)
            self._trees.session_began(port)
            self._sessions.send(port, Message(Kind.SYNCED))
        for message in session.receive(frame, now):
            self._sessions.received[message.kind.name.lower()] += 1
            if message.kind == Kind.SYNCED:
                session.synced = True
                self._streams.session_synced(port)
                self._trees.session_synced(port, now)
            elif message.kind <= Kind.END:
                self._unexpected += not self._streams.receive(port, message)
            else:
                self._unexpected += not self._trees.receive(port, message, now)

    def _from_host(self, event: PacketIn, now: float) -> None:
        packet = frames.parse_ipv4(frames.parse_ethernet(event.frame).payload)
        if not frames.is_multicast(packet.destination):
            raise frames.MalformedPacket("not multicast")
        fec, ingress = Fec(self._view.address, packet.source, packet.destination), self._ingress
        if fec in ingress.held:
            ingress.hold(fec, event, now)
        elif fec in ingress.ports:
            self._forward(Key(fec, Leg.SOURCE), event)
        elif ingress.has_room(event.in_port) and self._streams.add(fec):
            ingress.add(fec, event.in_port)
            ingress.hold(fec, event, now)
        else:
            ingress.dropped += 1

    def _from_neighbour(self, event: PacketIn, now: float) -> None:
        """A miss in the MFC, or a packet that met a flow which was just coming or going."""
        if event.table == LABELS:
            labels, _ = frames.parse_labels(frames.parse_ethernet(event.frame).payload)
            key = self._trees.signalling.pool.bindings.get((event.in_port, labels[0]))
        else:
            key = rules.routed_key(event.frame)
        branch = self._trees.branches.get(key) if key else None
        if branch and branch.upstream == event.in_port:
            if event.table in (ROUTED, LABELS):
                self._forward(branch.key, event)
            if event.table != LABELS:
                self._trees.cache(branch, now)

    def _forward(self, key: Key, event: PacketIn) -> None:
        if branch := self._trees.branches.get(key):
            actions = rules.switched_actions if event.table == LABELS else rules.routed_actions
            self._packets.append(PacketOut(event.frame, actions(branch), event.in_port))

    def _release(self, fec: Fec, now: float) -> None:
        self._trees.set_sender(fec, self._ingress.ports[fec], now)
        for event in self._ingress.release(fec):
            self._forward(Key(fec, Leg.SOURCE), event)

    def _set_view(self, view: View, now: float) -> None:
        old, self._view = self._view, view
        sessions, pool = self._sessions.by_port, self._trees.signalling.pool
        lost = {port for port in sessions if view.neighbours.get(port) != old.neighbours[port]}
        for port in lost:
            del sessions[port]
            pool.remove_port(port)
        for port, neighbour in view.neighbours.items():
            if port not in sessions:
                sessions[port] = Session(now)
                pool.add_port(port, neighbour.wavelengths)
        upstream = {node: route.port for node, route in view.routes.items()}
        self._streams.set_routes(upstream, lost, now)
        self._trees.set_view(view, lost, now)
        if (self._settings.rendezvous in old.routes) != (self._settings.rendezvous in view.routes):
            for fecs in self._streams.by_ingress.values():
                self._streams.changed |= fecs

    def _recover(self, found: tuple[FoundFlow, ...], now: float) -> None:
        branches = [b for b in rules.recover(found) if self._trees.key(*b.key) == b.key]
        for branch in branches:
            fec = branch.key.fec
            if fec.ingress != self._view.address:
                branch.host_port = None
            if branch.host_port is not None and self._streams.add(fec):
                self._ingress.add(fec, branch.host_port)
            elif branch.member and fec.ingress in self._view.routes:
                self._streams.recover(fec, now)
        self._trees.recover(branches, now)
        self._streams.changed |= {branch.key.fec: None for branch in branches}

    def _tick(self, now: float) -> None:
        self._streams.tick(now)
        self._trees.tick(now)
        for port, session in self._sessions.by_port.items():
            session.tick(now)
            if session.silent:
                self._streams.stop_waiting(port)
        for fec in self._ingress.patience.take_due(now):
            self._release(fec, now)

    def _consequences(self, now: float) -> Iterator[mc.Effect]:
        """Join and leave, answer announcements, and state the flows that have changed."""
        streams, trees = self._streams, self._trees
        changed, streams.changed = streams.changed, {}
        for fec in changed:
            wanted = self._members.get(fec.group, NOBODY).accepts(fec.source)
            remote = fec in streams and fec.ingress != self._view.address
            trees.set_member(fec, wanted and remote, now)
        for fec in changed | {key.fec: None for key in trees.changed}:
            all_answered = fec in streams.unanswered and not streams.unanswered[fec]
            if all_answered and trees.is_ready(fec, streams.upstream.get(fec.ingress)):
                streams.answer(fec)
                if fec in self._ingress.held:
                    self._release(fec, now)
        keys, trees.changed = trees.changed, {}
        for key in keys:
            branch = trees.branches.get(key)
            flows = rules.flows(branch, self._settings.idle_timeout_s) if branch else ()
            yield mc.State(key, tuple(flows))
        packets, self._packets = self._packets, []
        yield from packets
