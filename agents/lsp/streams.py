"""Which streams exist. Each ingress announces its own down its reverse-path tree.

A node subscribes to each ingress at its next hop toward it. It answers an announcement once all
its subscribers have, so the ingress learns when every member has joined.
"""

from collections import defaultdict
from collections.abc import Iterable

from agents.lsp.messages import MAX_ADDRESSES, Fec, Kind, Message
from agents.lsp.sessions import Sessions
from agents.schedule import Schedule

MAX_STREAMS_PER_INGRESS = 65_536
DOUBT_S = 10.0  # a new upstream session announces a stream within this, or it has ended


class Streams:
    def __init__(self, sessions: Sessions) -> None:
        self.by_group: dict[int, set[Fec]] = {}
        self.by_ingress: dict[int, dict[Fec, None]] = {}
        self.upstream: dict[int, int] = {}  # the port toward each ingress
        self.unanswered: dict[Fec, set[int]] = {}  # the ports that are still waited for
        self.changed: dict[Fec, None] = {}  # the caller takes these
        self._sessions = sessions
        self._subscribed: dict[int, set[int]] = defaultdict(set)  # by port
        self._doubted: Schedule[Fec] = Schedule()

    def __contains__(self, fec: Fec) -> bool:
        return fec in self.by_ingress.get(fec.ingress, ())

    @property
    def deadline(self) -> float | None:
        return self._doubted.earliest

    def add(self, fec: Fec) -> bool:
        """Returns whether there was room. A neighbour that is not yet synced may subscribe."""
        if fec not in self:
            if len(self.by_ingress.get(fec.ingress, ())) >= MAX_STREAMS_PER_INGRESS:
                return False
            self.by_ingress.setdefault(fec.ingress, {})[fec] = None
            self.by_group.setdefault(fec.group, set()).add(fec)
            self._tell_subscribers(Message(Kind.ANNOUNCE, fec))
            self.unanswered[fec] = {
                port
                for port, session in self._sessions.by_port.items()
                if not session.silent
                and (fec.ingress in self._subscribed[port] or not session.synced)
            }
        self.unanswered.setdefault(fec, set())
        self._doubted.cancel(fec)
        self.changed[fec] = None
        return True

    def remove(self, fec: Fec) -> None:
        del self.by_ingress[fec.ingress][fec]
        self.by_group[fec.group].remove(fec)
        if not self.by_ingress[fec.ingress]:
            del self.by_ingress[fec.ingress]
        if not self.by_group[fec.group]:
            del self.by_group[fec.group]
        self.unanswered.pop(fec, None)
        self._doubted.cancel(fec)
        self.changed[fec] = None
        self._tell_subscribers(Message(Kind.END, fec))

    def recover(self, fec: Fec, now: float) -> None:
        if self.add(fec) and fec.ingress in self.upstream:
            self._doubt(fec, now)

    def answer(self, fec: Fec) -> None:
        del self.unanswered[fec]
        if fec.ingress in self.upstream:
            self._sessions.send(self.upstream[fec.ingress], Message(Kind.READY, fec))

    def receive(self, port: int, message: Message) -> bool:
        """Returns whether the message made sense."""
        fec, subscribed = message.fec, self._subscribed[port]
        from_upstream = self.upstream.get(fec.ingress) == port
        match message.kind:
            case Kind.SUBSCRIBE:
                subscribed.update(message.addresses)
                for known in self._entering_at(message.addresses):
                    self._sessions.send(port, Message(Kind.ANNOUNCE, known))
            case Kind.UNSUBSCRIBE:
                subscribed.difference_update(message.addresses)
                self.stop_waiting(port, keep=subscribed)
            case Kind.ANNOUNCE if from_upstream:
                return self.add(fec)
            case Kind.END if from_upstream and fec in self:
                self.remove(fec)
            case Kind.READY if fec in self:
                self.unanswered.get(fec, set()).discard(port)
                self.changed[fec] = None
            case _:
                return False
        return True

    def stop_waiting(self, port: int, keep: Iterable[int] = ()) -> None:
        """Wait no longer for a neighbour, except about the streams of these ingress nodes."""
        kept = set(keep)
        for fec, ports in self.unanswered.items():
            if port in ports and fec.ingress not in kept:
                ports.remove(port)
                self.changed[fec] = None

    def session_began(self, port: int, now: float) -> None:
        self._subscribed[port].clear()
        self._subscribe(port, [node for node, way in self.upstream.items() if way == port], now)

    def session_synced(self, port: int) -> None:
        self.stop_waiting(port, keep=self._subscribed[port])

    def set_routes(self, upstream: dict[int, int], lost_ports: set[int], now: float) -> None:
        for port in lost_ports:
            self._subscribed.pop(port, None)
            self.stop_waiting(port)
        old, self.upstream = self.upstream, upstream
        for fec in self._entering_at(old.keys() - upstream.keys()):
            self.remove(fec)
        for port, nodes in _by_port(old.items() - upstream.items()).items():
            self._send_addresses(port, Kind.UNSUBSCRIBE, nodes)
        for port, nodes in _by_port(upstream.items() - old.items()).items():
            self._subscribe(port, nodes, now)

    def tick(self, now: float) -> None:
        for fec in self._doubted.take_due(now):
            session = self._sessions.by_port[self.upstream[fec.ingress]]
            if session.synced and not session.silent:
                self.remove(fec)
            else:  # its agent is away, but its switch may well be forwarding
                self._doubt(fec, now)

    def _doubt(self, fec: Fec, now: float) -> None:
        self._doubted.cancel(fec)
        self._doubted.wake_by(fec, now + DOUBT_S)

    def _entering_at(self, nodes: Iterable[int]) -> list[Fec]:
        return [fec for node in nodes for fec in self.by_ingress.get(node, ())]

    def _subscribe(self, port: int, nodes: list[int], now: float) -> None:
        self._send_addresses(port, Kind.SUBSCRIBE, nodes)
        for fec in self._entering_at(nodes):
            self._doubt(fec, now)

    def _send_addresses(self, port: int, kind: Kind, nodes: list[int]) -> None:
        for start in range(0, len(nodes), MAX_ADDRESSES):
            some = tuple(nodes[start : start + MAX_ADDRESSES])
            self._sessions.send(port, Message(kind, addresses=some))

    def _tell_subscribers(self, message: Message) -> None:
        for port, nodes in self._subscribed.items():
            if message.fec.ingress in nodes:
                self._sessions.send(port, message)


def _by_port(routes: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    nodes = defaultdict(list)
    for node, port in sorted(routes):
        nodes[port].append(node)
    return nodes
