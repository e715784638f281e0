"""What a worker does with one chunk."""

from collections.abc import Iterator
from typing import NamedTuple

from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.stats.controls import Control, Sample
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import Array, runs
from heatwalk.work.chunks import Chunk
from heatwalk.work.pool import Pulse


class Job(NamedTuple):
    """A chunk, with the rows of the starts that it needs."""

    chunk: Chunk
    starts: Starts
    shell: Array
    group: Array  # which control serves each start

    def outcomes(
        self,
        scene: Scene,
        plan: Plan,
        pulse: Pulse,
        trail: list[Walkers] | None = None,
        *,
        any_order: bool = False,
    ) -> Iterator[Outcome]:
        """Walk the chunk."""
        motion = Motion(scene, plan, self.chunk.bits())
        return walk_from(
            motion, self.starts, self.shell, self.chunk.counts, pulse, trail, any_order=any_order
        )


def tally(
    scene: Scene, plan: Plan, controls: dict[int, Control], job: Job, pulse: Pulse
) -> tuple[Moments, Moments]:
    """Walk a chunk and return only its sums: of the plain values, and of the corrected ones."""
    shape = 1 if plan.times is None else len(plan.times), len(job.shell)
    plain = Moments(*shape)
    corrected = Moments(*shape) if controls else plain
    for outcome in job.outcomes(scene, plan, pulse, any_order=True):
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


def collect(scene: Scene, plan: Plan, job: Job, pulse: Pulse) -> list[Sample]:
    """Walk a chunk and return every walk, to fit controls on."""
    samples = map(Sample.of, job.outcomes(scene, plan, pulse))
    return [sample._replace(origin=job.chunk.rows[sample.origin]) for sample in samples]
