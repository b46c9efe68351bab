"""Confidence intervals from batches or replications, in constant memory."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from mcastlab.studies.study import Estimate

# Fewer batches can agree by chance, and a run would stop on it.
MIN_BATCHES = 10


class Ratio:
    """Estimates sum(total) / sum(count) from one pair per batch, such as delay over packets."""

    def __init__(self) -> None:
        self._batches = 0
        self._total = self._count = 0.0  # means, updated by Welford's method
        self._total_total = self._total_count = self._count_count = 0.0

    def add(self, total: float, count: float = 1) -> None:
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
        if not freedom:
            return Estimate(ratio)
        from scipy.special import stdtrit  # slow to import, and not needed to list the studies

        squares = self._total_total - 2 * ratio * self._total_count + ratio**2 * self._count_count
        error = math.sqrt(max(0.0, squares) / freedom / self._batches) / self._count
        return Estimate(ratio, float(stdtrit(freedom, 0.975)) * error)


def mean_of(samples: Iterable[float]) -> Estimate:
    """The mean of independent samples, and its interval."""
    ratio = Ratio()
    for sample in samples:
        ratio.add(sample)
    return ratio.estimate()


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
