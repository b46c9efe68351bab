"""One node's part of one tree."""

from dataclasses import dataclass, field
from typing import NamedTuple

from agents.lsp.messages import Fec, Leg

ANY_LABEL = -1  # as a set of labels: every bit


class Key(NamedTuple):
    """A stream can cross a node twice: toward the rendezvous point, and away from it."""

    fec: Fec
    leg: Leg


class Way(NamedTuple):
    """A downstream port. Only at the rendezvous point does its leg differ from its branch's."""

    port: int
    leg: Leg


@dataclass(slots=True)
class Downstream:
    label: int = 0  # none: the neighbour gets its copies at layer 3
    answered: bool = False


@dataclass(slots=True)
class Branch:
    key: Key
    host_port: int | None = None  # at the ingress, while the stream runs
    member: bool = False
    downstream: dict[Way, Downstream] = field(default_factory=dict)
    upstream: int | None = None
    moving: bool = False  # it has left one upstream node, and waits before it joins the next
    joined: bool = False  # the join has been sent
    confirmed: bool = False  # and the whole way from the ingress is in place
    cached: bool = False  # it is in the MFC
    label: int = 0  # the incoming one
    acceptable: int = ANY_LABEL  # what notifications have left for a leaf to try
    blocked: bool = False  # a leaf that stays at layer 3 until it may try again
    blocked_at: int | None = None  # the node that had no label

    def labelled(self) -> dict[Way, Downstream]:
        return {way: out for way, out in self.downstream.items() if out.label}
