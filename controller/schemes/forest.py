"""`--scheme forest`: the agents build light-forests. This only tells each whether it can split."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from agents.forest.machine import ForestMachine
from agents.forest.settings import Child, Cost, Form, Graft, Grow, Settings
from agents.view import View
from controller.network import Network, Switch
from controller.schemes.base import Options, Stream
from controller.schemes.distributed import DistributedScheme
from topologies.errors import InputError
from topologies.model import Topology
from topologies.names import fold

_ALL, _NONE = "all", "none"


class ForestOptions(Options):
    splitters: str | None = Field(
        None, description="N1,N2, all or none: the only nodes that can split light"
    )
    grow: Grow = Field(Settings.grow, description="indirect lets off-tree switches relay requests")
    form: Form = Field(Settings.form, description="simplified takes the first reply, not the best")
    child: Child = Field(Settings.child, description="which child an MI switch keeps")
    graft: Graft = Field(
        Settings.graft, description="a late member asks along the IP tree, or sends a grow request"
    )
    cost: Cost = Field(Settings.cost, description="what grow replies count: hops, or link costs")
    early_purge: bool = Field(
        Settings.early_purge, description="a purged MI switch purges before it has grown back"
    )
    hop_s: float = Field(
        Settings.hop_s, ge=0.0001, le=10, description="the time that timers allow for one hop"
    )
    tries: int = Field(
        Settings.tries, ge=1, le=10, description="requests before growing back through the parent"
    )
    flood_s: float = Field(
        Settings.flood_s, ge=0.1, le=3600, description="how long the flood waits for a neighbour"
    )
    idle_timeout_s: int = Field(
        Settings.idle_timeout_s, ge=1, le=0xFFFF, description="silence that ends a stream's forest"
    )
    seed: int = Field(Settings.seed, description="for the draw among children")

    @property
    def splitter_names(self) -> list[str]:
        """The nodes that `splitters` lists, if it lists any."""
        text = (self.splitters or "").strip()
        names = [] if text.lower() in (_ALL, _NONE) else text.split(",")
        return [name.strip() for name in names if name.strip()]

    def check(self, topology: Topology | None) -> None:
        if self.splitters is not None and not self.splitters.replace(",", "").strip():
            raise InputError("option splitters names no node; write N1,N2, all or none")
        if self.early_purge and self.child == "costliest":
            raise InputError(
                "option early_purge does not go with child=costliest, which chooses only once "
                "it has grown back; leave one of them out"
            )
        if topology is None:
            return
        try:
            for name in self.splitter_names:
                topology.node(name)
        except InputError as error:
            raise InputError(f"option splitters: {error}") from error


class Forest(DistributedScheme):
    """Agents build light-forests for switches that cannot split, by repair, purge and grow."""

    options_type = ForestOptions
    machine = ForestMachine
    any_family = keeps_history = True
    options: ForestOptions

    @classmethod
    def splitting_nodes(cls, options: Options, topology: Topology) -> set[str]:
        if not isinstance(options, ForestOptions) or options.splitters is None:
            return super().splitting_nodes(options, topology)
        if options.splitters.strip().lower() == _ALL:
            return set(topology.index)
        return {topology.node(name).name for name in options.splitter_names}

    def __init__(self, name: str, network: Network, options: Options) -> None:
        super().__init__(name, network, options)
        names, topology = self.options.splitter_names, network.topology
        self._splitters = {fold(topology.node(name).name if topology else name) for name in names}

    def agent_options(self) -> Mapping[str, Any]:
        return self.options.model_dump(exclude={"splitters"})

    def view(self, dpid: int) -> View:
        view, switches = super().view(dpid), self.network.switches
        neighbours = {
            arc.port: view.neighbours[arc.port]._replace(
                splitting=self._splits(switches[arc.neighbour])
            )
            for arc in self.network.routing.arcs[dpid]
        }
        return replace(view, splitting=self._splits(switches[dpid]), neighbours=neighbours)

    def describe(self, stream: Stream, egress: frozenset[int]) -> Mapping[str, Any]:
        switches = self.network.switches
        cut_off = egress - self.network.routing.toward(stream.dpid).keys()
        names = sorted(switches[dpid].name for dpid in cut_off if dpid in switches)
        summary = f"a light-forest, by {self.options.grow} grow"
        if names:
            source = switches[stream.dpid].name
            summary += f"; {', '.join(names)} cannot be reached from {source}: restore a link"
        return {"summary": summary, "unreachable": names}

    def _splits(self, switch: Switch) -> bool:
        given = self.options.splitters
        if given is None:
            return switch.node.splitting
        return given.strip().lower() == _ALL or fold(switch.name) in self._splitters
