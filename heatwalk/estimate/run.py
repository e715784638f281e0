"""One estimate in the making: rounds of walks, and what is known after each."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.mirror import fixed_wall
from heatwalk.estimate import controls
from heatwalk.estimate.chunks import most_walks, split
from heatwalk.estimate.jobs import Job, collect, runs, tally
from heatwalk.estimate.moments import Moments
from heatwalk.estimate.pool import Pool
from heatwalk.estimate.progress import Progress
from heatwalk.estimate.request import Request
from heatwalk.estimate.spread import is_uniform, misfit, value_range

LEAST_TO_TRAIN = 2000
MOST_OWN_FITS = 16


class Run:
    """Adds walks to the tallies of a request."""

    def __init__(
        self, request: Request, pool: Pool, seed: np.random.SeedSequence, progress: Progress
    ) -> None:
        self.request, self.problem = request, request.problem
        self.pool, self.seed, self.progress = pool, seed, progress
        self.moments = Moments(request.columns, request.size)
        self.plain = Moments(request.columns, request.size)  # Without the controls.
        self.controls: dict[int, controls.Control] = {}
        lands = request.rule._lands and bool(np.isfinite(request.times).any())
        self._most_walks = most_walks(self.problem, request.columns * lands)
        self.misfits: dict[int, Array] = {}
        self.group = np.zeros(request.size, np.intp)

    def _jobs(self, counts: Array, goal: Array) -> Iterator[Job]:
        starts = self.request.starts
        shell = starts.shell(self.request.rule, self.problem, goal)
        for chunk in split(counts, self._most_walks, self.seed):
            index = chunk.rows
            yield Job(chunk, starts.take(index), shell[index], self.group[index])

    def walk(self, counts: Array, goal: Array) -> None:
        """Add `counts` walks to each start, with a bias fit for `goal` walks."""
        if not counts.any():
            return
        shared = (self.problem, self.request.plan(goal[counts > 0].max()), self.controls)
        results = self.pool.map(tally, shared, self._jobs(counts, goal), self.progress.pulse)
        with closing(results):
            for job, (plain, moments) in results:
                self.plain.merge(job.chunk.rows, plain)
                self.moments.merge(job.chunk.rows, moments)
                self.progress.advance(int(moments.n.sum()))

    def train(self, size: int, goal: Array) -> None:
        """Fit controls on about `size` new walks for each fit, and count those walks too."""
        request, domain = self.request, self.problem.domain
        room = goal - self.moments.n
        size = min(size, max(LEAST_TO_TRAIN, self._most_walks // 2))
        storable = 6_000_000 // (request.columns * (domain.dim + 3))
        if self.controls:
            pass  # A second, larger fit keeps the groups of the first.
        elif (
            request.size <= min(MOST_OWN_FITS, storable // LEAST_TO_TRAIN)
            and goal.min() >= LEAST_TO_TRAIN
        ):
            self.group = np.arange(request.size)
        else:  # Heat polynomials hold everywhere, so one fit can serve all points of one time.
            self.group = np.unique(request.starts.t, return_inverse=True)[1]
        size = min(size, storable // (self.group.max() + 1))
        counts = np.zeros(request.size, np.int64)
        for _, part in runs(self.group):
            able = part.start + np.flatnonzero((room >= 2 * controls.FOLDS)[part])
            able = able[:: len(able) * 4 * controls.FOLDS // max(size, 1) + 1]
            counts[able] = np.minimum(room[able], -(-size // max(len(able), 1)))
            walks = int(counts[part].sum())
            if walks < 0.9 * LEAST_TO_TRAIN or not self._degrees(walks):
                counts[part] = 0
        if not counts.any():
            return
        shared, pulse = (self.problem, request.plan(goal.max())), self.progress.pulse
        results = self.pool.map(collect, shared, self._jobs(counts, goal), pulse, local=True)
        with closing(results):
            batches = [sample for _, samples in results for sample in samples]
        whole = controls.Sample(*(np.concatenate(a, axis=-1) for a in zip(*batches, strict=True)))
        self.controls, self.misfits = dict(self.controls), {}
        for group, part in runs(self.group[whole.origin]):
            sample = whole.take(part)
            cost = self.walk_cost(float(sample.steps.mean()))
            able_degrees = self._degrees(len(sample.origin))
            control, values = controls.fit(
                sample, request.starts.x, domain._diagonal, able_degrees, cost
            )
            if control:
                self.controls[group] = control
            self.plain.add(sample.origin, sample.values, sample.steps)
            self.moments.add(sample.origin, values, sample.steps)
            self.progress.advance(len(sample.origin))

    def _degrees(self, walks: int) -> list[int]:
        return controls.degrees(self.problem.domain.dim, walks, self.request.rule._degree)

    def walk_cost(self, steps: float) -> float:
        """Return the rough cost of a walk, in units of one step in a three-dimensional box."""
        problem, domain = self.problem, self.problem.domain
        step = (domain.dim + 2) / 5 * (1 + domain._cost) / 2 + 2 * bool(problem._source)
        return (steps + 6) * step * (1 if problem._fixed.all() else 3) + self.request.columns

    @cached_property
    def exact(self) -> Array:
        """Which entries have no noise: at t = 0, on a fixed wall, or with uniform data."""
        starts, t = self.request.starts, self.request.time_of_each()
        on_wall = starts.depth == 0
        x = np.asfortranarray(starts.x[on_wall])
        faces = fixed_wall(self.problem, x, np.zeros(len(x))).face
        on_wall[on_wall] = self.problem._fixed[faces]
        exact: Array = (t == 0) | on_wall | is_uniform(self.problem, t)
        return exact

    @cached_property
    def _range(self) -> float:
        return value_range(self.problem, self.request.times)

    def _misfit(self, group: int) -> Array:
        if group not in self.misfits:
            times = self.request.time_of_each()[:, np.argmax(self.group == group)]
            self.misfits[group] = np.minimum(
                misfit(self.problem, times, self.controls[group]), self._range
            )
        return self.misfits[group]

    def errors(self) -> tuple[Array, Array]:
        """Return the standard errors, and where the walks themselves vouch for them."""
        moments = self.moments
        known, stderr = self.plain.spread_known() | self.exact, moments.stderr()
        # The rule of three: what n walks all missed has a chance below 3/n, at 95%.
        unseen = 3 / 1.96 / np.maximum(moments.n, 1)
        if not known.all():
            # Added to the noise, this comes close to Poisson's bound for a handful of hits.
            stderr = stderr + ~known * unseen * np.maximum(self._range, self.plain.furthest())
        for group in self.controls:
            own = self.group == group
            # What a fit leaves has long tails, of which the walks have seen only some.
            reach = moments.furthest()[:, own]
            # A perfect fit says nothing of places that no walk got to, so the data is asked.
            perfect = (reach < 1e-5 * self.plain.furthest()[:, own]) & known[:, own]
            if perfect.any():
                reach = np.maximum(reach, perfect * self._misfit(group)[:, None])
            roundoff = 16 * np.spacing(np.abs(moments.mean[:, own]))
            stderr[:, own] = np.hypot(stderr[:, own], reach * unseen[own] + roundoff)
        return np.where(self.exact, 0, stderr), known
