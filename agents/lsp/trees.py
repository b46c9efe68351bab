"""The layer-3 trees: joins and prunes along the reverse path, and the labels that ride on them."""

from collections import defaultdict
from collections.abc import Iterable

from agents.lsp.branch import ANY_LABEL, Branch, Downstream, Key, Way
from agents.lsp.messages import Fec, Kind, Leg, Message
from agents.lsp.pool import bit
from agents.lsp.sessions import Sessions, earliest
from agents.lsp.settings import Settings
from agents.lsp.signalling import Signalling
from agents.schedule import Schedule
from agents.view import View

MAX_BRANCHES = 262_144
MOVE_S = 0.02  # between leaving a working path and joining another, so no packet takes both


class Trees:
    def __init__(self, view: View, settings: Settings, sessions: Sessions) -> None:
        self.branches: dict[Key, Branch] = {}
        self.changed: dict[Key, None] = {}  # the caller takes these
        self.unconfirmed: set[Key] = set()
        self.signalling = Signalling(view.address, settings, sessions)
        self._view = view
        self._rendezvous = settings.rendezvous
        self._sessions = sessions
        self._moving: Schedule[Key] = Schedule()
        # What a neighbour wanted in its last session, and has not yet restated in this one.
        self._stale: dict[int, dict[tuple[Key, Way], Kind]] = defaultdict(dict)

    @property
    def deadline(self) -> float | None:
        signalling = self.signalling
        return earliest(
            self._moving.earliest, signalling.retries.earliest, signalling.pool.deadline
        )

    def key(self, fec: Fec, leg: Leg) -> Key:
        """The rendezvous point feeds the shared tree from its own branch toward the source."""
        return Key(fec, Leg.SOURCE if self._view.address == self._rendezvous else leg)

    def is_ready(self, fec: Fec, port: int | None) -> bool:
        """Whether the stream would get here, given that our joins through `port` take effect."""
        return all(
            key not in self.unconfirmed
            or (self.branches[key].joined and self.branches[key].upstream == port)
            for key in (Key(fec, Leg.SOURCE), Key(fec, Leg.SHARED))
        )

    def set_member(self, fec: Fec, member: bool, now: float) -> None:
        """Where the rendezvous point is out of reach, the source tree stands in."""
        chosen = Leg.SHARED if self._rendezvous in self._view.routes else Leg.SOURCE
        for leg in Leg:
            key, wanted = Key(fec, leg), member and leg == chosen
            branch = self._branch(key) if wanted else self.branches.get(key)
            if branch and branch.member != wanted:
                branch.member = wanted
                self.signalling.retry(branch)
                self._update(branch, now)

    def set_sender(self, fec: Fec, host_port: int | None, now: float) -> None:
        if branch := self._branch(Key(fec, Leg.SOURCE)):
            branch.host_port, branch.cached = host_port, host_port is not None
            self._update(branch, now)

    def cache(self, branch: Branch, now: float) -> None:
        """A packet has missed the MFC."""
        if not branch.cached:
            branch.cached = True
            self._update(branch, now)

    def receive(self, port: int, message: Message, now: float) -> bool:
        """Returns whether the message made sense."""
        kind, label = message.kind, message.label
        key, way = self.key(message.fec, message.leg), Way(port, message.leg)
        if kind == Kind.RELEASE:
            self.signalling.pool.release(port, key, label, now)
            return True
        if kind == Kind.WITHDRAW:
            self._sessions.send(port, message._replace(kind=Kind.RELEASE))
        branch = self._branch(key) if kind == Kind.JOIN else self.branches.get(key)
        if branch is None:
            return kind == Kind.WITHDRAW
        out = branch.downstream.get(way)
        from_upstream = branch.joined and port == branch.upstream
        match kind:
            case Kind.JOIN:
                branch.downstream.setdefault(way, Downstream()).answered = False
                if (key, way) in self._stale[port]:
                    self._stale[port][key, way] = Kind.MAPPING
            case Kind.PRUNE if out:
                del branch.downstream[way]
            case Kind.MAPPING if out and self.signalling.pool.fits(port, label):
                self._stale[port].pop((key, way), None)
                self.signalling.mapped(branch, way, out, label)
            case Kind.WITHDRAW:
                if out and out.label == label:
                    out.label = 0
            case Kind.JOINED if from_upstream:
                branch.confirmed = True
            case Kind.NOTIFICATION if from_upstream and label == branch.label:
                self.signalling.notified(branch, message)
            case _:
                return False
        self._update(branch, now)
        return True

    def session_began(self, port: int) -> None:
        self._stale[port] = {
            (key, way): Kind.JOIN
            for key, branch in self.branches.items()
            for way in branch.downstream
            if way.port == port
        }
        for message in self.signalling.withdrawals(port):
            self._sessions.send(port, message)
        for key, branch in self.branches.items():
            if branch.joined and branch.upstream == port:
                self._sessions.send(port, Message(Kind.JOIN, *key))
                if branch.label:
                    self._sessions.send(port, Message(Kind.MAPPING, *key, branch.label))

    def session_synced(self, port: int, now: float) -> None:
        for (key, way), missing in self._stale.pop(port, {}).items():
            branch = self.branches.get(key)
            if branch and way in branch.downstream:
                branch.downstream[way].label = 0
                if missing == Kind.JOIN:
                    del branch.downstream[way]
                self._update(branch, now)

    def set_view(self, view: View, lost_ports: set[int], now: float) -> None:
        self._view = view
        for port in lost_ports:
            self._stale.pop(port, None)
        for branch in list(self.branches.values()):
            before = len(branch.downstream)
            for way in [way for way in branch.downstream if way.port in lost_ports]:
                del branch.downstream[way]
            cut_off = branch.upstream in lost_ports
            if cut_off:
                branch.upstream, branch.label = None, 0
                branch.joined = branch.confirmed = False
            moved = branch.upstream != self._upstream(branch.key)
            if cut_off or moved or len(branch.downstream) != before:
                self._update(branch, now)

    def recover(self, found: Iterable[Branch], now: float) -> None:
        """Take over an earlier agent's branches, with their labels."""
        pool, ports = self.signalling.pool, self._view.neighbours
        for branch in found:
            branch.downstream = {w: out for w, out in branch.downstream.items() if w.port in ports}
            if branch.upstream is None or branch.upstream not in ports:
                branch.upstream, branch.label = None, 0
            elif branch.label:
                branch.label = pool.take(branch.upstream, branch.key, bit(branch.label))
            branch.joined = branch.upstream is not None
            self.branches[branch.key] = branch
        for branch in list(self.branches.values()):
            self._update(branch, now)

    def tick(self, now: float) -> None:
        self.signalling.pool.tick(now)
        for key in self.signalling.retries.take_due(now):
            self.signalling.retry(self.branches[key])
            self._update(self.branches[key], now)
        for key in self._moving.take_due(now):
            self.branches[key].moving = False
            self._update(self.branches[key], now)

    def _branch(self, key: Key) -> Branch | None:
        if key not in self.branches and len(self.branches) < MAX_BRANCHES:
            self.branches[key] = Branch(key)
        return self.branches.get(key)

    def _upstream(self, key: Key) -> int | None:
        root = self._rendezvous if key.leg else key.fec.ingress
        route = self._view.routes.get(root or 0)
        return route.port if route else None

    def _update(self, branch: Branch, now: float) -> None:
        """Send whatever the branch's new state calls for."""
        key = branch.key
        self.changed[key] = None
        needed = branch.member or branch.downstream or branch.host_port is not None
        port = self._upstream(key) if needed else None
        if port != branch.upstream:
            self._move(branch, port, now)
        if port is not None and not branch.moving:
            if not branch.joined:
                branch.joined = True
                self._sessions.send(port, Message(Kind.JOIN, *key))
            self.signalling.update(branch, port, now)
        waits = port is not None and not branch.confirmed
        (self.unconfirmed.add if waits else self.unconfirmed.discard)(key)
        if branch.confirmed or (key.fec.ingress, key.leg) == (self._view.address, Leg.SOURCE):
            for way, out in branch.downstream.items():
                if not out.answered:
                    out.answered = True
                    self._sessions.send(way.port, Message(Kind.JOINED, key.fec, way.leg))
        if not needed:
            del self.branches[key]
            self._moving.cancel(key)

    def _move(self, branch: Branch, port: int | None, now: float) -> None:
        self.signalling.withdraw(branch)
        if branch.joined and branch.upstream is not None:
            self._sessions.send(branch.upstream, Message(Kind.PRUNE, *branch.key))
            branch.moving = True
            self._moving.wake_by(branch.key, now + MOVE_S)
        branch.upstream, branch.acceptable = port, ANY_LABEL
        branch.joined = branch.confirmed = False
