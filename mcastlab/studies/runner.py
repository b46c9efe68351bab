"""The one sweep runner."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from mcastlab.studies.checkpoint import Checkpoint
from mcastlab.studies.results import Results
from mcastlab.studies.study import Row, Sweep
from mcastlab.studies.workers import LocalWorkers, Workers


def run(
    sweep: Sweep[Any],
    workers: Workers | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Callable[[int, int], None] = lambda finished, total: None,
) -> Results:
    """Measures the points that the checkpoint lacks, saving each as it finishes.

    `progress` is called once at the start, with the points that were kept, and after each point.
    """
    points = dict(enumerate(sweep.points()))
    rows: dict[int, Row] = {}
    for number, point in points.items():
        if checkpoint and (row := checkpoint.load(point)):
            rows[number] = row
    progress(len(rows), len(points))
    pending = {number: point for number, point in points.items() if number not in rows}
    if pending:
        with closing((workers or LocalWorkers()).run(sweep.measure, pending)) as finished:
            for number, row in finished:
                rows[number] = row
                if checkpoint:
                    checkpoint.save(points[number], row)
                progress(len(rows), len(points))
    return Results(sweep, [rows[number] for number in points])
