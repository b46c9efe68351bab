"""BIER without state in transit, and with fast reroute.

A change of topology makes a new epoch of tables beside the old one. Ingresses switch to it only
when every switch holds it, so each packet meets one consistent set of BIFTs: no loop, no
duplicate, and no loss to the change itself.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, ClassVar

from agents.bier import compiled
from agents.bier.rules import impose
from agents.switch.rules import Actions, Rule
from agents.view import View
from controller._optical_control.transport import PacketOverOpticalOptions
from controller.network import Network, Routing
from controller.schemes.base import Options, Stream
from controller.schemes.bier import Bier, BierExplainer
from topologies.paths import Arc, steps_toward

DRAIN_S = 1.0  # beyond the links' delays; packets of an old epoch are long gone by then
_LOOK_AGAIN_S = 0.5  # for a refusal of the epoch that a newer one waits behind
FIRST_DETOUR_LABEL = 16


class _Explainer(BierExplainer):
    ingress_table = compiled.STAMP


class StaticBier(Bier):
    """BIER with no state in transit, and with fast reroute."""

    options_type: ClassVar[type[Options]] = PacketOverOpticalOptions
    label_table = compiled.FORWARD
    machine = None
    explainer = _Explainer
    any_family = reroutes_alone = True

    def __init__(self, name: str, network: Network, options: Options) -> None:
        super().__init__(name, network, options)
        self._epochs: dict[int, bytes] = {}  # those in the switches, and what each describes
        self._live: int | None = None
        self._retire_at: dict[int, float] = {}
        self._path_s = 0.0  # the slowest route that any epoch has had
        self._installing = False
        self._attempt: object = None  # stands for the epoch that waits for the switches' word
        self._outdated = False
        self._unprotected: list[dict[str, Any]] = []

    @property
    def settled(self) -> bool:
        if self._installing:
            return not self._outdated and self._is_refused()  # the old epoch stays
        return not self._outdated and len(self._epochs) <= 1

    def _is_refused(self) -> bool:
        switches = self.network.switches.values()
        return self._attempt is not None and any(switch.tables.refusal for switch in switches)

    def carry(self, stream: Stream, egress: frozenset[int], now: float) -> Actions | None:
        return impose(self.bfr_ids(egress), compiled.STAMP, stream.group)

    def view(self, dpid: int) -> View:
        return View(self.name, self.network.switches[dpid].bfr_id)

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), "epoch": self._live, "unprotected": self._unprotected}

    def network_changed(self, now: float) -> None:
        self._outdated = True
        self.tick(now)

    def tick(self, now: float) -> None:
        if self._outdated and self._is_refused():  # no packet has used it, so it goes at once
            self._installing, self._attempt = False, None
            for epoch in self._epochs.keys() - {self._live}:
                self._retire_at.setdefault(epoch, now)
        if not self._installing:
            for epoch in self._epochs.keys() - {self._live}:
                self._retire_at.setdefault(epoch, now + DRAIN_S + 3 * self._path_s)  # with a detour
        for epoch in [epoch for epoch, due in self._retire_at.items() if due <= now]:
            del self._retire_at[epoch], self._epochs[epoch]
            for dpid in self.network.switches:
                self.network.state(dpid, ("epoch", epoch))
        self.deadline = min(self._retire_at.values(), default=None)
        if self._outdated and self._attempt:
            self.deadline = min(self.deadline or math.inf, now + _LOOK_AGAIN_S)
        # While `changed` is set, the routing may name switches that have gone.
        if self._outdated and not (self._installing or self.network.changed):
            self._install()

    def _install(self) -> None:
        network = self.network
        self._outdated, self._installing = False, True
        epoch = self._choose_epoch()
        self._path_s = max(self._path_s, network._outliner.outline(0).path_s)
        self._retire_at.pop(epoch, None)
        dpids = list(network.switches)
        for dpid, rules in self._compile(epoch).items():
            network.state(dpid, ("epoch", epoch), rules)

        attempt = self._attempt = object()

        def switch_over() -> None:
            if attempt is not self._attempt:
                return
            self._live, self._attempt = epoch, None
            for dpid in dpids:
                network.state(dpid, "stamp", [compiled.stamp(epoch)])
            network.when_in_force(dpids, done)

        def done() -> None:
            self._installing, self.deadline = False, 0.0

        network.when_in_force(dpids, switch_over)

    def _choose_epoch(self) -> int:
        """A digest of the network, so that a restarted controller finds its tables in place."""
        bfr_ids = sorted((dpid, switch.bfr_id) for dpid, switch in self.network.switches.items())
        described = repr((bfr_ids, self.network.routing.arcs)).encode()
        candidates = (number % compiled.EPOCHS for number in count(zlib.crc32(described)))
        return next(e for e in candidates if self._epochs.setdefault(e, described) == described)

    def _compile(self, epoch: int) -> dict[int, list[Rule]]:
        routing, switches = self.network.routing, self.network.switches
        rules: dict[int, list[Rule]] = defaultdict(list)
        labels = count(FIRST_DETOUR_LABEL)
        self._unprotected = []
        for dpid, arcs in routing.arcs.items():
            bift = self.bift(dpid)
            used = {entry.port for entry in bift}
            detours = {}
            for arc in (arc for arc in arcs if arc.port in used):
                hops = list(_detour(routing, dpid, arc))
                if hops:
                    label = next(labels)
                    detours[arc.port] = compiled.Detour(hops[0][1], label if hops[1:] else None)
                    for node, port in hops[1:]:
                        rules[node].append(
                            compiled.detour_hop(epoch, label, port, node == hops[-1][0])
                        )
                elif dpid < arc.neighbour:
                    ends = {"a": switches[dpid].name, "b": switches[arc.neighbour].name}
                    self._unprotected.append(ends)
            rules[dpid] += compiled.forwarding(epoch, switches[dpid].bfr_id, bift, detours)
        return rules


def _detour(routing: Routing, dpid: int, arc: Arc) -> Iterator[tuple[int, int]]:
    """The switches and ports of the shortest way to an arc's far end without it."""
    back = Arc(dpid, arc.remote_port, arc.port, arc.cost)
    steps = steps_toward(routing.arcs, arc.neighbour, without=back, until=dpid)
    while step := steps.get(dpid):
        yield dpid, step.port
        dpid = step.neighbour
