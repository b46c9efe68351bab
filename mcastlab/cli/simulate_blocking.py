"""`mcastlab simulate blocking`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcastlab.cli.output import TopologyArgument, warn
from mcastlab.studies import values
from mcastlab.studies.extras import require
from mcastlab.studies.study import Sweep
from topologies.errors import InputError

if TYPE_CHECKING:
    from controller.optical.equipment import Equipment
    from mcastlab.studies.blocking.study import Length, Settings
    from topologies.model import Topology

DEFAULT_NETWORK = "sndlib/nobel-us"
DEFAULT_RECEIVERS = 4
# A run's length grows with the load that fills the network, so the whole C band takes many minutes.
DEFAULT_BAND_GHZ = 1200.0
LOADS_ERLANG = (0.001, 100_000)
_LASTING = {
    "signal": "for signal; use shorter links, or more robust modes in --equipment",
    "unreachable": "as no fibre leads to a receiver; join the network's parts",
    "spectrum": "for spectrum; raise --band-ghz or lower --bit-rate",
}


def _within(option: str, value: float | None, low: float, high: float, unit: str = "") -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{option} is {value}; use {low:,} to {high:,}{unit}")


def _length(
    requests: int | None, most: int | None, warm_up: float, precision: float, tolerance: float
) -> "Length":
    from mcastlab.studies.blocking.study import Length

    _within("--requests", requests, 1, 10**12)
    _within("--max-requests", most, 1, 10**12)
    if requests and most:
        raise InputError("--requests fixes the length and --max-requests bounds it; give only one")
    _within("--warm-up", warm_up, 0, 1000, " mean holding times")
    _within("--tolerance", tolerance, 0, 1)
    if not 0 < precision < 1:
        raise InputError(f"--precision is {precision:g}; use a share between 0 and 1, such as 0.1")
    return Length(requests or most, bool(requests), warm_up, precision, tolerance)


def _equipment(path: Path | None, band_ghz: float | None, topology: "Topology") -> "Equipment":
    from controller.optical.equipment import HIGHEST_GHZ
    from controller.optical.equipment_file import load_equipment
    from controller.optical.spectrum import Spectrum

    equipment = load_equipment(path)
    if band_ghz is None:
        if path or any(link.wavelengths for link in topology.links):
            return equipment
        band_ghz = DEFAULT_BAND_GHZ
    low = equipment.band_ghz[0]
    _within("--band-ghz", band_ghz, 12.5, HIGHEST_GHZ - low, " GHz of width")
    equipment = dataclasses.replace(equipment, band_ghz=(low, low + band_ghz))
    try:
        Spectrum(equipment, ())
    except InputError as error:
        raise InputError(f"--band-ghz: {error}") from None
    return equipment


def _mix(text: str, equipment: "Equipment") -> tuple[tuple[float, float], ...]:
    """Bit rates and their weights, from `100,400` or `100=3,400=1`."""
    weights: dict[float, float] = {}
    for item in filter(str.strip, text.split(",")):
        rate_text, equals, weight_text = item.partition("=")
        try:
            rate, weight = float(rate_text), float(weight_text) if equals else 1.0
        except ValueError:
            raise InputError(
                f"--bit-rate: cannot read {item!r}; write Gb/s as 100, or a mix as 100=3,400=1"
            ) from None
        _within(f"--bit-rate: the weight of {rate:g}", weight, 0.000_1, 10**9)
        try:
            equipment.modes_for(rate)
        except InputError as error:
            raise InputError(f"--bit-rate: {error}") from None
        weights[rate] = weights.get(rate, 0) + weight
    if not weights:
        raise InputError("--bit-rate is empty; give a rate in Gb/s, such as 100")
    return tuple(sorted(weights.items()))


def _sources(text: str | None, topology: "Topology") -> tuple[str, ...]:
    if text is None:
        return ()
    try:
        chosen = {topology.node(each.strip()).name for each in text.split(",") if each.strip()}
    except InputError as error:
        raise InputError(f"--sources: {error}") from None
    if not chosen:
        raise InputError("--sources is empty; name a node, or leave it out for every node")
    return tuple(name for name in topology.index if name in chosen)


def _group_sizes(text: str | None, topology: "Topology") -> list[int]:
    if not topology.links:
        raise InputError(f"{topology.name} has no links, so nothing can be served; add one")
    most = len(topology.nodes) - 1
    if text is None:
        return [min(DEFAULT_RECEIVERS, most)]
    sizes = values.integers("--receivers", text, low=1)
    if max(sizes) > most:
        raise InputError(
            f"--receivers: {max(sizes)} is too many for the {most + 1} nodes of {topology.name}, "
            f"one of which is the source; use 1 to {most}"
        )
    return sizes


def _warn_of_floor(settings: "Settings", receivers: int) -> bool:
    """Whether some requests are blocked at any load."""
    from mcastlab.studies.blocking.survey import refused_when_empty

    shares = refused_when_empty(settings.network, settings.traffic, receivers)
    for cause, share in shares.items():
        which = f"about {max(share, 0.01):.0%} of {receivers}-receiver requests"
        warn(f"{which} are blocked at any load, {_LASTING[cause]}")
    return bool(shares)


def blocking(
    topology: TopologyArgument = DEFAULT_NETWORK,
    algorithm: Annotated[
        str,
        typer.Option(
            "--algorithm",
            "-a",
            metavar="LIST",
            help="Any of embt, mbt, spt (shortest paths) and lightpaths (one for each receiver).",
        ),
    ] = "embt,mbt,spt,lightpaths",
    load: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Erlang offered to the whole network: a list or START:STOP:STEP.  "
            "[default: seven loads, around what fills it]",
        ),
    ] = None,
    receivers: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="How many a request has.  [default: 4, or all others]"),
    ] = None,
    sources: Annotated[
        str | None,
        typer.Option(metavar="N1,N2", help="The nodes that send.  [default: every node]"),
    ] = None,
    bit_rate: Annotated[
        str, typer.Option(metavar="MIX", help="Gb/s, or a mix such as 100,400 or 100=3,400=1.")
    ] = "100",
    equipment: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Modes, band, margins and losses, in YAML.")
    ] = None,
    band_ghz: Annotated[
        float | None,
        typer.Option(
            metavar="WIDTH",
            help="A narrower band runs faster; the C band is 4800.  [default: 1200, or the "
            "whole band with --equipment or links that state wavelengths]",
        ),
    ] = None,
    effort: Annotated[int, typer.Option(metavar="N", help="How long mbt and embt search.")] = 1,
    lightpath_algorithm: Annotated[
        str, typer.Option(metavar="mbt|embt|spt", help="What places each of the lightpaths.")
    ] = "mbt",
    requests: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Requests a point, after the warm-up.  [default: until it converges]"
        ),
    ] = None,
    max_requests: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Give up on converging here.  [default: 50000, or ten batches]"
        ),
    ] = None,
    warm_up: Annotated[
        float, typer.Option(metavar="TIME", help="Mean holding times before measuring starts.")
    ] = 5.0,
    precision: Annotated[
        float, typer.Option(metavar="SHARE", help="The 95% interval to reach, over the mean.")
    ] = 0.2,
    tolerance: Annotated[
        float, typer.Option(metavar="P", help="An interval on blocking that is always enough.")
    ] = 0.005,
) -> Sweep[Any]:
    """Blocking probability and spectrum use against load in an elastic optical network."""
    require("simulate blocking", "scipy")
    from controller.optical import planner
    from mcastlab.cli.topology import load_with_warnings
    from mcastlab.studies.blocking.simulator import ALGORITHMS, LIGHTPATHS, OpticalNetwork
    from mcastlab.studies.blocking.study import Settings, study_for
    from mcastlab.studies.blocking.survey import suitable_loads
    from mcastlab.studies.blocking.traffic import Traffic

    algorithms = values.names("--algorithm", algorithm, ALGORITHMS)
    routing, *others = values.names(
        "--lightpath-algorithm", lightpath_algorithm, planner.ALGORITHMS
    )
    if others:
        raise InputError(f"--lightpath-algorithm is {lightpath_algorithm!r}; name just one")
    loads = None if load is None else values.numbers("--load", load, *LOADS_ERLANG)
    _within("--effort", effort, 0, 10_000)
    length = _length(requests, max_requests, warm_up, precision, tolerance)
    fibres = load_with_warnings(topology)
    plant = _equipment(equipment, band_ghz, fibres)
    network = OpticalNetwork(fibres, plant, effort, routing)
    sizes = _group_sizes(receivers, network.topology)
    traffic = Traffic(_mix(bit_rate, plant), _sources(sources, network.topology))
    settings = Settings(network, traffic, length)

    if warning := planner.length_warning(network.topology):
        warn(warning)
    has_floor = _warn_of_floor(settings, max(sizes))
    loads = loads or suitable_loads(network, traffic, sorted(sizes)[len(sizes) // 2])
    parameters = {
        "topology": topology,
        "sources": list(traffic.sources) or None,
        "bit_rate_gbps": [rate for rate, _ in traffic.mix],
        "bit_rate_weights": [weight for _, weight in traffic.mix] if traffic.mix[1:] else None,
        "equipment": equipment and str(equipment),
        "band_ghz": plant.band_ghz[1] - plant.band_ghz[0],
        "effort": effort,
        "lightpath_algorithm": routing if LIGHTPATHS in algorithms else None,
        "requests": requests,
        "max_requests": max_requests,
        "warm_up": warm_up,
        "precision": precision,
        "tolerance": tolerance,
    }
    axes: dict[str, list[Any]] = {"algorithm": algorithms, "receivers": sizes, "load": loads}
    return Sweep(study_for(settings, has_floor), settings, axes, parameters)
