"""What a worker does with one chunk."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heatwalk.engine.guide import hand_over
from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.gauges.contract import Baseline, Gauge, Launch, Order
from heatwalk.sketch.field import Field
from heatwalk.sketch.relay import Relay, Seeds, Sweep
from heatwalk.stats.controls import Control, Polynomials, Sample
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import Array, pick, runs
from heatwalk.work.chunks import Chunk
from heatwalk.work.pool import Pulse


class Job(NamedTuple):
    """A chunk, with the rows of the starts that it needs."""

    chunk: Chunk
    starts: Starts
    shell: Array
    group: Array  # which control serves each start
    output: Array  # and which output of the gauge it is for

    def outcomes(
        self,
        scene: Scene,
        plan: Plan,
        pulse: Pulse,
        trail: list[Walkers] | None = None,
        *,
        any_order: bool = False,
    ) -> Iterator[Outcome]:
        """Walk the chunk from its starts themselves."""
        motion = Motion(scene, plan, self.chunk.bits())
        template = motion.begin(self.starts, self.shell)
        return walk_from(motion, template, self.chunk.counts, pulse, trail, any_order=any_order)

    @property
    def start_of_walk(self) -> Array:
        """The row of each walk's start."""
        return np.repeat(np.arange(len(self.shell)), self.chunk.counts)

    def launch(self, motion: Motion, gauge: Gauge, plan: Plan) -> tuple[Launch, Walkers]:
        """Return the starts that a gauge draws for the chunk, and a walker at each."""
        start = self.start_of_walk
        t = self.starts.t[start]
        wanted = t[None] if plan.times is None else np.tile(plan.times[:, None], len(t))
        order = Order(self.output[start], wanted, plan.share, plan.lag / 2)
        launch = gauge.launch(motion.equation, order, motion.rng)
        assert launch
        walkers = motion.begin_inside(launch.x, t, self.shell[start], launch.delay)
        walkers.retire(~launch.needed)
        return launch, walkers


class Sums(NamedTuple):
    """What a chunk comes to."""

    plain: Moments  # of the walks' values
    corrected: Moments  # of their contributions, with weights and control variates


def tally(
    scene: Scene,
    gauge: Gauge | None,
    plan: Plan,
    controls: dict[int, Control],
    job: Job,
    pulse: Pulse,
) -> Sums:
    """Walk a chunk and return only its sums. Plain points need no gauge."""
    if gauge:
        return _tally_weighed(scene, gauge, plan, controls, job, pulse)
    shape = 1 if plan.times is None else len(plan.times), len(job.shell)
    plain = Moments(*shape)
    corrected = Moments(*shape) if controls or scene.field else plain
    for outcome in job.outcomes(scene, plan, pulse, any_order=True):
        values = outcome.values()
        plain.add(outcome.origin, values, outcome.steps)
        if scene.field:
            values = values + outcome.controls()
        elif controls:
            sample = Sample.of(outcome, values)
            for group, part in runs(job.group[sample.origin]):
                if group in controls:
                    values[:, part] = controls[group].correct(sample.take(part), job.starts.x)
        if corrected is not plain:
            corrected.add(outcome.origin, values, outcome.steps)
            corrected.blind += outcome.blind
    return Sums(plain, corrected)


def _tally_weighed(
    scene: Scene, gauge: Gauge, plan: Plan, controls: dict[int, Control], job: Job, pulse: Pulse
) -> Sums:
    motion, start = Motion(scene, plan, job.chunk.bits()), job.start_of_walk
    launch, walkers = job.launch(motion, gauge, plan)
    plain = Moments(motion.columns, len(job.shell))
    corrected = Moments(motion.columns * gauge.width, len(job.shell))
    polynomials = Polynomials(scene.equation, controls, job.group[start], motion.columns)
    baseline: Baseline | None = polynomials.baseline if controls else None
    if scene.field:
        baseline = partial(_sketched, scene.field, job.starts.t[start])
    for outcome in walk_from(motion, walkers, np.ones(walkers.size, np.intp), pulse):
        walks, values = outcome.origin, outcome.values()
        plain.add(start[walks], values, outcome.steps)
        if scene.field:
            values = values + outcome.controls()
        elif controls:
            sample = Sample.of(outcome, values)
            at_start = polynomials.baseline(pick(launch.x, walks), launch.delay[walks], walks)
            values = values - polynomials(sample.x, sample.s, walks) + at_start
        corrected.add(start[walks], launch.weigh(walks, values, baseline), outcome.steps)
        corrected.blind += outcome.blind
    return Sums(plain, corrected)


def _sketched(field: Field, t: Array, x: Array, delay: Array, walks: Array) -> Array:
    return field.at(t[walks] - delay, x, field.space.locate(x).element)[None]


def collect(scene: Scene, gauge: Gauge | None, plan: Plan, job: Job, pulse: Pulse) -> list[Sample]:
    """Walk a chunk and return every walk, to fit controls on."""
    rows = job.chunk.rows
    if gauge:
        motion, rows = Motion(scene, plan, job.chunk.bits()), rows[job.start_of_walk]
        _, walkers = job.launch(motion, gauge, plan)
        outcomes = walk_from(motion, walkers, np.ones(walkers.size, np.intp), pulse)
    else:
        outcomes = job.outcomes(scene, plan, pulse)
    samples = (Sample.of(outcome, outcome.values()) for outcome in outcomes)
    return [sample._replace(origin=rows[sample.origin]) for sample in samples]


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
