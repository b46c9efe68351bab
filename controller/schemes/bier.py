"""BIER as in the paper: the controller gives agents their BIFTs, and the ingress a BitString."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field

from agents.bier import bift
from agents.bier.machine import IDLE_TIMEOUT_S
from agents.bier.messages import headers
from agents.bier.rules import impose
from agents.switch.rules import Actions
from agents.view import View
from controller.optical.options import PacketOverOpticalOptions
from controller.schemes.base import Options, Scheme, Stream


class BierOptions(PacketOverOpticalOptions):
    idle_timeout_s: int = Field(
        IDLE_TIMEOUT_S, ge=1, le=0xFFFF, description="How long an unused BitString's entries stay"
    )


class Bier(Scheme):
    options_type: ClassVar[type[Options]] = BierOptions
    uses_agents = True

    def carry(self, stream: Stream, egress: frozenset[int], now: float) -> Actions | None:
        return impose(self.bfr_ids(egress))

    def view(self, dpid: int) -> View:
        bfr_id = self.network.switches[dpid].bfr_id
        options = self.options.model_dump(include={"idle_timeout_s"})
        return View(self.name, bfr_id, options, bift=self.bift(dpid))

    def describe(self, stream: Stream, egress: frozenset[int]) -> Mapping[str, Any]:
        sent = headers(self.bfr_ids(egress))
        return {
            "bitstrings": [{"set": set_id, "bitstring": bits} for set_id, bits in sent],
            "summary": ", ".join(f"set {set_id}: {bits:b} ({bits})" for set_id, bits in sent),
        }

    def report(self) -> Mapping[str, Any]:
        known = self.network.switches
        return {
            "bift": {known[d].name: self.bift(d) for d in self.network.routing.arcs if d in known}
        }

    def bfr_ids(self, dpids: frozenset[int]) -> list[int]:
        return [self.network.switches[dpid].bfr_id for dpid in dpids]

    def bift(self, dpid: int) -> tuple[bift.BiftEntry, ...]:
        switches = self.network.switches
        return bift.build(
            {
                switches[other].bfr_id: (switches[step.neighbour].bfr_id, step.port)
                for other, step in self.network.routing.leaving(dpid).items()
                if other in switches and step.neighbour in switches
            }
        )
