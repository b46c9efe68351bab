"""Quick looks at a network before a sweep: what it can never serve, and what it can hold.

They use a seed and an algorithm of their own, so that every sweep of a network gets one answer.
"""

from collections import deque
from dataclasses import replace
from itertools import islice
from math import floor, inf, log10

from mcastlab.studies.blocking.simulator import OpticalNetwork, Simulator
from mcastlab.studies.blocking.traffic import Traffic

SAMPLE = 200
_STEPS, _STEPS_TO_FILL = range(2, 9), 6
_WINDOW, _FULL = 40, 10  # a network is full once this many of the last requests found no room
_ROUND_STEPS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def _simulator(network: OpticalNetwork) -> Simulator:
    return Simulator(replace(network, effort=0), "embt")


def refused_when_empty(
    network: OpticalNetwork, traffic: Traffic, receivers: int
) -> dict[str, float]:
    """The share of a sample of requests that an empty network refuses, by cause."""
    simulator = _simulator(network)
    sample = islice(traffic.requests(network.topology, 1, receivers, seed=0), SAMPLE)
    outcomes = [simulator.offer(each._replace(departure=each.arrival)) for each in sample]
    causes = [outcome for outcome in outcomes if isinstance(outcome, str)]
    return {cause: causes.count(cause) / SAMPLE for cause in sorted(set(causes))}


def suitable_loads(network: OpticalNetwork, traffic: Traffic, receivers: int) -> list[float]:
    """Round loads in even steps, from about a third to four thirds of what fills the network."""
    simulator, offered, fruitless = _simulator(network), 0, 0
    crowded: deque[bool] = deque(maxlen=_WINDOW)
    for request in traffic.requests(network.topology, 1, receivers, seed=0):
        outcome = simulator.offer(request._replace(departure=inf))
        offered += 1
        fruitless = 0 if isinstance(outcome, list) else fruitless + 1
        if outcome not in ("signal", "unreachable"):
            crowded.append(outcome == "spectrum")
        if sum(crowded) >= _FULL or fruitless >= SAMPLE:
            break
    wanted = max(1, offered - max(_FULL, fruitless)) / _STEPS_TO_FILL
    unit = 10.0 ** floor(log10(wanted))
    step = min((each * unit for each in _ROUND_STEPS), key=lambda step: abs(step - wanted))
    return [round(step * number, 6) for number in _STEPS]
