"""Draws the trees of `mcastlab tree` on their network, above the spectrum that they hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from math import hypot
from pathlib import Path
from typing import Any

from mcastlab.plots.saving import saved_figure
from topologies.model import Topology

Entry = Mapping[str, Any]  # one tree of the command's JSON
MOST_NAMES = 60
ALL_NAMED_UP_TO = 30  # nodes; beyond it only those on a tree are named
MOST_ROWS = 60
MOST_KEYS = 12
MOST_LAID_OUT = 400


def plot_trees(topology: Topology, entries: Sequence[Entry], title: str, path: Path) -> None:
    fibres = dict.fromkeys(_fibre(x) for entry in entries for x in entry["links"] if "low_ghz" in x)
    rows = list(fibres)[:MOST_ROWS]
    heights = [6.0, 0.9 + 0.24 * len(rows)] if rows else [6.0]
    with saved_figure(path, (9, sum(heights))) as figure:
        panels = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        figure.suptitle(title)
        _draw_network(panels[0], topology, entries)
        if rows:
            _draw_spectrum(panels[1], rows, entries)
            shown = f" (first {len(rows)} of {len(fibres)})" if len(fibres) > len(rows) else ""
            panels[1].set_title(f"Spectrum on each fibre direction{shown}", fontsize=10)


def _fibre(link: Entry) -> tuple[int, str, str]:
    return link["link"], link["from"], link["to"]


def _positions(topology: Topology, entries: Sequence[Entry]) -> dict[str, Any]:
    """Coordinates where most nodes have them, and else a layout. A huge network shows its trees."""
    known = {node.name: node.position for node in topology.nodes if node.position}
    if len(set(known.values())) > len(topology.nodes) / 2:
        for link in topology.links * 5:
            for here, there in ((link.a, link.b), (link.b, link.a)):
                if here in known:
                    known.setdefault(there, known[here])
        if all(link["to"] in known for entry in entries for link in entry["links"]):
            return known
    import networkx as nx

    graph: Any = nx.Graph((x["from"], x["to"]) for entry in entries for x in entry["links"])
    if len(topology.nodes) <= MOST_LAID_OUT:
        graph.add_edges_from((link.a, link.b) for link in topology.links)
    try:
        if len(graph) <= MOST_LAID_OUT and graph and nx.is_connected(graph):
            return dict(nx.kamada_kawai_layout(graph))
        return dict(nx.spring_layout(graph, seed=0))
    except ImportError:  # these layouts need SciPy
        return dict(nx.circular_layout(graph))


def _draw_network(axes: Any, topology: Topology, entries: Sequence[Entry]) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    at = _positions(topology, entries)
    lines = [(at[x.a], at[x.b]) for x in topology.links if x.a in at and x.b in at]
    axes.add_collection(LineCollection(lines, colors="0.8", linewidths=1, zorder=1))
    drawn: Counter[tuple[str, str]] = Counter()
    for number, entry in enumerate(entries):
        colour = f"C{number % 10}"
        for link in entry["links"]:
            ends = link["from"], link["to"]
            drawn[ends] += 1
            start, end = at[ends[0]], at[ends[1]]
            if hypot(end[0] - start[0], end[1] - start[1]):
                bend = f"arc3,rad={min(0.6, 0.12 * drawn[ends] - 0.06)}"
                arc = partial(FancyArrowPatch, start, end, connectionstyle=bend, color=colour)
                style = ":" if link.get("narrow") else "-"
                axes.add_patch(arc(arrowstyle="-", linewidth=1.8, linestyle=style, shrinkB=8))
                # A head that shared a dotted line's style would be ragged.
                axes.add_patch(arc(arrowstyle="-|>", linewidth=0, mutation_scale=18, shrinkB=4))
        if number < MOST_KEYS:
            axes.plot([], [], color=colour, label=_caption(entry))
    if any(link.get("narrow") for entry in entries for link in entry["links"]):
        axes.plot([], [], ":", color="0.3", label="narrow filter")
    role = {name: "receiver" for entry in entries for name in entry["receivers"]}
    role |= {entry["source"]: "source" for entry in entries}
    for kind, face in (("source", "gold"), ("receiver", "black"), (None, "white")):
        for splitting, marker in ((True, "o"), (False, "s")):
            names = [x.name for x in topology.nodes if x.splitting == splitting and x.name in at]
            if points := [at[name] for name in names if role.get(name) == kind]:
                label = ", ".join(filter(None, (kind, None if splitting else "cannot split")))
                size = 60 if kind or len(at) <= MOST_NAMES else 8
                x, y = zip(*points, strict=True)
                axes.scatter(x, y, size, face, marker=marker, ec="0.2", zorder=3, label=label)
    on_a_tree = dict.fromkeys([*role, *(to for _, to in drawn)])
    named = at if len(at) <= ALL_NAMED_UP_TO else role if len(on_a_tree) > MOST_NAMES else on_a_tree
    for name in [name for name in named if name in at][:MOST_NAMES]:
        axes.annotate(name, at[name], xytext=(6, 6), textcoords="offset points", fontsize=9)
    axes.margins(0.08)
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9)


def _caption(entry: Entry) -> str:
    names = entry["receivers"]
    to = ", ".join(names) if len(", ".join(names)) <= 24 else f"{len(names)} receivers"
    detail = "blocked" if "blocked" in entry else entry.get("modulation", f"cost {entry['cost']:g}")
    return f"{entry['source']} → {to}: {detail}"


def _draw_spectrum(axes: Any, rows: list[tuple[int, str, str]], entries: Sequence[Entry]) -> None:
    row_of = {fibre: row for row, fibre in enumerate(rows)}
    slots = [
        (number, link)
        for number, entry in enumerate(entries)
        for link in entry["links"]
        if _fibre(link) in row_of
    ]
    low_ghz = min(link["low_ghz"] for _, link in slots)
    extent_ghz = max(link["high_ghz"] for _, link in slots) - low_ghz
    for number, link in slots:
        row, width_ghz = row_of[_fibre(link)], link["high_ghz"] - link["low_ghz"]
        left = link["low_ghz"] - low_ghz
        axes.barh(row, width_ghz, 0.8, left, color=f"C{number % 10}", ec="white")
        if width_ghz > extent_ghz / 20:
            middle = left + width_ghz / 2
            axes.text(middle, row, f"{width_ghz:g}", ha="center", va="center", c="white", size=8)
    axes.set_yticks(range(len(rows)), [f"{tail} → {head}" for _, tail, head in rows], fontsize=8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    if extent_ghz <= 200:
        axes.set_xticks([12.5 * step for step in range(int(extent_ghz / 12.5) + 1)])
    axes.set_xlabel(f"GHz above {low_ghz / 1000:.10g} THz")
