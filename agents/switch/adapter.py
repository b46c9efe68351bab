"""The base of both Ryu apps: OpenFlow connections in, plain events out, and one timer.

All logic runs in the app's event loop and never yields, so it needs no locks.
"""

import gc
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from agents.switch import messages as m
from agents.switch import openflow
from agents.switch.framework import App, handler, hub, module, ofp, ofp_event
from topologies._plugins import note_failure

MAX_WAITING = 16  # events
MAX_BATCH = 64  # events that are handled before their commands must go out
_CONNECTED = handler.MAIN_DISPATCHER


class _Call(module("controller.event").EventBase):  # type: ignore[misc]
    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self.function = function


@dataclass
class _Reading:
    flows: list[m.FoundFlow] = field(default_factory=list)
    group_ids: set[int] = field(default_factory=set)
    meter_ids: set[int] = field(default_factory=set)
    meter_drops: dict[int, int] | None = None  # only in the answer to a `Count`


class _Connection:
    """A switch, with a queue of its own so that a slow one holds up no other."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.readings: dict[int, _Reading] = {}
        self.queue = hub.Queue()
        self.writer = hub.spawn(self._write)

    def _write(self) -> None:
        while self.datapath.send(self.queue.get()):
            pass


class SwitchApp(App):  # type: ignore[misc]
    """Subclasses give `on_switch`, `flush` and `deadline`."""

    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]
    CONTROLLER_ID = 0

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # Switches take turns at a short queue, so a flooded one delays the others little.
        self._events_sem = hub.BoundedSemaphore(MAX_WAITING)
        self.errors = 0
        self.received_at = 0.0  # the wall-clock time at which the event in hand was read
        self._connections: dict[int, _Connection] = {}
        self._unflushed = 0
        self._timer: Any = None
        self._timer_at: float | None = None
        self.register_handler(_Call, lambda call: self._run(call.function))

    def start(self) -> None:
        """A full collection stops the app for as long as its tables are large, so keep it rare."""
        super().start()
        gc.freeze()
        gc.set_threshold(2000, 10, 200)

    def on_switch(self, dpid: int, event: m.SwitchEvent, now: float) -> None:
        """Take one event."""

    def flush(self, now: float) -> None:
        """Run what is due, and `write` what the events so far have led to."""

    @property
    def deadline(self) -> float | None:
        """When `flush` must run next."""
        return None

    def call(self, function: Callable[[], None]) -> None:
        """From another green thread: run `function` in the event loop."""
        self.send_event(self.name, _Call(function))

    def write(self, dpid: int, commands: Iterable[m.Command]) -> None:
        connection = self._connections.get(dpid)
        if connection is None:
            return
        chunks = []
        for command in commands:
            if isinstance(command, m.Read | m.Count):
                drops: dict[int, int] | None = {} if isinstance(command, m.Count) else None
                connection.readings[command.token] = _Reading(meter_drops=drops)
            chunks.append(openflow.encode(connection.datapath, command))
        if chunks:
            connection.queue.put(b"".join(chunks))

    def _run(self, function: Callable[[], None]) -> None:
        self._try(function)
        self._unflushed += 1
        # The balance is the free places in the queue, less the readers that wait for one.
        if self._events_sem.balance == MAX_WAITING or self._unflushed >= MAX_BATCH:
            self._unflushed = 0
            flushed = self._try(lambda: self.flush(time.monotonic()))
            self._try(lambda: self._set_timer(self.deadline if flushed else time.monotonic() + 1))

    def _try(self, function: Callable[[], None]) -> bool:
        try:
            function()
        except (Exception, SystemExit) as error:
            self.errors += 1
            self.logger.exception("an event failed: %s", note_failure(error) or error)
            return False
        return True

    def _set_timer(self, deadline: float | None) -> None:
        if deadline is None or (self._timer_at is not None and self._timer_at <= deadline):
            return
        if self._timer is not None:
            self._timer.cancel()
        self._timer_at = deadline
        self._timer = hub.spawn_after(max(0.0, deadline - time.monotonic()), self._wake)

    def _wake(self) -> None:
        self._timer = self._timer_at = None
        self.call(lambda: None)

    def _tell(self, dpid: int, event: m.SwitchEvent) -> None:
        self._run(lambda: self.on_switch(dpid, event, time.monotonic()))

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [_CONNECTED, handler.DEAD_DISPATCHER]
    )
    def _state_changed(self, change: Any) -> None:
        datapath = change.datapath
        old = self._connections.get(datapath.id)
        if old and (change.state == _CONNECTED or old.datapath is datapath):
            del self._connections[datapath.id]
            hub.kill(old.writer)
            self._tell(datapath.id, m.Disconnected())
        if change.state != _CONNECTED:
            self._run(lambda: None)  # earlier events may be waiting for their flush
            return
        connection = self._connections[datapath.id] = _Connection(datapath)
        if self.CONTROLLER_ID:
            connection.queue.put(openflow.encode_controller_id(self.CONTROLLER_ID))
        ports = {number: openflow.decode_port(port) for number, port in datapath.ports.items()}
        local = ports.pop(ofp.OFPP_LOCAL, None)
        name = local.name if local else f"s{datapath.id}"
        self._tell(datapath.id, m.Connected(name, tuple(ports.values())))

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        [
            ofp_event.EventOFPPacketIn,
            ofp_event.EventOFPFlowRemoved,
            ofp_event.EventOFPPortStatus,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPGroupStatsReply,
            ofp_event.EventOFPMeterConfigStatsReply,
            ofp_event.EventOFPMeterStatsReply,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPErrorMsg,
        ],
        _CONNECTED,
    )
    def _received(self, wrapped: Any) -> None:
        message = wrapped.msg

        def handle() -> None:
            connection = self._connections.get(message.datapath.id)
            if connection and connection.datapath is message.datapath:
                self.received_at = wrapped.timestamp
                event = self._decode(connection, message)
                if event is not None:
                    self.on_switch(message.datapath.id, event, time.monotonic())

        self._run(handle)

    def _decode(self, connection: _Connection, message: Any) -> m.SwitchEvent | None:
        kind = message.msg_type
        if kind == ofp.OFPT_PACKET_IN:
            return m.PacketIn(message.table_id, message.match["in_port"], bytes(message.data))
        if kind == ofp.OFPT_FLOW_REMOVED:
            return m.FlowRemoved(message.cookie, message.reason == ofp.OFPRR_IDLE_TIMEOUT)
        if kind == ofp.OFPT_PORT_STATUS:
            if message.desc.port_no > ofp.OFPP_MAX:
                return None
            deleted = message.reason == ofp.OFPPR_DELETE
            return m.PortChanged(openflow.decode_port(message.desc), deleted)
        if kind == ofp.OFPT_ERROR:
            self.errors += 1
            self.logger.error("switch %x refused a command: %s", message.datapath.id, message)
            cause = ofp.ofp_error_code_to_str(message.type, message.code)
            note_failure(ValueError(f"switch {message.datapath.id:x} refused a rule: {cause}"))
            return m.Refused()
        reading = connection.readings.get(message.xid)
        if kind == ofp.OFPT_BARRIER_REPLY:
            if reading is None:
                return m.BarrierDone(message.xid)
            del connection.readings[message.xid]
            if reading.meter_drops is not None:
                return m.Counted(message.xid, tuple(reading.flows), reading.meter_drops)
            groups, meters = frozenset(reading.group_ids), frozenset(reading.meter_ids)
            return m.Contents(message.xid, tuple(reading.flows), groups, meters)
        if reading is None:
            return None  # another app in this manager asked
        if message.type == ofp.OFPMP_FLOW:
            reading.flows += map(openflow.decode_flow, message.body)
        elif message.type == ofp.OFPMP_GROUP:
            reading.group_ids.update(entry.group_id for entry in message.body)
        elif reading.meter_drops is not None:
            for entry in message.body:
                dropped = sum(band.packet_band_count for band in entry.band_stats)
                reading.meter_drops[entry.meter_id] = dropped
        else:
            reading.meter_ids.update(entry.meter_id for entry in message.body)
        return None
