"""Messages to and from neighbours.

Grow requests and replies are datagrams, which the paper's timers cover. All others go through the
reliable sessions of `agents.lsp`.
"""

from collections import Counter
from collections.abc import Iterable

from agents.forest import messages
from agents.forest.messages import Kind, Message
from agents.lsp.messages import parse_frame
from agents.lsp.sessions import Session
from agents.machine import Send
from agents.schedule import Schedule


class Links:
    def __init__(self) -> None:
        self.sent: Counter[Kind] = Counter()
        self.received: Counter[Kind] = Counter()
        self._sessions: dict[int, Session[Message]] = {}
        self._timers: Schedule[int] = Schedule()
        self._datagrams: list[Send] = []

    @property
    def deadline(self) -> float | None:
        return self._timers.earliest

    @property
    def busy(self) -> bool:
        return any(session.busy for session in self._sessions.values())

    def open(self, port: int, now: float) -> None:
        self._sessions[port] = Session(now)
        self._watch(port)

    def close(self, port: int) -> None:
        del self._sessions[port]
        self._timers.cancel(port)

    def send(self, port: int, message: Message) -> None:
        """Without a session it is dropped, since the next one begins by restating everything."""
        session = self._sessions.get(port)
        if session and session.peer_epoch:
            session.backlog.append(message)
            self.sent[message.kind] += 1
            self._timers.wake_by(port, 0.0)

    def scatter(self, ports: Iterable[int], message: Message) -> None:
        payload = messages.datagram(message)
        sends = [Send(port, payload) for port in ports]
        self._datagrams += sends
        self.sent[message.kind] += len(sends)

    def receive(self, port: int, payload: bytes, now: float) -> tuple[bool, list[Message]]:
        """Whether a new session begins, and the messages that are now in order."""
        began = False
        if payload[:1] == messages.DATAGRAM:
            arrived = [messages.parse_datagram(payload)]
        else:
            frame = parse_frame(payload, messages.records)
            session = self._sessions[port]
            began = session.greet(frame, now)
            arrived = list(session.receive(frame, now))
            session.synced |= any(message.kind == Kind.SYNCED for message in arrived)
            self._watch(port)
        for message in arrived:
            self.received[message.kind] += 1
        return began, arrived

    def take_datagrams(self) -> list[Send]:
        sends, self._datagrams = self._datagrams, []
        return sends

    def take_frames(self, now: float) -> list[Send]:
        sends: list[Send] = []
        for port in list(self._timers.take_due(now)):
            sends += (Send(port, frame.encode()) for frame in self._sessions[port].frames(now))
            self._timers.cancel(port)
            self._watch(port)
        return sends

    def _watch(self, port: int) -> None:
        deadline = self._sessions[port].deadline
        if deadline is None:
            self._timers.cancel(port)
        else:
            self._timers.wake_by(port, deadline)
