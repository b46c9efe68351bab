"""Confidence intervals from batches or replications, in constant memory."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mcastlab.studies.study import Batches, Estimate

# Fewer batches can agree by chance, and a run would stop on it.
MIN_BATCHES = 10
_MOST_KEPT = 256  # batches, for pairing; beyond that, neighbours are joined


def _joined(sums: Sequence[Sequence[float]], count: int) -> list[list[float]]:
    """Every `count` batches as one; the last may be short."""
    runs = (sums[start : start + count] for start in range(0, len(sums), count))
    return [[math.fsum(column) for column in zip(*run, strict=True)] for run in runs]


class Ratio:
    """Estimates sum(total) / sum(count) from one pair per batch, such as delay over packets."""

    def __init__(self) -> None:
        self._batches = 0
        self._total = self._count = 0.0  # means, updated by Welford's method
        self._total_total = self._total_count = self._count_count = 0.0
        self._kept: list[list[float]] = []
        self._size = 1

    def add(self, total: float, count: float = 1) -> None:
        if self._batches == _MOST_KEPT * self._size:
            self._kept, self._size = _joined(self._kept, 2), 2 * self._size
        total_so_far, count_so_far = self._kept.pop() if self._batches % self._size else (0, 0)
        self._kept.append([total_so_far + total, count_so_far + count])
        self._batches += 1
        total_step, count_step = total - self._total, count - self._count
        self._total += total_step / self._batches
        self._count += count_step / self._batches
        self._total_total += total_step * (total - self._total)
        self._total_count += total_step * (count - self._count)
        self._count_count += count_step * (count - self._count)

    def estimate(self) -> Estimate:
        """With equal counts, this is Student's interval on the batches' means."""
        if not self._count:
            return Estimate(None)
        ratio, freedom = self._total / self._count, self._batches - 1
        batches = Batches(tuple(self._kept), self._size)
        if not freedom:
            return Estimate(ratio, None, batches)
        from scipy.special import stdtrit  # slow to import, and not needed to list the studies

        squares = self._total_total - 2 * ratio * self._total_count + ratio**2 * self._count_count
        error = math.sqrt(max(0.0, squares) / freedom / self._batches) / self._count
        return Estimate(ratio, float(stdtrit(freedom, 0.975)) * error, batches)


def mean_of(samples: Iterable[float]) -> Estimate:
    """The mean of independent samples, and its interval."""
    ratio = Ratio()
    for sample in samples:
        ratio.add(sample)
    return ratio.estimate()


def difference(first: Estimate, second: Estimate) -> Estimate:
    """`first` less `second`, where sample n of each met the same traffic.

    What the traffic did to both cancels, so the interval can be far narrower than their own. If one
    run is longer, only the samples that both have are used.
    """
    if not (first.batches and second.batches):
        return Estimate(None)
    both = first.batches, second.batches
    runs = [_joined(each.sums, max(both[0].size, both[1].size) // each.size) for each in both]
    length, terms = min(map(len, runs)), []
    for run in runs:
        ((total, count),) = _joined(run[:length], length)
        if not count:
            return Estimate(None)
        # Each batch's pull on the ratio, to first order. With equal counts it is the batch's mean.
        ratio = total / count
        terms.append([ratio + (t - ratio * c) * length / count for t, c in run[:length]])
    paired = mean_of(a - b for a, b in zip(*terms, strict=True))
    least = max(each.least_half_width for each in both)
    return Estimate(
        paired.mean, None if paired.half_width is None else max(paired.half_width, least)
    )


@dataclass(frozen=True, slots=True)
class Stopping:
    """How long a run lasts, in steps such as slots or requests, the warm-up included."""

    batch: int
    limit: int
    precision: float = 0.01
    fixed: bool = False  # run to the limit even when the intervals are narrow

    def batches(self) -> Iterator[int]:
        """Each batch's length. A run too short for a warm-up and two batches is cut in ten."""
        size = self.batch if self.limit >= 3 * self.batch else max(1, self.limit // 10)
        whole, rest = divmod(self.limit, size)
        for number in range(1, whole + 1):
            yield size + rest if number == whole else size


@dataclass(frozen=True, slots=True)
class BatchMeans:
    estimates: dict[str, Estimate]
    steps: int
    converged: bool


def batch_means(
    advance: Callable[[int], Mapping[str, tuple[float, float]]],
    stopping: Stopping,
    watched: Collection[str],
    hopeless: Callable[[], bool] = lambda: False,
) -> BatchMeans:
    """Runs batches, drops the first, and stops once the watched measures are precise enough.

    `advance(steps)` gives each measure's total and count over those steps. `hopeless` ends a run
    that can no longer converge.
    """
    ratios: defaultdict[str, Ratio] = defaultdict(Ratio)
    steps = 0

    def precise() -> bool:
        return all(ratios[key].estimate().within(stopping.precision) for key in watched)

    for number, size in enumerate(stopping.batches()):
        steps += size
        for key, (total, count) in advance(size).items():
            ratio = ratios[key]
            if number:
                ratio.add(total, count)
        if not stopping.fixed and number >= MIN_BATCHES and (hopeless() or precise()):
            break
    estimates = {key: ratio.estimate() for key, ratio in ratios.items()}
    return BatchMeans(estimates, steps, precise() and not hopeless())
