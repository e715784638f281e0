"""What a worker does: walk one batch of each term, and sum each up.

A round of a population costs much however few its walkers. So the batches of a job run together.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Pace, Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.estimate.guidance import Correction
from heatwalk.functionals.contract import Baseline, Functional, Order
from heatwalk.stats.controls import Control, Polynomials, Sample
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import TINY, Array, pick, runs
from heatwalk.work.chunks import Chunk
from heatwalk.work.pool import Pulse

_RAYS_PER_SAMPLE = 6  # This governs only noise. So many cost about as much as a truncated walk.


class Batch(NamedTuple):
    """Some samples of one term, with the rows of the starts that they need."""

    chunk: Chunk
    pace: Pace
    starts: Starts
    shell: Array
    group: Array  # which heat polynomials serve each start
    output: Array  # and which output of the functional it is for
    share: float  # of the problem's lengths, that the differences of a functional may span


class Job(NamedTuple):
    """Batches that share a stream of random numbers. None is for a term that has no samples."""

    seed: np.random.SeedSequence
    batches: list[Batch | None]


class Sums(NamedTuple):
    """What a batch comes to."""

    own: Moments  # of the samples
    plain: Moments  # of the walks' bare values; for residual samples, of random signs instead


class _Walks(ABC):
    """`counts[i]` walks begin as column i of `template`, for the start `start[i]`."""

    template: Walkers
    counts: Array
    start: Array

    @abstractmethod
    def count(self, outcome: Outcome) -> None:
        """Take in some of the walks."""

    @abstractmethod
    def sums(self) -> Sums:
        """Return the sums of all."""


class _FromPoints(_Walks):
    def __init__(self, motion: Motion, batch: Batch, controls: dict[int, Control]) -> None:
        self.batch, self.controls = batch, controls
        self.template = motion.begin(batch.starts, batch.shell, batch.pace)
        self.start, self.counts = np.arange(len(batch.shell)), batch.chunk.counts
        self.plain = Moments(motion.columns, len(batch.shell))
        self.own = Moments(motion.columns, len(batch.shell)) if controls else self.plain

    def count(self, outcome: Outcome) -> None:
        values, start = outcome.values(), outcome.origin
        self.plain.add(start, values, outcome.steps)
        if not self.controls:
            return
        sample = Sample.of(outcome, values)
        for group, part in runs(self.batch.group[start]):
            if group in self.controls:
                values[:, part] = self.controls[group].correct(
                    sample.take(part), self.batch.starts.x
                )
        self.own.add(start, values, outcome.steps)

    def sums(self) -> Sums:
        return Sums(self.own, self.plain)


class _FromFunctional(_Walks):
    """Walks from where a functional puts them, which it then weighs."""

    def __init__(
        self,
        motion: Motion,
        batch: Batch,
        controls: dict[int, Control],
        functional: Functional,
        correction: Correction | None,
    ) -> None:
        self.motion, self.controls, starts = motion, controls, len(batch.shell)
        start = self.start = np.repeat(np.arange(starts), batch.chunk.counts)
        t = self.t = batch.starts.t[start]
        wanted = t[None] if motion.times is None else np.tile(motion.times[:, None], len(t))
        longest = motion.longest_delay(functional.points[batch.output], batch.pace)[start]
        roughness = correction.importance.roughness_at if correction else None
        order = Order(batch.output[start], wanted, batch.share, longest, roughness)
        launch = functional.launch(motion.equation, order, motion.rng)
        assert launch
        self.launch, self.counts = launch, np.ones(len(start), np.intp)
        self.template = motion.begin_inside(
            launch.x, t, batch.shell[start], batch.pace, launch.delay
        )
        self.template.retire(~launch.needed)
        self.plain, self.own = (Moments(motion.columns * m, starts) for m in (1, functional.width))
        self.polynomials = Polynomials(
            motion.equation, controls, batch.group[start], motion.columns
        )

    def _guess(self, x: Array, delay: Array, walks: Array) -> Array:
        assert self.motion.guide
        zone = self.motion.equation.zone_at(x)
        return self.motion.guide.control.taylor(self.t[walks] - delay, x.T, zone).value[None]

    def count(self, outcome: Outcome) -> None:
        walks, values, launch = outcome.origin, outcome.values(), self.launch
        self.plain.add(self.start[walks], values, outcome.steps)
        baseline: Baseline | None = self._guess if self.motion.guide else None
        if self.controls:
            sample, baseline = Sample.of(outcome, values), self.polynomials.baseline
            at_start = baseline(pick(launch.x, walks), launch.delay[walks], walks)
            values = values - self.polynomials(sample.x, sample.s, walks) + at_start
        self.own.add(self.start[walks], launch.weigh(walks, values, baseline), outcome.steps)

    def sums(self) -> Sums:
        return Sums(self.own, self.plain)


class _Residuals(_Walks):
    """Truncated walks from all over the body, whose defects the dual carries to the outputs."""

    def __init__(self, motion: Motion, batch: Batch, correction: Correction) -> None:
        self.motion, self.correction, self.n = motion, correction, int(batch.chunk.counts[0])
        self.drawn = correction.importance.draw(self.n, motion.rng)
        self.inside = np.flatnonzero(
            motion.equation.geometry.contains(self.drawn.x) & (self.drawn.t > 0)
        )
        self.x, self.t = pick(self.drawn.x, self.inside), self.drawn.t[self.inside]
        self.template = Walkers.blank(motion.layout, 0)
        if len(self.inside):
            self.template = motion.begin_inside(self.x, self.t, batch.shell[0], batch.pace)
        self.counts = np.ones(len(self.inside), np.intp)
        self.defects, self.steps = np.zeros(len(self.inside)), 0

    def count(self, outcome: Outcome) -> None:
        self.defects[outcome.origin] = outcome.values()[0]
        self.steps += int(outcome.steps.sum())

    def sums(self) -> Sums:
        from scipy.sparse import csc_matrix

        motion, dual, zone = self.motion, self.correction.dual, self.template.zone
        assert motion.guide
        # Defects over a lag are a power per volume, once they are times the capacity.
        heat = motion.equation.media.capacity.take(zone) * motion.guide.tempo(self.template, zone)
        heat *= self.drawn.weight[self.inside]
        # The spread of the outputs is that between equal groups of the samples.
        groups = min(dual.groups, self.n)
        group = motion.rng.permutation(self.n) % groups
        sizes, found = np.bincount(group), []
        by_rays = self._by_rays(group)
        for each, more in ((self.defects, by_rays), (motion.rng.choice([-1.0, 1.0], len(heat)), 0)):
            entries = heat * each, (group[self.inside], np.arange(len(heat)))
            totals = dual.carry(self.x, zone, self.t, csc_matrix(entries, (groups, len(heat))))
            # Samples weigh about alike in all outputs, so one tells how far the largest stands out.
            alike = np.abs(heat * each * self.drawn.dual[self.inside])
            largest = alike.max(initial=0) / (np.sqrt(np.sum(alike**2)) + TINY)
            tallies = self.correction.as_tallies(totals + more)
            found.append(Moments.of_groups(tallies, sizes, largest, self.steps))
        found[0].shift(self.correction.as_tallies(dual.known[None])[0])
        return Sums(*found)

    def _by_rays(self, group: Array) -> Array | float:
        """Return for each group of samples what their rays add."""
        from scipy.sparse import csc_matrix

        (dual, importance, _, rays), rng = self.correction, self.motion.rng
        if rays is None:
            return 0.0
        t, span = importance.draw_times(_RAYS_PER_SAMPLE * self.n, rng)
        x, zone, power = rays.draw(t, rng)
        rows = rng.permutation(np.repeat(group, _RAYS_PER_SAMPLE)), np.arange(len(t))
        heat = csc_matrix((power * span / _RAYS_PER_SAMPLE, rows), (group.max() + 1, len(t)))
        return dual.carry(x, zone, t, heat, above_floor=False)


def walks_of(
    motion: Motion,
    batch: Batch,
    functional: Functional | None,
    controls: dict[int, Control],
    correction: Correction | None = None,
) -> _Walks:
    """Return the walks of a batch, ready to start. Plain points need no functional."""
    if batch.pace.is_residual:
        assert correction
        return _Residuals(motion, batch, correction)
    if functional:
        return _FromFunctional(motion, batch, controls, functional, correction)
    return _FromPoints(motion, batch, controls)


def tally(
    scene: Scene,
    functional: Functional | None,
    plan: Plan,
    controls: dict[int, Control],
    correction: Correction | None,
    job: Job,
    pulse: Pulse,
) -> list[Sums]:
    """Walk a job, and return only the sums of its batches."""
    motion = Motion(scene, plan, np.random.SFC64(job.seed))
    parts = [
        walks_of(motion, each, functional, controls, correction) for each in job.batches if each
    ]
    _walk_together(motion, parts, pulse)
    return [part.sums() for part in parts]


def _walk_together(motion: Motion, parts: Sequence[_Walks], pulse: Pulse) -> None:
    template = Walkers.join([part.template for part in parts])
    if template.size == 0:  # All of a few residual samples may be outside the shape.
        return
    counts = np.concatenate([part.counts for part in parts])
    first = np.cumsum([0] + [part.template.size for part in parts]).tolist()
    for outcome in walk_from(motion, template, counts, pulse, any_order=True, cuts=first):
        number = np.searchsorted(first, outcome.origin[0], "right") - 1
        if first[number]:
            outcome.origin = outcome.origin - first[number]
        parts[number].count(outcome)


def collect(
    scene: Scene, functional: Functional | None, plan: Plan, job: Job, pulse: Pulse
) -> list[Sample]:
    """Walk a job of one batch and return every walk, to fit heat polynomials on."""
    (batch,), motion = job.batches, Motion(scene, plan, np.random.SFC64(job.seed))
    assert batch
    walks = walks_of(motion, batch, functional, {})
    rows = batch.chunk.rows[walks.start]
    outcomes = walk_from(motion, walks.template, walks.counts, pulse)
    samples = (Sample.of(outcome, outcome.values()) for outcome in outcomes)
    return [sample._replace(origin=rows[sample.origin]) for sample in samples]
