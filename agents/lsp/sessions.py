"""A reliable, ordered session with each neighbour, as TCP is for LDP (RFC 5036 section 2.5).

What is built on it needs no refreshing: when either end starts again, both restate everything.
"""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Generic

from agents.lsp.messages import MAX_RECORD_BYTES, Frame, Message, R
from agents.machine import Send

WINDOW = 8  # frames
ACKNOWLEDGE_S = 0.03  # most acknowledgements find a message to ride with sooner
FIRST_RESEND_S, LAST_RESEND_S, SILENT_RESEND_S = 0.1, 0.2, 1.0
SILENT_S = 2.0  # a neighbour that owes an answer for this long is taken to be away
MAX_BACKLOG = 1 << 20  # messages; beyond it the session starts again
MAX_BACKLOG_WHEN_SILENT = 4096


def earliest(*deadlines: float | None) -> float | None:
    return min((deadline for deadline in deadlines if deadline is not None), default=None)


class Session(Generic[R]):
    def __init__(self, now: float) -> None:
        self.epoch = int(now * 1e6) + 1
        self._reset(0, now)

    def _reset(self, peer_epoch: int, now: float) -> None:
        self.peer_epoch = peer_epoch
        self.synced = False  # the neighbour has restated all that it wants
        self.silent = False
        self.backlog: deque[R] = deque()
        self._unacknowledged: deque[Frame[R]] = deque()
        self._early: dict[int, Frame[R]] = {}
        self._sent = self._received = 0
        self._answer_at: float | None = None
        self._resend_at: float | None = None if peer_epoch else now
        self._resend_s, self._waiting_since = FIRST_RESEND_S, now

    @property
    def deadline(self) -> float | None:
        if self.backlog and len(self._unacknowledged) < WINDOW:
            return 0.0  # once the events in hand are done, so that their messages share a frame
        return earliest(self._answer_at, self._resend_at)

    @property
    def busy(self) -> bool:
        return not self.silent and bool(self.backlog or self._unacknowledged or not self.synced)

    def greet(self, frame: Frame[R], now: float) -> bool:
        """Returns whether the frame begins a new session."""
        if frame.epoch < self.peer_epoch:
            self._answer_at = now
            return False
        if frame.peer_epoch > self.epoch:  # our clock is behind that of an earlier life
            self.epoch = frame.peer_epoch + 1
        elif frame.epoch == self.peer_epoch:
            return False
        self._reset(frame.epoch, now)
        return True

    def receive(self, frame: Frame[R], now: float) -> Iterator[R]:
        """The messages that are now in order."""
        if (frame.epoch, frame.peer_epoch) != (self.peer_epoch, self.epoch):
            return
        pending = self._unacknowledged
        if pending and pending[0].number <= frame.acknowledged <= self._sent:
            while pending and pending[0].number <= frame.acknowledged:
                pending.popleft()
            self.silent, self._resend_s, self._waiting_since = False, FIRST_RESEND_S, now
            self._resend_at = now + FIRST_RESEND_S if pending else None
        if frame.number:
            filling = frame.number % (WINDOW // 2) == 0
            self._answer_at = earliest(self._answer_at, now if filling else now + ACKNOWLEDGE_S)
        if self._received < frame.number <= self._received + WINDOW:
            self._early[frame.number] = frame
        while self._received + 1 in self._early:
            self._received += 1
            yield from self._early.pop(self._received).messages

    def frames(self, now: float) -> list[Frame[R]]:
        """What is due to be sent."""
        self.silent = self._resend_at is not None and now - self._waiting_since >= SILENT_S
        if len(self.backlog) > (MAX_BACKLOG_WHEN_SILENT if self.silent else MAX_BACKLOG):
            self.epoch += 1
            self._reset(0, now)
        bare: Frame[R] = Frame(self.epoch, self.peer_epoch, 0, 0)
        due: list[Frame[R]] = []
        if self._resend_at is not None and self._resend_at <= now:
            due.append(self._unacknowledged[0] if self._unacknowledged else bare)
            self._resend_s = min(
                2 * self._resend_s, SILENT_RESEND_S if self.silent else LAST_RESEND_S
            )
            self._resend_at = now + self._resend_s
        while self.backlog and len(self._unacknowledged) < WINDOW:
            if not self._unacknowledged:
                self._resend_at, self._waiting_since = now + FIRST_RESEND_S, now
            self._sent += 1
            due.append(bare._replace(number=self._sent, messages=tuple(self._frameful())))
            self._unacknowledged.append(due[-1])
        if not due and self._answer_at is not None and self._answer_at <= now:
            due.append(bare)
        if due:
            self._answer_at = None
        return [frame._replace(acknowledged=self._received) for frame in due]

    def _frameful(self) -> Iterator[R]:
        room = MAX_RECORD_BYTES - len(self.backlog[0].encode())
        yield self.backlog.popleft()
        while self.backlog and (room := room - len(self.backlog[0].encode())) >= 0:
            yield self.backlog.popleft()


class Sessions:
    def __init__(self) -> None:
        self.by_port: dict[int, Session[Message]] = {}
        self.sent: Counter[str] = Counter()
        self.received: Counter[str] = Counter()

    @property
    def deadline(self) -> float | None:
        return earliest(*(session.deadline for session in self.by_port.values()))

    def send(self, port: int, message: Message) -> None:
        """Without a session it is dropped, since the next one begins by restating everything."""
        session = self.by_port.get(port)
        if session and session.peer_epoch:
            session.backlog.append(message)
            self.sent[message.kind.name.lower()] += 1

    def flush(self, now: float) -> Iterator[Send]:
        for port, session in self.by_port.items():
            for frame in session.frames(now):
                yield Send(port, frame.encode())
