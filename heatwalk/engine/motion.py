"""What one run of the stepping loop needs to know, and what the terms of the equation add."""

from dataclasses import dataclass

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.law import bearing
from heatwalk.engine.mirror import Mirror, WallStep
from heatwalk.engine.population import Walkers
from heatwalk.engine.rules import Rule
from heatwalk.engine.starts import Starts
from heatwalk.problem import Problem

# Russian roulette: a walker lighter than the first weight dies or goes on with the second.
_LIGHT, _REVIVED = 0.2, 0.4


@dataclass(frozen=True)
class Plan:
    """How a problem is to be walked.

    `times` holds the sorted times where several share their walks. Otherwise it is None, and
    each start has its own.
    """

    rule: Rule
    times: Array | None = None
    wall_step: WallStep | None = None


class Motion:
    """Moves walkers by the equation of one problem."""

    def __init__(self, problem: Problem, plan: Plan, bits: np.random.BitGenerator) -> None:
        self.problem, self.rule, self.times = problem, plan.rule, plan.times
        self.bits, self.rng = bits, np.random.Generator(bits)
        self.least = self.rule._least(problem)
        self.columns = 1 if plan.times is None else len(plan.times)
        self.mirror = plan.wall_step and Mirror(problem, plan.wall_step)
        self.fades = problem.decay > 0 or any(wall.h for wall in problem._walls)
        gathered = [problem._source, *(d for w in problem._walls for d in (w.flux, w.ambient))]
        # Each time needs its own total only if what is gathered on the way depends on time.
        timed = any(data and data.timed for data in gathered)
        self.totals = self.columns if timed else int(any(gathered) or self.fades)

    def begin(self, starts: Starts, shell: Array) -> Walkers:
        """Return one fresh walker for each start."""
        walkers = Walkers.blank(self.problem.domain.dim, len(shell), self.totals)
        walkers.x[:], walkers.shell[:], walkers.deadline[:] = starts.x.T, shell, starts.t
        self._choose_ball(walkers, -starts.depth)
        if self.times is None:
            walkers.ball[starts.t == 0] = 0
        return walkers

    def move(
        self, walkers: Walkers, jump: Array, duration: Array, path: Array | None = None
    ) -> None:
        """Gather the source on the way, then advance by `jump` (d, n) and `duration` (n,).

        `path` is the walkers' `bearing`, if it has been drawn already.
        """
        problem = self.problem
        if problem._source or problem.decay:
            duration = duration.astype(np.float64)
        if problem._source:
            self._gather_source(walkers, jump, duration, path)
        walkers.x += jump
        walkers.elapsed += duration
        if problem.velocity is not None:
            walkers.x -= problem.velocity[:, None] * duration
        if problem.decay:
            walkers.weight *= np.exp(-problem.decay * duration)

    def settle(self, walkers: Walkers) -> None:
        """After a move: meet the walls, and find the next ball."""
        if self.mirror:
            distance = -self.mirror.fold(walkers, self.time_left)
        else:
            distance = self.problem.domain._bound(walkers.x.T)
        self._choose_ball(walkers, distance)
        if self.fades:
            self._roulette(walkers)

    def moving(self, walkers: Walkers) -> Array:
        """Return the mask of the walkers that go on. A NaN stops its walker, to be reported."""
        mask: Array = walkers.ball > (self.least or walkers.shell)
        return mask

    def time_left(self, walkers: Walkers, index: Array | slice, ahead: Array | float = 0) -> Array:
        """Return the time at which to read data, one row for each row of `total`."""
        own = self.times is None or len(walkers.total) == 1
        wanted = walkers.deadline[None, index] if own or self.times is None else self.times[:, None]
        left: Array = wanted - (walkers.elapsed[index] + ahead)
        # A time that has passed is done with, but data may be undefined below zero.
        latest = walkers.deadline[index] if self.times is None else self.times[-1]
        np.copyto(left, latest, where=left <= 0)
        return left

    def _choose_ball(self, walkers: Walkers, distance: Array) -> None:
        if self.mirror:
            distance = self.mirror.widen(walkers, distance)
        self.rule._fit(walkers, distance, self.problem)

    def _gather_source(
        self, walkers: Walkers, jump: Array, duration: Array, path: Array | None
    ) -> None:
        """Add the integral of q/ρc over the step, from one instant drawn within it."""
        problem, decay = self.problem, self.problem.decay
        assert problem._source
        span = -np.expm1(-decay * duration) / decay if decay else duration
        q: Array | float | None = problem._source.constant
        if q is None:
            instant = self.rng.random(walkers.size) * span
            if decay:
                instant = -np.log1p(-decay * instant) / decay
            path = bearing(self.rng, jump, duration) if path is None else path
            x = walkers.x + path * np.sqrt(instant)
            if problem.velocity is not None:
                x -= problem.velocity[:, None] * instant
            if self.mirror and problem._source.placed:
                self.mirror.fold_points(x)
            q = problem._source(self.time_left(walkers, slice(None), instant), x.T)
        capacity = problem.material.density * problem.material.specific_heat
        walkers.total += q * (walkers.weight * span / capacity)

    def _roulette(self, walkers: Walkers) -> None:
        light = np.flatnonzero(np.abs(walkers.weight) < _LIGHT)
        weight = walkers.weight[light]
        lives = self.rng.random(len(light)) * _REVIVED < np.abs(weight)
        walkers.weight[light] = revived = np.copysign(_REVIVED, weight) * lives
        walkers.ball[light[~lives]] = 0
        if self.mirror and not self.problem.decay:
            # This has mean zero. It keeps the noise the same in kelvin as in degrees Celsius.
            walkers.total[:, light] += (weight - revived) * self.mirror.step.ambient
