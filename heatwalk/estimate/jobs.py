"""What a worker does with one chunk."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatwalk.engine.guide import hand_over
from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.sketch.relay import Relay, Seeds, Sweep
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
        template = motion.begin(self.starts, self.shell)
        return walk_from(motion, template, self.chunk.counts, pulse, trail, any_order=any_order)


def tally(
    scene: Scene, plan: Plan, controls: dict[int, Control], job: Job, pulse: Pulse
) -> tuple[Moments, Moments]:
    """Walk a chunk and return only its sums: of the plain values, and of the corrected ones."""
    shape = 1 if plan.times is None else len(plan.times), len(job.shell)
    plain = Moments(*shape)
    corrected = Moments(*shape) if controls or scene.field else plain
    for outcome in job.outcomes(scene, plan, pulse, any_order=True):
        if scene.field:
            values = outcome.values()
            plain.add(outcome.origin, values, outcome.steps)
            corrected.add(outcome.origin, values + outcome.controls(), outcome.steps)
            corrected.blind += outcome.blind
            continue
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


def sweep(scene: Scene, plan: Plan, relay: Relay, job: tuple[Chunk, float], pulse: Pulse) -> Sweep:
    """Walk a chunk of a relay's sweep, with a shell of the given width, and return its sums."""
    assert scene.field
    (chunk, shell), space = job, scene.field.space
    motion = Motion(scene, replace(plan, lag=math.inf), chunk.bits())
    drawn = relay.draw(space.grid, plan.lag, int(chunk.counts.sum()), motion.rng)
    inside = np.flatnonzero(scene.equation.geometry.contains(drawn.x) & (drawn.t > 0))
    if len(inside) == 0:
        return relay.nothing()._replace(seeds=len(drawn.t))
    seeds = Seeds(*(column.T.take(inside, axis=-1).T for column in drawn))
    walkers = motion.begin_inside(seeds.x, seeds.t, shell)
    hand_over(walkers, plan.lag)
    element, seen = space.locate(seeds.x)
    found, blind = [], int(np.count_nonzero(~seen))
    for outcome in walk_from(motion, walkers, np.ones(walkers.size, np.intp), pulse):
        found.append(outcome.values()[0] + outcome.controls())
        blind += outcome.blind
    d = np.concatenate(found) - scene.field.at(seeds.t, seeds.x, element)
    sums = relay.gather(space, seeds, element, d, plan.lag, motion.rng)
    return sums._replace(seeds=len(drawn.t), blind=blind)
