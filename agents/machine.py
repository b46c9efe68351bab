"""What a protocol machine hears and does. It has no I/O and no clock of its own."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from agents.switch.filters import SourceFilter
from agents.switch.messages import FoundFlow, PacketIn, PacketOut
from agents.switch.rules import Rule
from agents.switch.tables import Idle
from agents.view import View


@dataclass(frozen=True, slots=True)
class Started:
    """The first event. Found flows that the machine does not state again now are deleted."""

    view: View
    members: dict[int, SourceFilter]  # by group
    found: tuple[FoundFlow, ...] = ()


@dataclass(frozen=True, slots=True)
class ViewChanged:
    view: View


@dataclass(frozen=True, slots=True)
class MembersChanged:
    """What the node's hosts, together, now want of a group."""

    group: int
    filter: SourceFilter


@dataclass(frozen=True, slots=True)
class Received:
    """A neighbour's message. Raising MalformedPacket has it counted and dropped."""

    port: int
    payload: bytes


@dataclass(frozen=True, slots=True)
class InForce:
    """The answer to `Confirm`."""

    token: Hashable


@dataclass(frozen=True, slots=True)
class Timeout:
    """The machine's deadline has come."""


Event: TypeAlias = (
    Started | ViewChanged | MembersChanged | Received | PacketIn | Idle | InForce | Timeout
)


@dataclass(frozen=True, slots=True)
class State:
    """These rules, and no others, are now wanted for `subject`."""

    subject: Hashable
    rules: tuple[Rule, ...] = ()


@dataclass(frozen=True, slots=True)
class Send:
    """A message to the neighbour on `port`. It leaves after the rules stated with it."""

    port: int
    payload: bytes


@dataclass(frozen=True, slots=True)
class Confirm:
    """Asks for `InForce` once the switch has taken the rules stated so far."""

    token: Hashable


Effect: TypeAlias = State | Send | PacketOut | Confirm


class Machine(Protocol):
    """It may also have `busy`: true while its own messages spread. A lab waits for that to end.

    If the flows that lead to its groups can time out, it may have `recognises(group)`, which tells
    such a group from a user's after a restart.
    """

    def handle(self, event: Event, now: float) -> Iterable[Effect]: ...

    @property
    def deadline(self) -> float | None:
        """When the machine wants a `Timeout`."""
        return None

    def report(self) -> dict[str, Any]:
        """Its tables and counts, as JSON."""
        return {}
