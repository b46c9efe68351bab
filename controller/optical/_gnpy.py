"""The only user of GNPy: has it design a network, and propagate once over each link direction."""

import hashlib
import json
import logging
import os
import re
import sys
import tempfile
import traceback
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import pairwise, product
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from controller.optical._noise import UNIMPAIRED, Impairments, Site, Stage, Way, linear
from controller.optical.equipment import GnpyLibrary
from topologies._silence import silenced
from topologies.errors import InputError

_Json = dict[str, Any]
_CACHE_FORMAT = 2
_LEVEL_DB = 0.2  # powers that differ by less count as the same
_OURS = "mcastlab "  # begins the uid of an element that the file lacks


class Run(NamedTuple):
    """A link direction: the first element of the file's own chain, or else the fibres to lay."""

    tail: str
    head: str
    first_uid: str | None
    fibres: tuple[tuple[float, float], ...]  # km and dB/km


class Job(NamedTuple):
    name: str
    network: str | None  # the text of a GNPy file
    library: GnpyLibrary | None  # None for the example that GNPy ships
    nodes: tuple[str, ...]  # uids; those that the file lacks become ROADMs
    runs: tuple[Run, ...]


class Designed(NamedTuple):
    ways: list[Way]
    sites: list[Site]
    transmitter_noise: float
    warnings: list[str]
    droop: float
    limits: list[str]  # what we assumed, and where links' figures do not add up to GNPy's


class _End(NamedTuple):
    """Where a link direction meets a ROADM."""

    far_uid: str
    degree: str  # the uid of the element beside the ROADM
    power_dbm: float  # that arrives, or that leaves from the add port
    frequency: Any


def version() -> str | None:
    """Of the GNPy that is installed. Importing only the package's top is quick."""
    from importlib import metadata

    try:
        import gnpy  # noqa: F401

        return metadata.version("gnpy")
    except ImportError:
        return None


@lru_cache(maxsize=16)
def designed(job: Job) -> Designed:
    """From the cache on disk, if the same job was done before. Raises ImportError without GNPy."""
    library = job.library and (job.library.text, job.library.configs)
    key = json.dumps([_CACHE_FORMAT, version(), job.network, library, job.nodes, job.runs])
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    path = Path(home, "mcastlab", "gnpy", hashlib.sha256(key.encode()).hexdigest() + ".json")
    with suppress(OSError, ValueError, TypeError):
        ways, sites, *rest = json.loads(path.read_bytes())
        if (len(ways), len(sites)) == (len(job.runs), len(job.nodes)):
            ways = [Way(tuple(Stage(*x) for x in stages), tuple(more)) for stages, more in ways]
            return Designed(ways, [Site._make((*x[:3], tuple(x[3]))) for x in sites], *rest)
    result = _design(job)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            json.dump(result, file)
        Path(file.name).replace(path)
    return result


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = " ".join(record.getMessage().split()).removeprefix("WARNING: ")
        if "default value is" not in text:  # GNPy tells of every optional key that is left out
            self.lines[text] = None


