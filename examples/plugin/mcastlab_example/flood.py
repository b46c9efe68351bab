"""A scheme that the agents run: reverse-path flooding."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from agents import machine as mc
from agents.switch import rules as r
from agents.switch.addresses import UNLABEL_AND_DELIVER, push_label
from agents.switch.frames import MPLS
from agents.switch.pipeline import LABELS, ORIGIN
from agents.view import View
from controller.schemes.base import Options, Stream
from controller.schemes.distributed import DistributedScheme
from controller.schemes.explain import Explainer, Header


class FloodMachine(mc.Machine):
    """One runs for each switch. A packet's label is the address of the node where it began."""

    view: View

    def handle(self, event: mc.Event, now: float) -> Iterator[mc.Effect]:
        if isinstance(event, mc.Started | mc.ViewChanged):
            self.view = event.view
            yield mc.State("flooding", tuple(self.flows()))

    def flows(self) -> Iterator[r.Flow]:
        outputs = [r.Output(port) for port in self.view.neighbours]
        start = (r.SetField("mpls_label", self.view.address), r.SetTtl(self.view.options["ttl"]))
        yield r.Flow(ORIGIN, 1, r.match(eth_type=MPLS), (*start, *outputs))
        # Only the copy that came by the shortest path goes on, so the flood ends.
        for origin, route in self.view.routes.items():
            fields = r.match(eth_type=MPLS, mpls_label=origin, in_port=route.port)
            yield r.Flow(LABELS, 1, fields, (r.DecTtl(), *outputs, *UNLABEL_AND_DELIVER))

    def report(self) -> dict[str, Any]:
        rows = [
            {"origin": {"node": origin}, "accepted_from": {"port": route.port}}
            for origin, route in self.view.routes.items()
        ]
        return {"tables": {"Reverse paths": rows}}


class FloodOptions(Options):
    ttl: int = Field(255, ge=2, le=255, description="A packet crosses one link fewer than this")


class FloodExplainer(Explainer):
    def header(self, labels: tuple[int, ...], eth_dst: int) -> Header:
        names = {address: name for name, address in self.facts.bfr_ids.items()}
        return Header(f"from {names.get(labels[0])}", labels)


class Flood(DistributedScheme):
    """Every switch passes a packet to all its neighbours, if it came by the shortest path."""

    options_type = FloodOptions
    machine = FloodMachine
    explainer = FloodExplainer
    any_family = True

    def carry(self, stream: Stream, egress: frozenset[int], now: float) -> r.Actions:
        return (*push_label(stream.group), r.Goto(ORIGIN)) if egress else ()
