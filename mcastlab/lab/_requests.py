"""What a running lab is asked. `Server` answers."""

from typing import Any, NotRequired, TypedDict

from agents._control import R, Request
from agents._requests import KnownLink


class LabRequest(Request[R]): ...


class ProcessesReply(TypedDict):
    controller: int | None
    agents: dict[str, int | None]


class LinkState(KnownLink):
    up: bool
    attached: NotRequired[bool]  # under packet over optical: both packet switches are there


class HostReply(TypedDict):
    key: str
    name: str
    node: str
    port: int
    ip: str
    mac: str
    pid: int


class Processes(LabRequest[ProcessesReply]): ...


class Links(LabRequest[list[LinkState]]): ...


class Announce(LabRequest[int]): ...


class Received(LabRequest[dict[str, dict[str, int]]]): ...


class Host(LabRequest[HostReply]):
    node: str


class Link(LabRequest[None]):
    a: str
    b: str
    up: bool
    index: int | None


class Restart(LabRequest[None]):
    what: str


class Join(LabRequest[list[str]]):
    node: str
    group: int
    sources: list[str]
    exclude: bool


class Leave(LabRequest[None]):
    node: str
    group: int


class Start(LabRequest[int]):
    node: str
    group: int
    count: int
    rate: float
    size: int


class Stop(LabRequest[None]):
    flow: int


class Counts(LabRequest[dict[str, Any]]):
    flow: int


class Tapped(LabRequest[dict[str, int]]):
    node: str
    group: int
