"""One estimate in the making: rounds of walks, and what is known after each."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.loop import SCOUTS, Lifetime, scout
from heatwalk.engine.motion import Motion, on_fixed_wall
from heatwalk.estimate import bias, controls, forecast
from heatwalk.estimate.chunks import most_walks, split
from heatwalk.estimate.jobs import Job, collect, runs, tally
from heatwalk.estimate.moments import Moments
from heatwalk.estimate.pool import Pool
from heatwalk.estimate.progress import Progress
from heatwalk.estimate.request import Request
from heatwalk.estimate.spread import is_uniform, misfit, value_range
from heatwalk.estimate.unseen import Unseen

LEAST_TO_TRAIN = 2000
MOST_OWN_FITS = 16
_USUAL_STEPS = 20.0  # of a walk between fixed walls, until some have been walked


class Errors(NamedTuple):
    """What is known about the errors of the means. The arrays have the shape (times, starts)."""

    stderr: Array  # all told
    known: Array  # where the walks themselves vouch for their spread
    bias: bias.Bias  # of the wall step; it is a part of `stderr`


class Run:
    """Adds walks to the tallies of a request."""

    def __init__(
        self, request: Request, pool: Pool, seed: np.random.SeedSequence, progress: Progress
    ) -> None:
        self.request, self.problem = request, request.problem
        self.pool, self.seed, self.progress = pool, seed, progress
        self.controls: dict[int, controls.Control] = {}
        lands = request.rule._lands and bool(np.isfinite(request.times).any())
        self._most_walks = most_walks(self.problem, request.columns * lands)
        self.misfits: dict[int, Array] = {}
        self.group = np.zeros(request.size, np.intp)
        self.unseen = Unseen(
            self.problem, request.search, request.time_of_each(), request.starts.depth
        )
        self.timer = forecast.Timer(pool.workers)
        self.restart(1.0)

    def restart(self, stride: float) -> None:
        """Forget all walks, and go on with a wall step that is `stride` times the usual."""
        shape = self.request.columns, self.request.size
        self.moments = Moments(*shape)
        self.plain = Moments(*shape)  # Without the controls.
        self.longer = Moments(*shape)  # With a longer wall step.
        self.stride, self.longest_step = stride, 0.0
        self.life: Lifetime | None = None
        self.progress.done = 0

    def scout(self, goal: int) -> None:
        """Find out how long walks last, with the wall step for `goal` walks."""
        starts, rule = self.request.starts, self.request.rule
        starts = starts.take(np.unique(np.arange(SCOUTS) * len(starts.t) // SCOUTS))
        bits = np.random.SFC64(self.seed.spawn(1)[0])
        motion = Motion(self.problem, self.request.plan(goal, self.stride), bits)
        template = motion.begin(starts, starts.shell(rule, self.problem, goal))
        self.life, self.scouted_for = scout(motion, template, self.progress.pulse), goal

    def _jobs(self, counts: Array, goal: Array) -> Iterator[Job]:
        starts = self.request.starts
        shell = starts.shell(self.request.rule, self.problem, goal)
        for chunk in split(counts, self._most_walks, self.seed):
            index = chunk.rows
            yield Job(chunk, starts.take(index), shell[index], self.group[index])

    def _tallies(
        self, counts: Array, goal: Array, stride: float
    ) -> Generator[tuple[Array, Moments, Moments], None, None]:
        """Walk, and yield for each chunk its starts, its plain sums and its corrected ones."""
        shared = (self.problem, self.request.plan(goal[counts > 0].max(), stride), self.controls)
        results = self.pool.map(tally, shared, self._jobs(counts, goal), self.progress.pulse)
        with closing(results):
            for job, (plain, moments) in results:
                yield job.chunk.rows, plain, moments

    def walk(self, counts: Array, goal: Array) -> None:
        """Add `counts` walks to each start, with a bias fit for `goal` walks."""
        if not counts.any():
            return
        began = time.monotonic()
        with closing(self._tallies(counts, goal, self.stride)) as tallies:
            for rows, plain, moments in tallies:
                self.plain.merge(rows, plain)
                self.moments.merge(rows, moments)
                self.progress.advance(int(moments.n.sum()))
        if wall_step := self.request.plan(goal[counts > 0].max(), self.stride).wall_step:
            self.longest_step = wall_step.largest
            fewer = np.ceil(bias.SHARE_OF_WALKS * counts).astype(np.int64)
            with closing(self._tallies(fewer, goal, bias.LONGER * self.stride)) as tallies:
                for rows, _, moments in tallies:
                    self.longer.merge(rows, moments)
        self.timer.record(self.cost(counts.sum(), goal.max()), time.monotonic() - began)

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
        return (steps + 6) * forecast.step_cost(self.problem) + self.request.columns

    def lifetime(self, goal: float) -> Lifetime:
        """Return how many rounds walks will last, with a bias fit for `goal` walks."""
        if self.life is None or self.request.wall_steps is None:
            walks = int(self.moments.n.sum())
            return Lifetime(self.moments.steps.sum() / walks if walks else _USUAL_STEPS, 0, 0)
        scouted, meant = map(self.request.wall_steps.for_walks, (self.scouted_for, goal))
        # Rounds grow as 1/step in a thick part, and as 1/step² in a thin one.
        factor = (scouted.largest / meant.largest) ** 1.5
        return Lifetime(*(rounds * factor for rounds in self.life))

    def cost(self, walks: float, goal: float) -> float:
        """Return the cost of a round of so many walks in all, with a bias fit for `goal` each."""
        life = self.lifetime(goal)
        terms = max((each.coefficients.shape[0] for each in self.controls.values()), default=0)
        each = self.walk_cost(life.mean) + self.request.columns * float(controls.cost(terms))
        return walks * each + forecast.tail_cost(self.problem, life, walks)

    @cached_property
    def exact(self) -> Array:
        """Which entries have no noise: at t = 0, on a fixed wall, or with uniform data."""
        t, on_wall = self.request.time_of_each(), on_fixed_wall(self.problem, self.request.starts)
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

    def errors(self) -> Errors:
        """Return the standard errors, with the allowances for rare events and for bias."""
        moments, plain = self.moments, self.plain
        known, stderr = plain.spread_known() | self.exact, moments.stderr()
        # The rule of three: what n walks all missed has a chance below 3/n, at 95%.
        rarity = 3 / 1.96 / np.maximum(moments.n, 1)
        seen = np.where(self.exact, np.inf, plain.furthest())
        controlled = np.isin(self.group, list(self.controls))
        hidden = self.unseen.gain(plain.mean, seen, self.longest_step, controlled)
        if not known.all():
            # Added to the noise, this comes close to Poisson's bound for a handful of hits.
            reach = np.maximum(np.maximum(self._range, hidden), plain.furthest())
            stderr = stderr + ~known * rarity * reach
        for group in self.controls:
            own = self.group == group
            # What a fit leaves has long tails, of which the walks have seen only some.
            reach = moments.furthest()[:, own]
            # A perfect fit says nothing of places that no walk got to, so the data is asked.
            perfect = (reach < 1e-5 * plain.furthest()[:, own]) & known[:, own]
            if perfect.any():
                reach = np.maximum(reach, perfect * self._misfit(group)[:, None])
            roundoff = 16 * np.spacing(np.abs(moments.mean[:, own]))
            stderr[:, own] = np.hypot(stderr[:, own], reach * rarity[own] + roundoff)
        allowance = known * hidden * rarity
        known &= ~(allowance > 2 * stderr)
        stderr = np.where(self.exact, 0, np.hypot(stderr, allowance))
        measured = bias.measure(moments, self.longer, stderr, self._order)
        return Errors(np.hypot(stderr, measured.size), known, measured)

    @property
    def _order(self) -> float:
        """Steps err at first order by an inward edge, and by a thin source under a cooled wall."""
        source, cooled = self.problem._source, any(wall.h for wall in self.problem._walls)
        skin = source is not None and source.placed and cooled
        inward = self.longest_step > 0 and self.problem.domain._survey.narrows is not None
        return bias.FIRST_ORDER if skin or inward else bias.SECOND_ORDER
