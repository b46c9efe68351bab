"""`mcastlab simulate forest`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from mcastlab.cli.output import TopologyArgument, warn
from mcastlab.studies import values
from mcastlab.studies.extras import require
from mcastlab.studies.study import Sweep
from topologies.errors import InputError
from topologies.model import DEFAULT_KM, Metric, Topology

if TYPE_CHECKING:
    from agents.forest.settings import Settings as ProtocolSettings
    from mcastlab.studies.forest.instances import Population

DEFAULT_NETWORK = "sndlib/nobel-eu"
DEFAULT_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
SHARE_FOR_GROUP_SIZES = 0.25
DEFAULT_RECEIVERS = 10
_GROUP_SIZES = 5  # how many the sweep takes when the splitters are fixed


def _choice(option: str, text: str, choices: object) -> Any:
    """One of a `Literal`'s words."""
    first, *others = values.names(option, text, get_args(choices))
    if others:
        raise InputError(f"{option} is {text!r}; name just one")
    return first


def _largest_part(topology: Topology) -> Topology:
    if not topology.links:
        raise InputError(f"{topology.name} has no links, so no forest can grow; add one")
    kept = set(topology.components[0])
    if len(kept) < len(topology.nodes):
        warn(
            f"{topology.name} is not connected; the study uses its largest part, "
            f"{len(kept)} of {len(topology.nodes)} nodes"
        )
    return replace(
        topology,
        nodes=tuple(node for node in topology.nodes if node.name in kept),
        links=tuple(link for link in topology.links if link.a in kept),
    )


def _population(whole: Topology, placement: str, sources: str | None) -> "Population":
    from mcastlab.studies.forest.instances import Placement, Population

    network = _largest_part(whole)
    senders = set()
    for text in filter(None, map(str.strip, (sources or "").split(","))):
        try:
            senders.add(name := whole.node(text).name)
        except InputError as error:
            raise InputError(f"--sources: {error}") from None
        if name not in network.index:
            raise InputError(f"--sources: {name} is outside the largest part; leave it out")
    if sources is not None and not senders:
        raise InputError("--sources names no node; give one, or leave it out for every node")
    return Population(network, _choice("--placement", placement, Placement), tuple(sorted(senders)))