@contextmanager
def _errors_of(where: str) -> Iterator[None]:
    """Whatever GNPy raises, as one line that names the element."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        details = next((arg for arg in error.args if isinstance(arg, list) and arg), None)
        text = f"{details[0].what} ({details[0].where})" if details else str(error)
        text = f"{text} is missing or unknown" if isinstance(error, KeyError) else text
        text = re.sub(r"gnpy-[\w-]+:|,? line number \d+", "", " ".join(text.split()))
        culprit = _culprit(error)
        at = f", {culprit!r}" if culprit and culprit not in text else ""
        raise InputError(f"{where}{at}: GNPy says: {text or type(error).__name__}") from error


def _culprit(error: Exception) -> str | None:
    """The element that GNPy was working on; many of its messages leave that out."""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for name in ("self", "node", "fiber", "roadm", "el_config", "entry", "elem", "element"):
            item = frame.f_locals.get(name)
            uid = getattr(item, "uid", None)
            if isinstance(item, dict):
                uid = item.get("uid") or item.get("type_variety")
            if isinstance(uid, str):
                return uid
    return None


def _design(job: Job) -> Designed:
    import numpy as np
    from gnpy.core.parameters import SimParams
    from gnpy.tools.default_edfa_config import DEFAULT_EQPT_CONFIG
    from gnpy.tools.json_io import network_from_json
    from gnpy.tools.worker_utils import designed_network

    logger, heard = logging.getLogger("gnpy"), _Warnings()
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(heard)
    try:
        equipment = _equipment(job.library or GnpyLibrary("", DEFAULT_EQPT_CONFIG.read_text()))
        with _errors_of(job.name), np.errstate(all="ignore"):
            document, first_uids = _network(job, equipment)
            limits = []
            if any(element["type"] == "RamanFiber" for element in document["elements"]):
                _simulate_raman()
                limits.append("its Raman fibres were simulated with GNPy's example sim_params.json")
            network = network_from_json(document, equipment)
            network, request, _ = designed_network(equipment, network)
            ways, sites, unlevelled = _propagated(job, first_uids, network, request, equipment)
    finally:
        SimParams.set_params({})
        logger.removeHandler(heard)
        logger.propagate = propagate
    noise, droop = linear(-request.tx_osnr), request.baud_rate / 12.5e9
    return Designed(ways, sites, noise, list(heard.lines), droop, limits + unlevelled)


def _simulate_raman(channels: int = sys.maxsize) -> None:
    """GNPy's example parameters name channels by number, and a line may carry fewer."""
    from gnpy.core.parameters import SimParams
    from gnpy.tools.default_edfa_config import DEFAULT_EQPT_CONFIG

    example = json.loads(DEFAULT_EQPT_CONFIG.with_name("sim_params.json").read_text())
    nli = example["nli_params"]
    nli["computed_channels"] = sorted({min(x, channels) for x in nli["computed_channels"]})
    SimParams.set_params(example)


def _validated(document: _Json) -> Any:
    """In GNPy's older form, from either form."""
    from gnpy.tools.convert_legacy_yang import yang_to_legacy

    with silenced(2):  # libyang prints each error that it also raises
        return yang_to_legacy(document)


def _equipment(library: GnpyLibrary) -> Any:
    from gnpy.tools.default_edfa_config import DEFAULT_EXTRA_CONFIG
    from gnpy.tools.json_io import _equipment_from_json

    configs = dict(DEFAULT_EXTRA_CONFIG)
    for name, text in library.configs:
        with _errors_of(name):
            configs[name] = json.loads(text)
    with _errors_of(library.name):
        return _equipment_from_json(_validated(json.loads(library.text)), configs)


def _network(job: Job, equipment: Any) -> tuple[_Json, list[str]]:
    """The file with what the job adds to it, and the first element of each run."""
    document: _Json = {"elements": [], "connections": []}
    if job.network:
        given = json.loads(job.network)
        if "elements" in given:  # GNPy refuses other keys, even the `metadata` of its own examples
            given = {key: given[key] for key in document}
        document = _validated(given)
    elements = document["elements"]
    kinds = {element["uid"]: element["type"] for element in elements}

    def connect(*uids: str) -> None:
        document["connections"] += ({"from_node": a, "to_node": b} for a, b in pairwise(uids))

    for uid in job.nodes:
        if uid not in kinds:
            elements.append({"uid": uid, "type": "Roadm"})
        if kinds.get(uid) != "Transceiver":  # in case the file gives it none
            elements.append({"uid": _OURS + uid, "type": "Transceiver"})
            connect(uid, _OURS + uid, uid)
    variety = "SSMF" if "SSMF" in equipment["Fiber"] else next(iter(equipment["Fiber"]))
    first_uids = []
    for number, run in enumerate(job.runs):
        uids: list[str] = []
        for km, loss in run.fibres:
            uids.append(f"fibre {len(uids) + 1} from {run.tail} to {run.head} (link {number // 2})")
            params = {"length": max(km, 0.001), "length_units": "km", "loss_coef": max(loss, 0.01)}
            elements.append(
                {"uid": uids[-1], "type": "Fiber", "type_variety": variety, "params": params}
            )
        if uids:
            connect(run.tail, *uids, run.head)
        first_uids.append(uids[0] if uids else run.first_uid or run.head)
    return document, first_uids


