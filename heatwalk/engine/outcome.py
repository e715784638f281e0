"""From stopped walkers to what they say: where they ended, and the value that they bring."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from heatwalk._checks import Array, norm, pick
from heatwalk.domains.base import Closest
from heatwalk.engine.landing import Landings
from heatwalk.engine.loop import advance
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Walkers
from heatwalk.engine.reach import fixed_wall
from heatwalk.engine.starts import Starts, false_wall


class Outcome:
    """A batch of walks.

    Attributes
    ----------
    origin, steps : ndarray, shape (n,)
        Each walk's start, and its number of steps.
    wall : ndarray
        The indices of the walks that a fixed wall stopped.
    """

    def __init__(
        self,
        motion: Motion,
        origin: Array,
        ends: Walkers,
        steps: Array,
        landings: Landings | None,
    ) -> None:
        self.motion, self.origin, self.ends, self.steps = motion, origin, ends, steps
        self.landings = landings
        problem = motion.problem
        # Those that passed the last time, or lost at roulette, have nothing more to say.
        waiting = ends.shell < np.inf
        by_wall = waiting
        # Under a rule that lands, only the wall stops a walker that has time left.
        timed_out = (ends.deadline == 0) | (not motion.rule._lands)
        if timed_out.any():
            near = problem.domain._bound(ends.x.T) >= -ends.shell * (1 + 1e-9)
            by_wall = waiting & (near | ~timed_out)
        self.wall = np.flatnonzero(by_wall)
        if (some := self.wall[:: len(self.wall) // 1000 + 1]).size:
            self._check_wall(some)
        if not problem._fixed.all() and timed_out.any():  # At t = 0 any wall may be near.
            self.wall = self.wall[problem._fixed[self._read_at(self.wall).face]]
        # These ran out of time without landing: at t = 0, or by the paper's second case.
        waiting[self.wall] = False
        self.idle = np.flatnonzero(waiting)

    def _read_at(self, index: Array) -> Closest:
        stop, rule = pick(self.ends.x.T, index), self.motion.rule
        wall = fixed_wall(self.motion.problem, stop, self.ends.shell[index])
        return wall if rule._projects else wall._replace(point=stop)

    @cached_property
    def hits(self) -> Closest:
        """Where the walks in `wall` read their data, and on which face."""
        return self._read_at(self.wall)

    def _check_wall(self, index: Array) -> None:
        stop = pick(self.ends.x.T, index)
        slack = 300 * self.ends.shell[index] + 1e-3 * self.motion.problem.domain._diagonal
        far = norm(stop - self._read_at(index).point) > slack
        if np.count_nonzero(far) > 0.002 * len(index):
            raise false_wall(stop[far][0])

    def values(self) -> Array:
        """Return the paper's Z, of shape (times, n)."""
        problem, ends, times = self.motion.problem, self.ends, self.motion.times
        values = np.zeros((1, ends.size))
        only = problem._walls[0].temperature if len(problem._walls) == 1 else None
        if only and only.constant is not None:
            values += only.constant
        elif len(self.wall):
            wanted = ends.deadline[None, self.wall] if times is None else times[:, None]
            if not any(wall.temperature and wall.temperature.timed for wall in problem._walls):
                wanted = wanted[-1:]
            left = wanted - ends.elapsed[self.wall]
            # Earlier times have landings, but data may be undefined below zero.
            np.copyto(left[:-1], left[-1], where=left[:-1] < 0)
            np.maximum(left[-1], 0, out=left[-1])
            slot = np.zeros(ends.size, np.intp)
            slot[self.wall] = np.arange(len(self.wall))
            values = problem._temperature(left, self.hits.point, self.hits.face).take(slot, axis=1)
        values[:, self.idle] = problem._initial_at(pick(ends.x.T, self.idle))
        if ends.weighted:
            values = values * ends.weight + ends.total
        if len(values) < self.motion.columns:
            values = np.repeat(values, self.motion.columns, axis=0)
        if self.landings:
            walkers, column, place = self.landings
            initial = problem._initial_at(walkers.x.T)
            if walkers.weighted:
                initial = initial * walkers.weight + walkers.total[0]
            values.reshape(-1)[column * ends.size + place] = initial
        return values

    def stops(self) -> tuple[Array, Array]:
        """Return for each time where each walk stopped, (d, times, n), and after how long."""
        x = self.ends.x.copy()
        for row, values in zip(x, self.hits.point.T, strict=True):
            row[self.wall] = values
        x = np.repeat(x[:, None], self.motion.columns, axis=1)
        elapsed = np.repeat(self.ends.elapsed[None], self.motion.columns, axis=0)
        elapsed[:, self.idle] = self.ends.deadline[self.idle]
        if self.landings:
            walkers, column, place = self.landings
            entry = column * self.ends.size + place
            for row, values in zip([*x, elapsed], [*walkers.x, walkers.elapsed], strict=True):
                row.reshape(-1)[entry] = values
        return x, elapsed


def run(
    motion: Motion,
    starts: Starts,
    shell: Array,
    counts: Array,
    pulse: Callable[[], None],
    trail: list[Walkers] | None = None,
    *,
    any_order: bool = False,
) -> Iterator[Outcome]:
    """Walk `counts[i]` times from each start, and yield the walks start by start, in batches.

    They come in the order in which they began. With `any_order` short walks may come first, which
    saves sorting them, but then only all of them together are a fair sample.
    """
    origin = np.repeat(np.arange(len(counts)), counts) if len(counts) > 1 else np.zeros(counts, int)
    ends, steps, crossings = advance(motion, motion.begin(starts, shell), origin, pulse, trail)
    numbers, as_stopped = np.arange(len(origin)), any_order and len(counts) == 1
    column = np.empty_like(numbers)
    column[ends.walk] = numbers
    size = max(16, min(60_000, 200_000 // motion.columns, 400_000 // ends.dim))
    for first, landings in zip(
        range(0, len(origin), size),
        crossings.by_block(column if as_stopped else numbers, size),
        strict=True,
    ):
        part = slice(first, first + size)
        walkers = ends.like(ends.state[:, part]) if as_stopped else ends.take(column[part])
        taken = steps[part if as_stopped else column[part]]
        yield Outcome(motion, origin[part], walkers, taken, landings)
        pulse()
