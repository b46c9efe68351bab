#!/usr/bin/env python3
"""Slots per second of CPU time on the paper's network, and memory against the run's length."""

import resource
import sys
import time

from mcastlab.studies.deflection.fast import Simulator
from mcastlab.studies.deflection.model import Model
from mcastlab.studies.deflection.rules import Rules, Scheme, Traffic
from mcastlab.studies.deflection.study import Settings, measure
from mcastlab.studies.deflection.tree import parse
from mcastlab.studies.statistics import Stopping
from topologies.catalogue import load

TARGET_SLOTS_PER_S = 300_000
ALLOWED_GROWTH_KIB = 1024
TREE = parse(load("msn:10x10"))


def slots_per_s(scheme: Scheme, multicast_load: float, slots: int) -> float:
    """The speed of a whole point, with its set-up and its statistics."""
    point = {"scheme": scheme, "multicast_load": multicast_load, "unicast_load": 0.1}
    start = time.process_time()
    measure(Settings(TREE, stopping=Stopping(10_000, slots, fixed=True)), point, seed=1)
    return slots / (time.process_time() - start)


def times_faster_than_model() -> float:
    seconds_per_slot = []
    for engine, slots in ((Model, 500), (Simulator, 200_000)):
        simulator = engine(TREE, Scheme.BRN, Traffic(0.5, 0.1), Rules(), 1)
        simulator.run(200)
        start = time.process_time()
        simulator.run(slots)
        seconds_per_slot.append((time.process_time() - start) / slots)
    return seconds_per_slot[0] / seconds_per_slot[1]


def peak_kib() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> int:
    start = time.process_time()
    slots_per_s(Scheme.BRN, 0.5, 100)
    print(f"compiling or loading the kernel: {time.process_time() - start:.1f} s")
    speeds = []
    for scheme in Scheme:
        for multicast_load in (0.2, 0.9):
            speeds.append(slots_per_s(scheme, multicast_load, 300_000))
            print(f"{scheme:<6} at load {multicast_load}: {speeds[-1]:,.0f} slots/s")
    before_kib = peak_kib()
    slots_per_s(Scheme.BDN, 0.9, 3_000_000)
    growth_kib = peak_kib() - before_kib
    print(f"peak memory: {before_kib:,} KiB, and {growth_kib:,} more after a run ten times as long")
    print(f"the kernel is {times_faster_than_model():,.0f} times as fast as the model")
    met = min(speeds) >= TARGET_SLOTS_PER_S and growth_kib <= ALLOWED_GROWTH_KIB
    print(f"{TARGET_SLOTS_PER_S:,} slots/s in constant memory: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
