"""`--scheme dense`: the agents flood and prune, on labels that one of them assigns."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from agents.dense.machine import DenseMachine
from agents.dense.messages import LABELS, Y, Z
from agents.dense.rules import RPF, STRAYS
from agents.dense.settings import Discovery, Settings
from agents.dense.tables import Waiting
from controller.network import Network
from controller.schemes.base import Options
from controller.schemes.distributed import DistributedScheme
from controller.schemes.explain import Explainer, Header
from topologies.errors import InputError
from topologies.model import Topology
from topologies.names import fold

_DEFAULT = Settings()
_DAY_S = 86_400
# Every agent hears every beacon, so beyond this many nodes these defaults grow with the network.
SMALL_NETWORK = 25
_SCALED = ("refresh_s", "takeover_s", "hold_s")


def _node_name(topology: Topology, option: str, text: str) -> str:
    try:
        return topology.node(text).name
    except InputError as error:
        raise InputError(f"option {option}: {error}") from error


class DenseOptions(Options):
    discovery: Discovery | None = Field(
        None, description="how the BLAC is found; configured if blac is given, otherwise elected"
    )
    blac: str | None = Field(None, description="the BLAC or, in an election, a sure candidate")
    opt_out: tuple[str, ...] = Field((), description="nodes that do not stand for election")
    ethertype: Literal["0x8847", "0x8848"] = Field(
        "0x8847", description="0x8848 marks data in place of the reserved labels Y and Z"
    )
    labels: int = Field(_DEFAULT.labels, ge=1, le=len(LABELS), description="the pool's size")
    refresh_s: float = Field(
        _DEFAULT.refresh_s, ge=0.05, le=_DAY_S, description="time between the BLAC's beacons"
    )
    timeout_refreshes: float = Field(
        _DEFAULT.timeout_refreshes, gt=1, le=1000, description="silent refreshes that end a BLAC"
    )
    takeover_s: float = Field(
        _DEFAULT.takeover_s, ge=0.03, le=60, description="how long a new BLAC only takes claims"
    )
    reply_delay_s: float = Field(
        _DEFAULT.reply_delay_s, ge=0, le=10, description="how long replies wait to be combined"
    )
    prune_lifetime_s: float = Field(
        _DEFAULT.prune_lifetime_s, ge=0.1, le=_DAY_S, description="time until flooding resumes"
    )
    idle_timeout_s: int = Field(
        _DEFAULT.idle_timeout_s, ge=1, le=0xFFFF, description="silence that releases a label"
    )
    hold_s: float = Field(
        _DEFAULT.hold_s, gt=0, le=60, description="how long packets wait for a label"
    )
    hold_packets: int = Field(
        _DEFAULT.hold_packets, ge=1, le=65_536, description="packets held for each host port"
    )

    @field_validator("opt_out", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        if isinstance(value, str):
            return [name.strip() for name in value.split(",") if name.strip()]
        return value

    @field_validator("ethertype", mode="before")
    @classmethod
    def _as_hex(cls, value: object) -> object:
        text = str(value).lower()
        for number in (0x8847, 0x8848):
            if text in (str(number), f"{number:x}", hex(number)):
                return hex(number)
        return value

    @property
    def way(self) -> Discovery:
        return self.discovery or ("elected" if self.blac is None else "configured")

    def check(self, topology: Topology | None) -> None:
        if self.way != "elected" and self.blac is None:
            raise InputError(f"discovery={self.way} needs a BLAC; add --option blac=NODE")
        if self.way != "elected" and self.opt_out:
            raise InputError("opt_out applies only to an election; add --option discovery=elected")
        if topology is None:
            return
        opted_out = {_node_name(topology, "opt_out", name) for name in self.opt_out}
        if self.blac is not None:
            _node_name(topology, "blac", self.blac)
        elif len(opted_out) == len(topology.nodes):
            raise InputError(
                "opt_out names every node, so none could be the BLAC; leave one out, "
                "or add --option discovery=elected --option blac=NODE"
            )


class _Explainer(Explainer):
    def header(self, labels: tuple[int, ...], eth_dst: int) -> Header:
        outer = ({Y: "Y", Z: "Z"}.get(label, label) for label in labels[:-1])
        return Header("label " + "/".join(map(str, (*outer, labels[-1]))), labels)

    def expected_drop(self, table: int) -> str | None:
        return "it fails the RPF check" if table in (RPF, STRAYS) else None

    def blocked(self, ingress: str, node: str) -> str | None:
        states = (row["state"] for row in self.facts.rows(ingress, "Pending"))
        return next((s for s in states if s not in (Waiting.REQUESTING, Waiting.RELEASING)), None)


class Dense(DistributedScheme):
    """Agents flood a stream and prune it back, on labels that one of them assigns."""

    options_type = DenseOptions
    machine = DenseMachine
    explainer = _Explainer
    any_family = keeps_history = True
    options: DenseOptions

    def __init__(self, name: str, network: Network, options: Options) -> None:
        super().__init__(name, network, options)
        self.carries_broadcast = True

    def agent_options(self) -> Mapping[str, Any]:
        options, topology = self.options, self.network.topology
        scale = max(1.0, len(topology.nodes) / SMALL_NETWORK) if topology else 1.0
        unset = (key for key in _SCALED if key not in options.model_fields_set)
        return options.model_dump(mode="json") | {
            **{key: getattr(options, key) * scale for key in unset},
            "discovery": options.way,
            "blac": None if options.blac is None else self._address(options.blac),
            "opt_out": sorted(filter(None, map(self._address, options.opt_out))),
            "ethertype": int(options.ethertype, 16),
        }

    def _address(self, name: str) -> int | None:
        """Without a topology, a node is known only once its switch has connected."""
        if topology := self.network.topology:
            return topology.bfr_ids[topology.node(name).name]
        switches = self.network.switches.values()
        return next((s.bfr_id for s in switches if fold(s.name) == fold(name)), None)
