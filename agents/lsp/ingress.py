"""The streams of this node's own hosts, and their first packets while the tree is built."""

from collections import Counter

from agents.lsp.messages import Fec
from agents.schedule import Schedule
from agents.switch.messages import PacketIn

MAX_STREAMS_PER_PORT = 16_384
MAX_HELD_PER_PORT = 2048
MAX_HELD_PER_STREAM = 1024
HOLD_S = 5.0  # then the members that have joined are served, and the rest as they join


class Ingress:
    def __init__(self) -> None:
        self.ports: dict[Fec, int] = {}
        self.held: dict[Fec, list[PacketIn]] = {}
        self.patience: Schedule[Fec] = Schedule()
        self.dropped = 0
        self._streams_at: Counter[int] = Counter()
        self._held_at: Counter[int] = Counter()

    def has_room(self, port: int) -> bool:
        return self._streams_at[port] < MAX_STREAMS_PER_PORT

    def add(self, fec: Fec, port: int) -> None:
        self.ports[fec] = port
        self._streams_at[port] += 1

    def remove(self, fec: Fec) -> None:
        self._streams_at[self.ports.pop(fec)] -= 1

    def hold(self, fec: Fec, packet: PacketIn, now: float) -> None:
        if fec not in self.held:
            self.held[fec] = []
            self.patience.wake_by(fec, now + HOLD_S)
        port = self.ports[fec]
        if len(self.held[fec]) < MAX_HELD_PER_STREAM and self._held_at[port] < MAX_HELD_PER_PORT:
            self.held[fec].append(packet)
            self._held_at[port] += 1
        else:
            self.dropped += 1

    def release(self, fec: Fec) -> list[PacketIn]:
        self.patience.cancel(fec)
        self._held_at[self.ports[fec]] -= len(self.held[fec])
        return self.held.pop(fec)