def _axes(population: "Population", shares: str | None, sizes: str | None) -> dict[str, list[Any]]:
    """By default the share varies, unless the group size does or the splitters are fixed."""
    nodes, name = population.topology.nodes, population.topology.name
    most = len(nodes) - 1
    receivers = [min(DEFAULT_RECEIVERS, most)]
    if sizes is not None:
        receivers = values.integers("--receivers", sizes, low=1)
    if max(receivers) > most:
        raise InputError(
            f"--receivers: a source in {name} reaches {most} other nodes, not {max(receivers)}; "
            f"use 1 to {most}"
        )
    if population.placement == "topology":
        if shares is not None:
            raise InputError("--placement topology fixes the splitters; leave out --splitter-share")
        share = [round(sum(node.splitting for node in nodes) / len(nodes), 4)]
    elif shares is not None:
        share = values.numbers("--splitter-share", shares, 0, 1)
    else:
        share = [SHARE_FOR_GROUP_SIZES] if receivers[1:] else list(DEFAULT_SHARES)
    if sizes is None and population.placement == "topology":
        steps = range(1, _GROUP_SIZES + 1)
        receivers = sorted({max(1, most * step // _GROUP_SIZES) for step in steps})
    return {"receivers": receivers, "splitter_share": share}


def _protocol(form: str | None, child: str | None, early_purge: bool) -> "ProtocolSettings":
    from agents.forest.settings import Child, Form, Settings

    return Settings(
        form=Settings.form if form is None else _choice("--form", form, Form),
        child=Settings.child if child is None else _choice("--child", child, Child),
        early_purge=early_purge,
    )


def _warn_of_guesses(population: "Population", metric: Metric) -> None:
    network = population.topology
    links = network.links
    if population.placement != "topology" and not all(node.splitting for node in network.nodes):
        warn(f"{network.name} says which nodes split; add --placement topology to keep to that")
    lengthless = sum(
        link.km is None and (metric == "km" or link.delay_ms is None) for link in links
    )
    weightless = sum(link.weight is None and metric == "weight" for link in links)
    for count, what, guess in (
        (lengthless, "length", f"{DEFAULT_KM:g} km"),
        (weightless, "weight", "1"),
    ):
        if count:
            warn(f"{network.name}: {count} of {len(links)} links have no {what}, and count {guess}")


def forest(
    topology: TopologyArgument = DEFAULT_NETWORK,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "--algorithm",
            "-a",
            metavar="LIST",
            help="Any of grow-direct, grow-indirect, reroute-to-source, reroute-to-any, "
            "member-first, member-only, ip-copy, lightpaths and exact.  [default: all but exact]",
        ),
    ] = None,
    splitter_share: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="The share of nodes that can split light: a list or START:STOP:STEP.  "
            "[default: 0:1:0.25, or 0.25 with several group sizes]",
        ),
    ] = None,
    receivers: Annotated[
        str | None,
        typer.Option(
            "--receivers",
            "--group-size",
            metavar="LIST",
            help="How many a group has.  [default: 10, or all other nodes]",
        ),
    ] = None,
    placement: Annotated[
        str,
        typer.Option(
            metavar="HOW",
            help="Where splitters go: random, degree (most links first) or topology (as it says).",
        ),
    ] = "random",
    sources: Annotated[
        str | None,
        typer.Option(metavar="N1,N2", help="Draw the source from these.  [default: any node]"),
    ] = None,
    metric: Annotated[
        str, typer.Option(metavar="hops|km|weight", help="The link cost that routes follow.")
    ] = "hops",
    form: Annotated[
        str | None,
        typer.Option(metavar="full|simplified", help="The grow protocol's form.  [default: full]"),
    ] = None,
    child: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="Which child a node that cannot split keeps in the grow schemes: splitter, "
            "random or costliest.  [default: splitter]",
        ),
    ] = None,
    early_purge: Annotated[
        bool, typer.Option("--early-purge", help="A purged node purges before it grows back.")
    ] = False,
    router_delay_ms: Annotated[
        float, typer.Option(metavar="MS", help="What each forwarding router adds to ip-copy.")
    ] = 0.1,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For the solver, on each exact forest.")
    ] = 60.0,
    instances: Annotated[
        int, typer.Option(metavar="N", help="Random sessions a point, the same for each.")
    ] = 100,
    precision: Annotated[
        float, typer.Option(metavar="SHARE", help="Mark a point with a wider 95% interval.")
    ] = 0.2,
) -> Sweep[Any]:
    """Channel-links, wavelengths, delay and signalling when only some nodes can split light."""
    require("simulate forest", "scipy")
    from mcastlab.cli.topology import load_with_warnings
    from mcastlab.studies.forest import algorithms
    from mcastlab.studies.forest.study import Settings, study_for

    chosen = list(algorithms.DEFAULT_ALGORITHMS)
    if algorithm is not None:
        chosen = values.names("--algorithm", algorithm, algorithms.ALGORITHMS)
    for option, value, sound, cure in (
        ("--instances", instances, 1 <= instances <= 10**9, "1 to 1,000,000,000"),
        ("--router-delay-ms", router_delay_ms, 0 <= router_delay_ms <= 1000, "0 to 1,000"),
        ("--time-limit", time_limit, 0 < time_limit <= 86_400, "more than 0, up to 86,400"),
        ("--precision", precision, 0 < precision < 1, "a share between 0 and 1, such as 0.1"),
    ):
        if not sound:
            raise InputError(f"{option} is {value}; use {cure}")
    protocol = _protocol(form, child, early_purge)
    varied = protocol != type(protocol)()
    grows = not algorithms.GROW_SCHEMES.keys().isdisjoint(chosen)
    if varied and not grows:
        raise InputError(
            "--form, --child and --early-purge change only the grow schemes; "
            "add grow-direct or grow-indirect to --algorithm"
        )
    cost: Metric = _choice("--metric", metric, Metric)
    population = _population(load_with_warnings(topology), placement, sources)
    axes = {"algorithm": chosen} | _axes(population, splitter_share, receivers)
    _warn_of_guesses(population, cost)

    routing = algorithms.Routing(cost, time_limit, protocol if varied else None)
    parameters = {
        "topology": topology,
        "placement": population.placement,
        "sources": list(population.sources) or None,
        "metric": cost,
        "form": protocol.form if grows else None,
        "child": protocol.child if grows else None,
        "early_purge": early_purge if grows else None,
        "router_delay_ms": router_delay_ms if algorithms.IP_COPY in chosen else None,
        "time_limit_s": time_limit if algorithms.EXACT in chosen else None,
        "instances": instances,
        "precision": precision,
    }
    settings = Settings(population, routing, instances, router_delay_ms, precision)
    return Sweep(study_for(axes), settings, axes, parameters)
