"""The controller's small part in a scheme that the agents run among themselves."""

from collections.abc import Mapping
from typing import Any

from agents.switch.pipeline import ORIGIN
from agents.switch.rules import Actions, Goto
from agents.view import Neighbour, Route, View
from controller.schemes.base import Scheme, Stream


class DistributedScheme(Scheme):
    """Gives each agent its neighbours, unicast routes and members, and computes no tree."""

    uses_agents = True
    agents_need_members = True

    def carry(self, stream: Stream, egress: frozenset[int], now: float) -> Actions | None:
        return (Goto(ORIGIN),)

    def agent_options(self) -> Mapping[str, Any]:
        """The options as JSON. A subclass turns the node names among them into addresses."""
        return self.options.model_dump(mode="json")

    def view(self, dpid: int) -> View:
        switches, routing = self.network.switches, self.network.routing
        links = self.network.topology.links if self.network.topology else ()
        neighbours = {}
        for arc in routing.arcs[dpid]:
            index = routing.link_index.get((dpid, arc.port))
            other = switches[arc.neighbour]
            wavelengths = None if index is None else links[index].wavelengths
            neighbours[arc.port] = Neighbour(
                other.bfr_id, arc.remote_port, arc.cost, other.node.splitting, wavelengths
            )
        routes = {
            switches[other].bfr_id: Route(step.port, step.cost, step.hops)
            for other, step in routing.leaving(dpid).items()
        }
        own = switches[dpid]
        options = self.agent_options()
        outliner = self.network._outliner
        return View(
            self.name,
            own.bfr_id,
            options,
            own.node.splitting,
            neighbours,
            routes,
            outline=outliner.outline(dpid),
            delays_s={port: outliner.snapshot.delays_s[dpid, port] for port in neighbours},
        )