def _propagated(
    job: Job, first_uids: list[str], network: Any, request: Any, equipment: Any
) -> tuple[list[Way], list[Site], list[str]]:
    by_uid = {element.uid: element for element in network}
    sites = dict.fromkeys(job.nodes, Site(0.0, 0.0, 0.0))
    # Design cuts a long fibre into parts named `uid_(1/3)` and so on.
    firsts = {re.sub(r"_\(1/\d+\)$", "", uid): element for uid, element in by_uid.items()} | by_uid
    ways = []
    arriving: dict[str, list[_End]] = defaultdict(list)
    leaving: dict[str, list[_End]] = defaultdict(list)
    for run, first_uid in zip(job.runs, first_uids, strict=True):
        path = [firsts[first_uid]]
        while first_uid != run.head and path[0].uid != run.tail:
            path.insert(0, next(network.predecessors(path[0])))
        while path[-1].uid != run.head:
            path.append(next(network.successors(path[-1])))
        path = path if path[1:] else [by_uid[run.tail], *path]
        for end, place in ((path[0], 0), (path[-1], len(path) + 1)):
            if _kind(end) == "Roadm":
                ports = (x for x in network.successors(end) if _kind(x) == "Transceiver")
                path.insert(place, next(x for x in ports if network.has_edge(x, end)))
        way, levels = _way(path, request, equipment, network, sites)
        ways.append(way)
        for uid, far_uid, ends in ((run.tail, run.head, leaving), (run.head, run.tail, arriving)):
            if uid in levels:
                ends[uid].append(_End(far_uid, *levels[uid]))
    steps_db = {uid: _step_db(by_uid[uid], ends, leaving[uid]) for uid, ends in arriving.items()}
    return ways, list(sites.values()), _unlevelled(steps_db)


def _step_db(roadm: Any, arriving: list[_End], leaving: list[_End]) -> float:
    """How much stronger an added signal leaves than one that passes through, at the worst."""
    steps_db = [0.0]
    for into, out in product(arriving, leaving):
        if into.far_uid != out.far_uid:
            loss_db = roadm.get_impairment("roadm-maxloss", into.frequency, into.degree, out.degree)
            target_dbm = roadm.get_per_degree_ref_power(out.degree)
            steps_db.append(out.power_dbm - min(into.power_dbm - loss_db[0], target_dbm))
    return float(max(steps_db, key=abs))


def _unlevelled(steps_db: dict[str, float]) -> list[str]:
    """Links' figures add up only if each ROADM sends all signals out at the same power."""
    lines = []
    for sign, signal, side, cure in (
        (1, "a passing", "hopeful", "amplify what arrives"),
        (-1, "an added", "cautious", "raise the library's tx_power_dbm"),
    ):
        if found := {uid: sign * x for uid, x in steps_db.items() if sign * x > _LEVEL_DB}:
            uid = max(found, key=found.__getitem__)
            more = f" (and {len(found) - 1} more)" * (len(found) > 1)
            lines.append(
                f"ROADM {uid!r}{more} sends {signal} signal out {found[uid]:.1f} dB weaker than "
                f"others, so GSNR through it can be too {side} by decibels; {cure}, or lower the "
                "ROADM's target power"
            )
    return lines


def _kind(element: Any) -> str:
    return type(element).__name__


