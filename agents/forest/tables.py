"""A switch's streams as tables, for `mcastlab show labels`."""

from collections.abc import Iterable
from typing import Any

from agents.forest.cache import Channel
from agents.forest.messages import Kind
from agents.forest.stream import ForestStream
from agents.switch.frames import ip_text

CACHE, MODES, PRUNES = "Forwarding cache", "Groups", "PIT"


def describe(streams: Iterable[ForestStream]) -> dict[str, list[dict[str, Any]]]:
    """The cache has the columns of the paper's Figure 7, and `drop`."""
    tables: dict[str, list[dict[str, Any]]] = {CACHE: [], MODES: [], PRUNES: []}
    for stream in sorted(streams, key=lambda stream: stream.tree[::-1]):
        if not (stream.on_tree or stream.cache.rows):
            continue
        names = {"source": ip_text(stream.tree.source), "group": ip_text(stream.tree.group)}
        tables[MODES].append(
            {
                **names,
                "origin": {"node": stream.tree.origin},
                "mode": "labels" if stream.labelled else "IP",
                "state": stream.state.name,
                "member": stream.node.pruning.has_member(stream.tree),
                "ip_input": _port(stream.upstream),
                "ip_outputs": [_port(port) for port in sorted(stream.children)],
            }
        )
        pruned = sorted(port for port, kind in stream.heard.items() if kind == Kind.PRUNE)
        tables[PRUNES] += ({**names, "pruned": _port(port)} for port in pruned)
        for row in stream.cache.attached():
            tables[CACHE] += (
                {
                    **names,
                    "input": _port(row.feed.port),
                    "output": _port(output.port),
                    "incoming_label": row.feed.label or None,
                    "outgoing_label": output.label or None,
                    "drop": row.drop,
                }
                for output in sorted(row.outputs) or [Channel(0, 0)] * row.drop
            )
    return tables


def _port(number: int | None) -> dict[str, int] | None:
    return {"port": number} if number else None
