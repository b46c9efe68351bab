"""One workload of joins, traffic and a cut, to run under each scheme."""

import statistics
from contextlib import suppress
from dataclasses import dataclass

import networkx as nx

from mcastlab.bench import instruments
from mcastlab.lab.api import Lab
from mcastlab.lab.counts import Counts
from mcastlab.lab.waiting import wait_until
from topologies.errors import RunError
from topologies.model import Topology

GROUP = "239.1.1.1"
PACKETS, SIZE = 100, 1000
PATIENCE_S = 10.0


@dataclass(frozen=True)
class Workload:
    source: str
    members: tuple[str, ...]
    cut: tuple[str, str] | None
    rate: float = 200.0


@dataclass(frozen=True)
class Outcome:
    scheme: str
    delivery: float  # the share of the packets that reached the members
    duplicates: int
    join_ms: float | None
    link_copies: float  # for each packet sent
    table_entries: int  # those that the group added
    control_messages: int  # from the first packet until the traffic is counted
    recovery_ms: float | None  # the most that a member lost, as time; none if one never recovered


def telling_cut(topology: Topology, source: str, members: list[str]) -> tuple[str, str] | None:
    """The first link on a shortest path to a member that the network can do without."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(topology.index)
    graph.add_weighted_edges_from((k.a, k.b, k.cost("weight")) for k in topology.links)
    needed = set(map(frozenset, nx.bridges(graph)))
    paths = nx.single_source_dijkstra_path(graph, source)
    links = (link for member in members for link in nx.utils.pairwise(paths.get(member, [])))
    return next((link for link in links if frozenset(link) not in needed), None)


def run(topology: Topology, scheme: str, workload: Workload) -> Outcome:
    source, rate = workload.source, workload.rate
    with Lab(topology, scheme) as lab:
        entries, messages = instruments.entries(lab), instruments.control_messages(lab)
        join_ms = []
        with lab.stream(source, GROUP, rate=rate) as stream:
            wait_until(lambda: stream.counts().sent > rate / 10, "the stream to run")
            lab.settle()
            for member in workload.members:
                with suppress(RunError):  # it shows in the delivery
                    join_ms.append(instruments.join_time_ms(lab, member, GROUP, PATIENCE_S / 2))
            lab.settle()
            stream.stop(patience_s=0.2)

        with instruments.open_tap(lab.client.visible_pids()[1]) as tap:
            counts = lab.send(source, GROUP, PACKETS, rate, SIZE)
            copies = instruments.frames_received(tap, SIZE) - counts.sent
        added = sum(instruments.entries(lab).values()) - sum(entries.values())
        messages = instruments.control_messages(lab) - messages
        served = [key for key, count in counts.hosts.items() if count.packets]
        after = _through_a_cut(lab, workload, served)

    gaps = [after.sent - after.hosts[key].packets for key in served] if after else []
    return Outcome(
        scheme,
        sum(count.packets for count in counts.hosts.values()) / (PACKETS * len(workload.members)),
        sum(count.duplicates for run in (counts, after) if run for count in run.hosts.values()),
        statistics.median(join_ms) if join_ms else None,
        copies / PACKETS,
        added,
        messages,
        max(gaps) / rate * 1000 if gaps else None,
    )


def _through_a_cut(lab: Lab, workload: Workload, served: list[str]) -> Counts | None:
    if workload.cut is None or not served:
        return None
    with lab.stream(workload.source, GROUP, rate=workload.rate) as stream:
        stream.wait_for(*served, packets=10)
        lab.cut(*workload.cut, wait=False)
        try:
            stream.wait_for(*served, packets=int(workload.rate / 2) + 1, timeout_s=PATIENCE_S)
        except RunError:
            return None
        return stream.stop(patience_s=0.2)
