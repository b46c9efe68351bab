"""Flows, groups and meters as plain values. Field names are os-ken's; values are integers."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from agents.switch.frames import IPV4, MPLS

Value: TypeAlias = int | tuple[int, int]  # exact, or value and mask
Match: TypeAlias = tuple[tuple[str, Value], ...]


def match(**fields: Value) -> Match:
    return tuple(sorted(fields.items()))


@dataclass(frozen=True, slots=True)
class Output:
    """A copy out of a port, unless the packet came in there."""

    port: int


@dataclass(frozen=True, slots=True)
class ToGroup:
    id: int


@dataclass(frozen=True, slots=True)
class Goto:
    """Go on in a later table. It is the last action of a flow."""

    table: int


@dataclass(frozen=True, slots=True)
class Resubmit:
    """Run a table, then the remaining actions. The table's changes to the packet stay."""

    table: int


@dataclass(frozen=True, slots=True)
class Punt:
    """A packet-in to the rule's owner."""


@dataclass(frozen=True, slots=True)
class SetField:
    field: str
    value: int


@dataclass(frozen=True, slots=True)
class Load:
    """Write `value` into `bits` bits of a field, from bit `offset`."""

    field: str
    offset: int
    bits: int
    value: int


@dataclass(frozen=True, slots=True)
class Move:
    """Copy the low `bits` bits of one field to another."""

    source: str
    destination: str
    bits: int


@dataclass(frozen=True, slots=True)
class ForgetInPort:
    """Let the packet leave by the port it came in on."""


@dataclass(frozen=True, slots=True)
class PushLabel:
    ethertype: int = MPLS


@dataclass(frozen=True, slots=True)
class PopLabel:
    ethertype: int = IPV4  # of what lies under the label


@dataclass(frozen=True, slots=True)
class SetTtl:
    """Set the top label's TTL."""

    ttl: int = 255


@dataclass(frozen=True, slots=True)
class DecTtl:
    """Lower the top label's TTL, and drop the packet when it runs out."""


@dataclass(frozen=True, slots=True)
class Metered:
    """Pass a meter first. In flows only."""

    id: int


@dataclass(frozen=True, slots=True)
class Note:
    """Bytes that the switch keeps with a flow, for an owner that restarts."""

    data: bytes


Action: TypeAlias = (
    Output
    | ToGroup
    | Goto
    | Resubmit
    | Punt
    | SetField
    | Load
    | Move
    | ForgetInPort
    | PushLabel
    | PopLabel
    | SetTtl
    | DecTtl
    | Metered
    | Note
)
Actions: TypeAlias = tuple[Action, ...]


@dataclass(frozen=True, slots=True)
class Flow:
    table: int
    priority: int
    match: Match
    actions: Actions  # none drops the packet
    idle_timeout_s: int = 0

    @property
    def key(self) -> tuple[object, ...]:
        return (self.table, self.priority, self.match)


@dataclass(frozen=True, slots=True)
class Bucket:
    """An action set: the switch runs a pop, one push, TTLs, fields, then one way out."""

    actions: Actions
    watch_port: int | None = None


@dataclass(frozen=True, slots=True)
class Group:
    id: int
    buckets: tuple[Bucket, ...]
    kind: Literal["all", "failover"] = "all"

    @property
    def key(self) -> tuple[object, ...]:
        return ("group", self.id)


@dataclass(frozen=True, slots=True)
class Meter:
    id: int
    packets_per_s: int
    burst: int

    @property
    def key(self) -> tuple[object, ...]:
        return ("meter", self.id)


Rule: TypeAlias = Flow | Group | Meter
