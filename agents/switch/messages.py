"""What the logic and a switch say to each other, free of any OpenFlow library."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from agents.switch.rules import Actions, Flow, Group, Meter, Value


@dataclass(frozen=True, slots=True)
class AddFlow:
    flow: Flow
    cookie: int
    controller_id: int


@dataclass(frozen=True, slots=True)
class DeleteFlow:
    cookie: int


@dataclass(frozen=True, slots=True)
class Put:
    """Add a group or a meter, or change the one that `exists`."""

    rule: Group | Meter
    exists: bool
    controller_id: int


@dataclass(frozen=True, slots=True)
class DeleteGroup:
    id: int


@dataclass(frozen=True, slots=True)
class DeleteMeter:
    id: int


@dataclass(frozen=True, slots=True)
class PacketOut:
    frame: bytes
    actions: Actions
    in_port: int | None = None


@dataclass(frozen=True, slots=True)
class Barrier:
    token: int


@dataclass(frozen=True, slots=True)
class Read:
    """Asks for the `Contents` whose cookies begin with `tag`."""

    token: int
    tag: int


@dataclass(frozen=True, slots=True)
class Count:
    """Asks for `Counted`."""

    token: int
    table: int


Command: TypeAlias = (
    AddFlow | DeleteFlow | Put | DeleteGroup | DeleteMeter | PacketOut | Barrier | Read | Count
)


@dataclass(frozen=True, slots=True)
class Port:
    number: int
    name: str
    mac: int
    up: bool


@dataclass(frozen=True, slots=True)
class Connected:
    name: str  # the bridge's
    ports: tuple[Port, ...]


@dataclass(frozen=True, slots=True)
class Disconnected:
    pass


@dataclass(frozen=True, slots=True)
class PortChanged:
    port: Port
    deleted: bool = False


@dataclass(frozen=True, slots=True)
class PacketIn:
    table: int
    in_port: int
    frame: bytes


@dataclass(frozen=True, slots=True)
class FlowRemoved:
    cookie: int
    idle: bool  # otherwise someone deleted it


@dataclass(frozen=True, slots=True)
class FoundFlow:
    cookie: int
    table: int
    match: Mapping[str, Value]
    note: bytes | None = None
    packets: int = 0


@dataclass(frozen=True, slots=True)
class Contents:
    token: int
    flows: tuple[FoundFlow, ...]
    group_ids: frozenset[int]
    meter_ids: frozenset[int]


@dataclass(frozen=True, slots=True)
class Counted:
    token: int
    flows: tuple[FoundFlow, ...]
    meter_drops: Mapping[int, int]  # by meter


@dataclass(frozen=True, slots=True)
class BarrierDone:
    token: int


@dataclass(frozen=True, slots=True)
class Refused:
    """The switch answered a command with an error."""


SwitchEvent: TypeAlias = (
    Connected
    | Disconnected
    | PortChanged
    | PacketIn
    | FlowRemoved
    | Contents
    | Counted
    | BarrierDone
    | Refused
)
