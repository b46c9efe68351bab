#!/usr/bin/env python3
"""Compares our GSNR with that of GNPy's own propagation from end to end, on seeded paths.

Usage: .venv/bin/python scripts/check_gsnr.py [--modes] [NAME...]
The names are sweden, mesh, conus, global, random, lossy and closed-form; all of them by default.
--modes compares each of the library's modes, in a band full of it, in place of the SI channel.
"""

import json
import logging
import sys
import tempfile
from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from random import Random
from statistics import mean
from typing import Any

import networkx as nx
from gnpy.tools.convert_legacy_yang import yang_to_legacy
from gnpy.tools.default_edfa_config import DEFAULT_EQPT_CONFIG
from gnpy.tools.json_io import load_equipment, network_from_json
from gnpy.tools.worker_utils import designed_network
from gnpy.topology.request import propagate

from controller.optical.budget import path_budget
from controller.optical.equipment import DEFAULT_MODES
from controller.optical.equipment_file import read_equipment
from topologies.catalogue import load
from topologies.model import Link, Node, Topology

EXAMPLES = {
    "sweden": ("Sweden_OpenROADMv5_example_network.json", "eqpt_config_openroadm_ver5.json"),
    "mesh": ("meshTopologyExampleV2.json", "eqpt_config.json"),
    "conus": ("CORONET_CONUS_Topology.json", "eqpt_config.json"),
    "global": ("CORONET_Global_Topology.json", "eqpt_config.json"),
}


def errors_db(
    file: Path, library: Path, paths: int, plain: Topology | None = None, modes: bool = False
) -> Iterator[float]:
    """Ours less GNPy's, so above 0 is hopeful. With `plain`, ours is the closed-form model's."""
    document = json.loads(file.read_text())
    document.pop("metadata", None)
    equipment = load_equipment(library)
    network = network_from_json(yang_to_legacy(document), equipment)
    network, request, _ = designed_network(equipment, network)
    ends = [element for element in network if type(element).__name__ == "Transceiver"]
    topology = plain or load(file)
    ours = None if plain else read_equipment(library)[0]
    requests = [request]
    if ours and not modes:  # our own modes need no channel but the SI's, which saves time
        ours = replace(ours, modes=DEFAULT_MODES)
    if modes:
        stated = (mode for trx in equipment["Transceiver"].values() for mode in trx.mode)
        requests = [_in_mode(request, mode) for mode in stated]
    random = Random(0)
    for _ in range(paths):
        source, destination = random.sample(ends, 2)
        elements = nx.shortest_path(network, source, destination, weight="weight")
        route = [element.uid for element in elements if type(element).__name__ == "Roadm"]
        budget = path_budget(topology, route, ours)
        for each, figures in zip(requests, budget["modes"] if modes else [budget], strict=True):
            path = deepcopy(elements)
            propagate(path, each, equipment)
            gsnr_db = path[-1].snr_01nm
            yield figures["gsnr_db"] - gsnr_db[len(gsnr_db) // 2]


def _in_mode(request: Any, mode: dict[str, Any]) -> Any:
    request = copy(request)
    request.baud_rate, request.offset_db = mode["baud_rate"], mode["equalization_offset_db"]
    request.spacing = ceil(mode["min_spacing"] / 12.5e9) * 12.5e9
    if (power_dbm := mode.get("tx_channel_power_max_dbm")) is not None:
        request.tx_power = 10 ** (power_dbm / 10) / 1e3
    return request


def drawn(seed: int, varied: bool, lossy: bool = False) -> tuple[Topology, dict[str, Any]]:
    """A ring with two chords and links of 20 to 800 km, as a plain topology and as GNPy's JSON.

    `varied` gives each direction its own fibres, of any type, with connectors. `lossy` has links of
    20 to 80 km, half of them with no preamplifier, and ROADMs that lose up to 16.5 dB.
    """
    random, names = Random(seed), list("ABCDEF")
    pairs = [*pairwise([*names, "A"]), ("A", "D"), ("B", "E")]
    links = [
        Link(a, b, km=round(20 * (4 if lossy else 40) ** random.random()), loss_db_per_km=loss)
        for a, b in pairs
        for loss in [random.choice([0.18, 0.2, 0.2, 0.22, 0.25])]
    ]
    elements: list[dict[str, Any]] = []
    chains: list[tuple[str, ...]] = [(f"trx {name}", name, f"trx {name}") for name in names]
    for name in names:
        kind = {"type_variety": "detailed_impairments"} if lossy else {}
        elements += [
            {"uid": name, "type": "Roadm", **kind},
            {"uid": f"trx {name}", "type": "Transceiver"},
        ]
    for link in links:
        for a, b in ((link.a, link.b), (link.b, link.a)):
            params = {"length": link.km, "length_units": "km", "loss_coef": link.loss_db_per_km}
            variety = random.choice(["SSMF", "NZDF", "LOF"]) if varied else "SSMF"
            if varied:
                params |= {"con_in": random.choice([0, 0.5]), "con_out": random.choice([0, 1])}
            elements.append(
                {"uid": a + b, "type": "Fiber", "type_variety": variety, "params": params}
            )
            # GNPy adds no amplifier after a splice.
            splices = [f"{a}{b} splice"] * (lossy and random.random() < 0.5)
            elements += ({"uid": uid, "type": "Fused"} for uid in splices)
            chains.append((a, a + b, *splices, b))
    connections = [{"from_node": a, "to_node": b} for chain in chains for a, b in pairwise(chain)]
    topology = Topology("drawn", tuple(Node(name, name) for name in names), tuple(links))
    return topology, {"elements": elements, "connections": connections}


def measured(name: str, networks: int = 10, paths: int = 60, modes: bool = False) -> list[float]:
    if name in EXAMPLES:
        file, library = map(DEFAULT_EQPT_CONFIG.with_name, EXAMPLES[name])
        return list(errors_db(file, library, paths, modes=modes))
    errors: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(100, 100 + networks):
            topology, document = drawn(seed, name != "closed-form", name == "lossy")
            file = Path(folder, f"drawn{seed}.json")
            file.write_text(json.dumps(document))
            plain = topology if name == "closed-form" else None
            errors += errors_db(file, DEFAULT_EQPT_CONFIG, 10, plain, modes and not plain)
    return errors


if __name__ == "__main__":
    logging.getLogger("gnpy").addHandler(logging.NullHandler())
    known = [*EXAMPLES, "random", "lossy", "closed-form"]
    names = [word for word in sys.argv[1:] if word != "--modes"]
    if not set(names) <= set(known):
        sys.exit(__doc__)
    for name in names or known:
        errors = measured(name, modes="--modes" in sys.argv)
        print(
            f"{name}: {len(errors)} figures, mean {mean(map(abs, errors)):.3f} dB, "
            f"most hopeful {max(errors):+.3f}, most cautious {min(errors):+.3f}",
            flush=True,
        )