def _way(
    path: list[Any], request: Any, equipment: Any, network: Any, sites: dict[str, Site]
) -> tuple[Way, dict[str, tuple[str, float, Any]]]:
    """As `gnpy.topology.request.propagate`, but looks at the centre channel after each element.

    Also gives the line's side of each ROADM, as in `_End`.
    """
    from gnpy.core.info import create_input_spectral_information
    from gnpy.core.parameters import SimParams
    from gnpy.topology.request import filter_si

    keys = ("f_min", "f_max", "roll_off", "baud_rate", "spacing", "tx_osnr", "tx_power")
    light = create_input_spectral_information(**{key: getattr(request, key) for key in keys})
    light = filter_si(path, equipment, light)
    centre = len(light.frequency) // 2
    if SimParams().raman_params.flag:
        _simulate_raman(len(light.frequency))

    def impairments() -> Impairments:
        dispersion, pmd = light.chromatic_dispersion[centre] * 1e3, light.pmd[centre] * 1e12
        return float(dispersion), float(pmd**2), float(light.pdl[centre] ** 2)

    stages: list[Stage] = []
    km, launch_dbm, amplifiers, total = 0.0, float(light.pch_dbm[centre]), 0.0, 0.0
    on_line, levels = UNIMPAIRED, {}
    for before, element, after in zip(path, path[1:], path[2:], strict=False):
        input_dbm, kind = float(light.pch_dbm[centre]), _kind(element)
        if kind == "Roadm":
            light = element(light, degree=after.uid, from_degree=before.uid)
            launch_dbm = float(light.pch_dbm[centre])
            own = tuple(a - b for a, b in zip(impairments(), on_line, strict=True))
            ends = (before, after, light.frequency[centre : centre + 1])
            sites[element.uid] = _worse(sites[element.uid], element, network, ends, own)
            side = (before.uid, input_dbm) if after is path[-1] else (after.uid, launch_dbm)
            levels[element.uid] = (*side, ends[2])
            on_line = on_line if after is path[-1] else impairments()
            continue
        light = element(light)
        output_dbm, on_line = float(light.pch_dbm[centre]), impairments()
        if not isfinite(output_dbm) or not light.opt_gsnr_db[centre] > -300:
            raise InputError(f"GNPy finds no signal left after {element.uid!r}; check its loss")
        km += element.params.length / 1e3 if kind.endswith("Fiber") else 0.0
        amplifies = kind in ("Edfa", "Multiband_amplifier")
        if amplifies or (km and _kind(after) in ("Roadm", "Transceiver")):
            now = linear(-light.opt_snr_lin_db[centre]), linear(-light.opt_gsnr_db[centre])
            loss_db = launch_dbm - (input_dbm if amplifies else output_dbm)
            figures = getattr(element, "nf", None) if amplifies else None
            figure_db = None if figures is None else float(figures[len(figures) // 2])
            stages.append(
                Stage(
                    km,
                    loss_db if km else None,
                    launch_dbm if km else None,
                    element.type_variety if amplifies else None,
                    output_dbm - input_dbm if amplifies else None,
                    figure_db if figure_db is not None and isfinite(figure_db) else None,
                    now[0] - amplifiers,
                    max(0.0, now[1] - total - now[0] + amplifiers),
                )
            )
            km, launch_dbm, (amplifiers, total) = 0.0, output_dbm, now
    return Way(tuple(stages), on_line), levels


def _worse(site: Site, roadm: Any, network: Any, ends: tuple[Any, ...], own: Impairments) -> Site:
    """A node's figures are the worst of its degrees'."""
    before, after, frequency = ends

    def noise(entry: Any) -> float:
        osnr_db = roadm.get_impairment("roadm-osnr", frequency, entry.uid, after.uid)
        return 0.0 if osnr_db is None else linear(-osnr_db[0])

    if _kind(after) == "Transceiver":
        return site._replace(drop=max(site.drop, noise(before)), impairments=own)
    express = [noise(x) for x in network.predecessors(roadm) if _kind(x) != "Transceiver"]
    return site._replace(add=max(site.add, noise(before)), express=max([site.express, *express]))
