"""Membership changes a second of CPU time, from IGMP bytes to effects, against groups held."""

import statistics
import time

from controller.membership.messages import Record, RecordKind, Report, encode, parse
from controller.membership.router import FilterChanged, Router

PORTS = [(dpid, 1) for dpid in range(10)]
HELD_GROUPS = 0xEF00_0000
PASSING_GROUPS = 0xEE00_0000
JOINS = 10_000
ROUNDS = 7


def report(kind: RecordKind, group: int) -> bytes:
    return encode(Report(3, (Record(kind, group),)))


def changes_per_s(held: int) -> float:
    """Joins and leaves come 1 ms apart; each leave costs two queries and an expiry."""
    router = Router()
    for port in PORTS:
        router.add_port(port, 0)
    for index in range(held):
        join = parse(report(RecordKind.TO_EXCLUDE, HELD_GROUPS + index))
        router.receive(PORTS[index % len(PORTS)], 1, join, 0)
    packets = [
        (PORTS[index % len(PORTS)], report(kind, PASSING_GROUPS + index))
        for index in range(JOINS)
        for kind in (RecordKind.TO_EXCLUDE, RecordKind.TO_INCLUDE)
    ]
    changes = 0
    start = time.process_time()
    for step, (port, payload) in enumerate(packets):
        now = step / 1000
        effects = router.receive(port, 1, parse(payload), now) + router.expire(now)
        changes += sum(isinstance(effect, FilterChanged) for effect in effects)
    return changes / (time.process_time() - start)


def main() -> None:
    rates: dict[int, list[float]] = {1000: [], 10_000: []}
    for _ in range(ROUNDS):
        for held, samples in rates.items():
            samples.append(changes_per_s(held))
    for held, samples in rates.items():
        median, low, high = statistics.median(samples), min(samples), max(samples)
        print(f"{held:>6,} groups held: {median:,.0f} changes/s ({low:,.0f} to {high:,.0f})")
    print(f"ratio: {statistics.median(rates[10_000]) / statistics.median(rates[1000]):.2f}")


if __name__ == "__main__":
    main()
