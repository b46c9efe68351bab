#!/usr/bin/env python3
"""Requests per second of CPU time with 4 receivers on sndlib/nobel-us, and Erlang B on one link."""

import sys
import time
from itertools import islice

from mcastlab.studies.blocking.erlang import erlang_b
from mcastlab.studies.blocking.simulator import OpticalNetwork, Simulator
from mcastlab.studies.blocking.study import STUDY, Length, Settings
from mcastlab.studies.blocking.traffic import Traffic
from mcastlab.studies.statistics import mean_of
from mcastlab.studies.study import Sweep
from topologies.catalogue import load
from topologies.model import Link, Node, Topology

TARGET_REQUESTS_PER_S = 1000  # for embt
LOADS_ERLANG = (120, 360, 480)  # light, at the knee and overloaded, on the whole C band
REQUESTS = 3000
NETWORK = OpticalNetwork(load("sndlib/nobel-us"))


def requests_per_s(algorithm: str, load_erlang: int) -> float:
    """The steady speed of drawing, placing, releasing and counting."""
    simulator = Simulator(NETWORK, algorithm)
    stream = Traffic().requests(NETWORK.topology, load_erlang, receivers=4, seed=1)
    simulator.run(islice(stream, 5 * load_erlang))
    start = time.process_time()
    blocked, offered = simulator.run(islice(stream, REQUESTS))["blocking"]
    speed = offered / (time.process_time() - start)
    print(
        f"{algorithm:<10} at {load_erlang} Erlang: {speed:6,.0f} requests/s, "
        f"{blocked / offered:.1%} blocked"
    )
    return speed


def against_erlang_b(seeds: int = 60) -> None:
    """Shows any bias, and whether the intervals hold the exact answer as often as they claim."""
    nodes, links = (Node("A", "A"), Node("B", "B")), (Link("A", "B", km=80, wavelengths=10),)
    network = OpticalNetwork(Topology("link", nodes, links))
    settings = Settings(network, Traffic(sources=("A",)), Length(5000, fixed=True))
    point = {"algorithm": "spt", "receivers": 1, "load": 8}
    rows = [Sweep(STUDY, settings, {}, seed=seed).measure(point) for seed in range(seeds)]
    exact, pooled = erlang_b(8, 10), mean_of(row["blocking"] for row in rows)
    held = sum(abs(row["blocking"] - exact) <= row["blocking_ci95"] for row in rows)
    print(
        f"8 Erlang on 10 channels: {pooled.mean:.4f} ± {pooled.half_width:.4f}; Erlang B is "
        f"{exact:.4f}, and within {held} of {seeds} intervals"
    )


def main() -> int:
    slowest = min(requests_per_s("embt", load_erlang) for load_erlang in LOADS_ERLANG)
    for algorithm in ("mbt", "spt", "lightpaths"):
        requests_per_s(algorithm, LOADS_ERLANG[1])
    against_erlang_b()
    met = slowest >= TARGET_REQUESTS_PER_S
    print(f"{TARGET_REQUESTS_PER_S:,} embt requests/s at each load: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
