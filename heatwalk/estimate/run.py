"""One estimate in the making: rounds of walks, and what is known after each."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.scene import Plan
from heatwalk.engine.scout import SCOUTS, Lifetime, scout
from heatwalk.estimate import forecast
from heatwalk.estimate.jobs import Job, tally
from heatwalk.estimate.request import Request
from heatwalk.stats import bias, controls
from heatwalk.stats.controls import Control
from heatwalk.stats.errors import ErrorBars, Errors, Tallies
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import Array
from heatwalk.work.chunks import most_walks, split
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress

_USUAL_STEPS = 20.0  # of a walk between fixed walls, until some have been walked
# Rounds grow as 1/step in a thick part, and as 1/step² in a thin one. This governs only effort.
_ROUNDS_POWER = 1.5


class Run:
    """Adds walks to the tallies of a request.

    Attributes
    ----------
    tallies : Tallies
    stride : float
        The wall step, as a multiple of the usual one.
    life : Lifetime or None
        What the scouts found, where walks bounce.
    controls : dict of Control
        The heat polynomials that are in use, by the `group` of the starts that each serves.
    """

    def __init__(
        self, request: Request, pool: Pool, seed: np.random.SeedSequence, progress: Progress
    ) -> None:
        self.request, self.equation = request, request.equation
        self.pool, self.seed, self.progress = pool, seed, progress
        self.controls: dict[int, Control] = {}
        self.group = np.zeros(request.size, np.intp)
        lands = request.stepper.lands and bool(np.isfinite(request.times).any())
        self.chunk_size = most_walks(self.equation, request.columns if lands else 0)
        self.error_bars = ErrorBars(
            self.equation, request.search, request.starts, request.time_of_each()
        )
        self.timer = forecast.Timer(pool.workers)
        self.restart(1.0)

    def restart(self, stride: float) -> None:
        """Forget all walks, and go on with a wall step that is `stride` times the usual."""
        self.tallies = Tallies(self.request.columns, self.request.size)
        self.stride = stride
        self.life: Lifetime | None = None
        self.progress.done = 0

    @property
    def walked(self) -> Array:
        """How many walks each start has had so far."""
        return self.tallies.own.n.copy()

    def errors(self) -> Errors:
        """Return the standard errors, with the allowances for rare events and for bias."""
        return self.error_bars(self.tallies, self.group, self.controls)

    def scout(self, goal: int) -> None:
        """Find out how long walks last, with the wall step for `goal` walks."""
        request = self.request
        starts = request.starts.take(np.unique(np.arange(SCOUTS) * request.size // SCOUTS))
        bits = np.random.SFC64(self.seed.spawn(1)[0])
        motion = Motion(request.scene, request.plan(goal, self.stride), bits)
        template = motion.begin(starts, starts.shell(request.stepper, self.equation, goal))
        self.life = scout(motion, template, self.progress.pulse)
        self.scouted_for = goal

    def jobs(self, counts: Array, goal: Array) -> Iterator[Job]:
        """Cut `counts` walks from each start into jobs, with shells fit for `goal` walks."""
        starts = self.request.starts
        shell = starts.shell(self.request.stepper, self.equation, goal)
        for chunk in split(counts, self.chunk_size, self.seed):
            yield Job(chunk, starts.take(chunk.rows), shell[chunk.rows], self.group[chunk.rows])

    def walk(self, counts: Array, goal: Array) -> None:
        """Add `counts` walks to each start, with a bias fit for `goal` walks."""
        if not counts.any():
            return
        began, aim = time.monotonic(), goal[counts > 0].max()
        plan = self.request.plan(aim, self.stride)
        with closing(self._sums(plan, counts, goal)) as results:
            for job, (plain, corrected) in results:
                self.tallies.plain.merge(job.chunk.rows, plain)
                self.tallies.own.merge(job.chunk.rows, corrected)
                self.progress.advance(int(corrected.n.sum()))
        if plan.wall_step:
            self.tallies.wall_step = plan.wall_step.largest
            plan = self.request.plan(aim, bias.LONGER * self.stride)
            fewer = np.ceil(bias.SHARE_OF_WALKS * counts).astype(np.int64)
            with closing(self._sums(plan, fewer, goal)) as results:
                for job, (_, corrected) in results:
                    self.tallies.longer.merge(job.chunk.rows, corrected)
        self.timer.record(self.cost(counts.sum(), goal.max()), time.monotonic() - began)

    def _sums(
        self, plan: Plan, counts: Array, goal: Array
    ) -> Generator[tuple[Job, tuple[Moments, Moments]], None, None]:
        shared = (self.request.scene, plan, self.controls)
        return self.pool.map(tally, shared, self.jobs(counts, goal), self.progress.pulse)

    def walk_cost(self, rounds: float) -> float:
        """Return the rough cost of a walk, in units of one step in a three-dimensional box."""
        return forecast.walk_cost(self.request.scene, rounds) + self.request.columns

    def lifetime(self, goal: float) -> Lifetime:
        """Return how many rounds walks will last, with a bias fit for `goal` walks."""
        wall_steps, own = self.request.wall_steps, self.tallies.own
        if self.life is None or wall_steps is None:
            walks = int(own.n.sum())
            return Lifetime(own.steps.sum() / walks if walks else _USUAL_STEPS, 0, 0)
        shorter = (
            wall_steps.for_walks(self.scouted_for).largest / wall_steps.for_walks(goal).largest
        )
        return Lifetime(*(rounds * shorter**_ROUNDS_POWER for rounds in self.life))

    def cost(self, walks: float, goal: float) -> float:
        """Return the cost of a round of so many walks in all, with a bias fit for `goal` each."""
        life = self.lifetime(goal)
        terms = max((len(control.coefficients) for control in self.controls.values()), default=0)
        each = self.walk_cost(life.mean) + self.request.columns * float(controls.cost(terms))
        return walks * each + forecast.tail_cost(self.request.scene, life, walks)
