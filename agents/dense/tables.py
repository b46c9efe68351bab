"""A node's BFT, MFT and PIT, as `mcastlab show labels` prints them."""

from collections import Counter
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from agents.dense.ingress import IngressStream
from agents.dense.messages import Kind, Tree, X
from agents.switch.frames import ip_text

if TYPE_CHECKING:
    from agents.dense.machine import DenseMachine


class Waiting(StrEnum):
    """Why a stream is in the table Pending."""

    REQUESTING = "requesting"
    RELEASING = "releasing"
    NO_LABEL = "no label is free; raise the option labels"
    NO_BLAC = "no answer from a BLAC"


def report(machine: "DenseMachine", now: float) -> dict[str, Any]:
    blac, pruning, ingress = machine.election.blac, machine.pruning, machine.ingress
    tables: dict[str, list[dict[str, Any]]] = {"BFT": [], "MFT": [], "PIT": []}
    if blac:
        route = machine.view.routes.get(blac)
        port = _port(route.port if route else None)
        tables["BFT"].append({"label": X, "source": "BLAC", "origin": {"node": blac}, "in": port})
    for label, tree in sorted(machine.bindings.trees.items()):
        branch = pruning.branches[tree]
        row = {"label": label, **_names(tree)}
        way_in = {"origin": {"node": tree.origin}, "in": _port(branch.upstream)}
        if tree.is_broadcast:
            tables["BFT"].append({"label": label, "source": row["source"], **way_in})
            continue
        outputs = [_port(port) for port in pruning.outputs(tree)]
        tables["MFT"].append({**row, **way_in, "out": outputs, "member": pruning.has_member(tree)})
        tables["PIT"] += (
            {**row, "pruned": _port(port), "expires_in_s": round(max(0.0, until - now))}
            for port, until in sorted(branch.pruned.items())
        )
    waiting = [
        {**_names(tree), "state": _state(stream), "held": len(stream.held)}
        for tree, stream in ingress.streams.items()
        if not stream.label
    ] + [{**_names(tree), "state": Waiting.RELEASING, "held": 0} for tree, _ in ingress.releasing()]
    return {
        "tables": tables | ({"Pending": waiting} if waiting else {}),
        "messages": {"sent": _by_name(machine.sent), "received": _by_name(machine.received)},
        "blac": {"node": blac} if blac else None,
        "role": ("taking over" if machine.blac.taking_over else "BLAC") if machine.blac else "LSR",
        "labels_in_use": len(machine.bindings.trees),
        "packets_held": ingress.held,
        **machine.counts,
    }


def _names(tree: Tree) -> dict[str, str]:
    return {"source": ip_text(tree.source), "group": ip_text(tree.group)}


def _port(number: int | None) -> dict[str, int] | None:
    return None if number is None else {"port": number}


def _state(stream: IngressStream) -> Waiting:
    if stream.refused:
        return Waiting.NO_LABEL
    return Waiting.NO_BLAC if stream.blocked else Waiting.REQUESTING


def _by_name(counts: Counter[Kind]) -> dict[str, int]:
    return {kind.name.lower(): count for kind, count in sorted(counts.items())}
