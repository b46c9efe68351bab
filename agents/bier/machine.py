"""The paper's BIER agent: an entry for each BitString in use, made when it is first seen."""

from collections.abc import Iterator
from typing import Any

from agents import machine as mc
from agents.bier import messages, rules
from agents.bier.messages import Header
from agents.switch.messages import PacketIn, PacketOut
from agents.switch.pipeline import LABELS
from agents.switch.rules import ToGroup
from agents.switch.tables import Idle
from agents.view import View

IDLE_TIMEOUT_S = 30
MAX_BITSTRINGS = 65_536  # beyond it the oldest gives way, and returns with its next packet


class BierMachine:
    deadline = None

    def __init__(self) -> None:
        self._view = View("", 1)
        self._headers: dict[Header, None] = {}

    def handle(self, event: mc.Event, now: float) -> Iterator[mc.Effect]:
        match event:
            case PacketIn(_, in_port, frame):
                header = messages.parse(frame)
                # The switch's cache lags its tables, so a known BitString can still come here.
                if header not in self._headers:
                    if len(self._headers) >= MAX_BITSTRINGS:
                        yield self._remove(next(iter(self._headers)))
                    yield self._install(header)
                yield PacketOut(frame, (ToGroup(header.group_id),), in_port)
            case Idle(Header() as header):
                yield self._remove(header)
            case mc.ViewChanged(view):
                self._view = view
                yield from map(self._install, list(self._headers))
            case mc.Started(view, _, found):
                self._view = view
                yield mc.State("miss", (rules.MISS,))
                for flow in found:
                    mac, label = flow.match.get("eth_dst"), flow.match.get("mpls_label")
                    if flow.table == LABELS and isinstance(mac, int) and isinstance(label, int):
                        set_id = mac - messages.MAC_PREFIX
                        if 0 <= set_id < messages.MAX_SETS:
                            yield self._install(Header(set_id, label))

    def report(self) -> dict[str, Any]:
        return {"bift": self._view.bift, "bitstrings": list(self._headers)}

    def _install(self, header: Header) -> mc.State:
        self._headers[header] = None
        view = self._view
        idle_timeout_s = view.options.get("idle_timeout_s", IDLE_TIMEOUT_S)
        return mc.State(header, rules.replicate(header, view.address, view.bift, idle_timeout_s))

    def _remove(self, header: Header) -> mc.State:
        self._headers.pop(header, None)
        return mc.State(header)
