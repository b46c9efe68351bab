"""`mcastlab simulate deflection`."""

import dataclasses
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcastlab.cli.output import JsonFlag, TopologyArgument, print_json, print_table, say
from mcastlab.studies import values
from mcastlab.studies.deflection.rules import Admission, Branching, Contention, Rules, Scheme, Ties
from mcastlab.studies.extras import require
from mcastlab.studies.study import Sweep
from topologies.errors import InputError

if TYPE_CHECKING:
    from mcastlab.studies.deflection.tree import Tree

PAPER_NETWORK = "msn:10x10"


class Engine(StrEnum):
    KERNEL = "kernel"
    MODEL = "model"


TreeOption = Annotated[
    str | None,
    typer.Option(
        "--tree",
        metavar="TREE",
        help="Paths such as 1-2-3,1-11, or SOURCE:R1,R2 for shortest paths.  "
        "[default: the paper's Figure 2 where it fits]",
    ),
]
ReceiversOption = Annotated[
    str | None,
    typer.Option(metavar="N1,N2|all", help="Inner nodes of the tree that receive, as leaves do."),
]
TiesOption = Annotated[
    Ties, typer.Option(help="Which of several shortest ports an address names first.")
]
PriorityOption = Annotated[
    bool, typer.Option(help="A packet with one shortest port beats one that does not care.")
]
PreferencesOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Deflection preference fields of a node.  [default: all]"),
]


def _tree(topology: str, text: str | None, receivers: str | None, ties: Ties) -> "Tree":
    from mcastlab.cli.topology import load_with_warnings
    from mcastlab.studies.deflection.tree import parse

    return parse(load_with_warnings(topology), text, receivers, ties)


def _check_length(slots: int | None, max_slots: int | None, batch: int, precision: float) -> None:
    for option, value, least in (
        ("--slots", slots, 2),
        ("--max-slots", max_slots, 2),
        ("--batch-slots", batch, 1),
    ):
        if value is not None and not least <= value <= 10**15:
            raise InputError(f"{option} is {value}; use {least} to 10^15")
    if slots is not None and max_slots is not None:
        raise InputError("--slots fixes the length and --max-slots bounds it; give one of them")
    if not 0 < precision < 1:
        raise InputError(f"--precision is {precision:g}; use a share between 0 and 1, such as 0.01")


def deflection(
    topology: TopologyArgument = PAPER_NETWORK,
    scheme: Annotated[
        str, typer.Option(metavar="LIST", help="Any of brn, bdn and hybrid.")
    ] = "brn,bdn,hybrid",
    multicast_load: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="The chance of a new multicast packet in a slot: a list or START:STOP:STEP.",
        ),
    ] = "0.1:0.9:0.1",
    unicast_load: Annotated[
        str, typer.Option(metavar="LIST", help="The same for unicast, at each node.")
    ] = "0.1",
    tree: TreeOption = None,
    receivers: ReceiversOption = None,
    slots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Slots a point.  [default: until it converges]"),
    ] = None,
    max_slots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Give up on converging here.  [default: 10000000]"),
    ] = None,
    batch_slots: Annotated[
        int, typer.Option(metavar="N", help="Slots a batch; the first batch is dropped.")
    ] = 10_000,
    precision: Annotated[
        float, typer.Option(metavar="SHARE", help="The 95% interval to reach, over the mean.")
    ] = 0.01,
    admission: Annotated[
        Admission,
        typer.Option(
            help="The free links that a new packet needs: its tree links for multicast and any "
            "for unicast, any for both, or the primary ones for both."
        ),
    ] = Admission.TREE,
    contention: Annotated[
        Contention, typer.Option(help="Who wins a port when the priority bits are equal.")
    ] = Contention.RANDOM,
    branching: Annotated[
        Branching, typer.Option(help="What a packet at a branch does when its ports are wanted.")
    ] = Branching.YIELD,
    ties: TiesOption = Ties.FIRST,
    priority_bits: PriorityOption = True,
    preferences: PreferencesOption = None,
    engine: Annotated[
        Engine, typer.Option(help="The compiled kernel, or the slow model with real headers.")
    ] = Engine.KERNEL,
) -> Sweep[Any]:
    """Multicast throughput and delay in a deflection-routed network."""
    axes: dict[str, list[Any]] = {
        "scheme": values.names("--scheme", scheme, Scheme),
        "unicast_load": values.numbers("--unicast-load", unicast_load, 0, 1),
        "multicast_load": values.numbers("--multicast-load", multicast_load, 0, 1),
    }
    _check_length(slots, max_slots, batch_slots, precision)
    rules = Rules(admission, contention, branching, priority_bits, preferences)
    require("simulate deflection", "numba", "scipy")
    chosen = _tree(topology, tree, receivers, ties)

    from mcastlab.studies.deflection.study import MAX_SLOTS, STUDY, Settings
    from mcastlab.studies.statistics import Stopping

    stopping = Stopping(batch_slots, slots or max_slots or MAX_SLOTS, precision, fixed=bool(slots))
    parameters = {
        "topology": topology,
        "tree": str(chosen),
        "receivers": [chosen.network.nodes[node] for node in chosen.receivers],
        **dataclasses.asdict(rules),
        "ties": ties,
        "slots": slots,
        "max_slots": None if slots else stopping.limit,
        "batch_slots": next(stopping.batches()),
        "precision": precision,
    }
    return Sweep(STUDY, Settings(chosen, rules, stopping, engine is Engine.MODEL), axes, parameters)


def deflection_header(
    topology: TopologyArgument = PAPER_NETWORK,
    scheme: Annotated[Scheme, typer.Option(help="The scheme whose header to show.")] = Scheme.BRN,
    tree: TreeOption = None,
    receivers: ReceiversOption = None,
    ties: TiesOption = Ties.FIRST,
    priority_bits: PriorityOption = True,
    preferences: PreferencesOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the self-routing header of a new multicast packet, bit for bit."""
    require("simulate deflection-header", "scipy")
    from mcastlab.studies.deflection.header import Header

    rules = Rules(priority_bits=priority_bits, preferences=preferences)
    chosen = _tree(topology, tree, receivers, ties)
    header, names = Header.for_tree(chosen, scheme, rules), chosen.network.nodes
    parts = {"unicast": header.unicast, "detour": header.detour, "multicast": header.multicast}
    fields = [
        {"node": name, "ports": [names[head] for head in chosen.network.ports[node]]}
        | {part: str(address[node]) for part, address in parts.items() if address}
        for node, name in enumerate(names)
    ]
    type_bits = "".join(map(str, header.type_bits))
    if as_json:
        print_json({"bits": header.bits(), "type_bits": type_bits, "fields": fields})
        return
    title = f"{len(header.bits())} bits; type bits: {type_bits or 'none'}"
    print_table(title, [key.title() for key in fields[0]], ([*each.values()] for each in fields))
    say("A field is: copy bit (multicast only), primary bits, preference fields, priority bit.")
