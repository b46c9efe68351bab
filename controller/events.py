"""What the controller tells other Ryu apps in the same manager. Handle these with `set_ev_cls`."""

from dataclasses import dataclass
from typing import Any

from agents.switch.framework import module

_Event: Any = module("controller.event").EventBase


@dataclass(frozen=True)
class EventJoin(_Event):  # type: ignore[misc]
    """A port has joined a group, or now wants other sources of it."""

    group: str
    node: str
    dpid: int
    port: int
    mode: str  # "include" for only these sources, "exclude" for all but them
    sources: tuple[str, ...]


@dataclass(frozen=True)
class EventLeave(_Event):  # type: ignore[misc]
    """A port no longer wants anything of a group."""

    group: str
    node: str
    dpid: int
    port: int


@dataclass(frozen=True)
class EventTree(_Event):  # type: ignore[misc]
    """A stream has begun, or its tree has changed. It enters the network at `node` and `port`."""

    group: str
    source: str
    node: str
    dpid: int
    port: int
    egress: tuple[str, ...]  # the other nodes whose members want it
    details: dict[str, Any]  # the scheme's own, as in `mcastlab show groups --json`


@dataclass(frozen=True)
class EventTreeRemoved(_Event):  # type: ignore[misc]
    """A stream has ended."""

    group: str
    source: str
    node: str
    dpid: int
    port: int
