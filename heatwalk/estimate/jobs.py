"""What a worker does with one chunk."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.motion import Motion, Plan
from heatwalk.engine.outcome import Outcome, run
from heatwalk.engine.population import Walkers
from heatwalk.engine.starts import Starts
from heatwalk.estimate.chunks import Chunk
from heatwalk.estimate.controls import Control, Sample
from heatwalk.estimate.moments import Moments
from heatwalk.estimate.pool import Pulse
from heatwalk.problem import Problem


class Job(NamedTuple):
    """A chunk, with the rows of the starts that it needs."""

    chunk: Chunk
    starts: Starts
    shell: Array
    group: Array  # which control serves each start

    def outcomes(
        self,
        problem: Problem,
        plan: Plan,
        pulse: Pulse,
        trail: list[Walkers] | None = None,
        *,
        any_order: bool = False,
    ) -> Iterator[Outcome]:
        """Walk the chunk."""
        motion = Motion(problem, plan, self.chunk.bits())
        return run(
            motion, self.starts, self.shell, self.chunk.counts, pulse, trail, any_order=any_order
        )


def runs(labels: Array) -> Iterator[tuple[int, slice]]:
    """Yield each value of a sorted array with the slice that it fills."""
    edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).tolist()
    for first, last in pairwise(edges):
        yield int(labels[first]), slice(first, last)


def tally(
    problem: Problem, plan: Plan, controls: dict[int, Control], job: Job, pulse: Pulse
) -> tuple[Moments, Moments]:
    """Walk a chunk and return only its sums: of the plain values, and of the corrected ones."""
    shape = 1 if plan.times is None else len(plan.times), len(job.shell)
    plain = Moments(*shape)
    corrected = Moments(*shape) if controls else plain
    for outcome in job.outcomes(problem, plan, pulse, any_order=True):
        if not controls:
            plain.add(outcome.origin, outcome.values(), outcome.steps)
            continue
        sample = Sample.of(outcome)
        plain.add(sample.origin, sample.values, sample.steps)
        for group, part in runs(job.group[sample.origin]):
            if group in controls:
                sample.values[:, part] = controls[group].correct(sample.take(part), job.starts.x)
        corrected.add(sample.origin, sample.values, sample.steps)
    return plain, corrected


def collect(problem: Problem, plan: Plan, job: Job, pulse: Pulse) -> list[Sample]:
    """Walk a chunk and return every walk, to fit controls on."""
    samples = map(Sample.of, job.outcomes(problem, plan, pulse))
    return [sample._replace(origin=job.chunk.rows[sample.origin]) for sample in samples]
