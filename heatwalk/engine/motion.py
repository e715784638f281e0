"""What one run of the stepping loop needs to know, and what the terms of the equation add."""

from dataclasses import dataclass

import numpy as np

from heatwalk._checks import Array
from heatwalk.domains.sampling import step_inside
from heatwalk.engine.bounce import Bouncer
from heatwalk.engine.law import bearing
from heatwalk.engine.population import Walkers
from heatwalk.engine.reach import Reach, WallStep, fixed_wall
from heatwalk.engine.roulette import roulette
from heatwalk.engine.rules import Rule
from heatwalk.engine.starts import Starts
from heatwalk.problem import Problem

# The flight to where a source is read ends after this many walls. Only a ray that grazes a round
# wall hits more, and it then hugs the wall within a step of where it would have ended.
_MOST_SOURCE_BOUNCES = 48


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
        self.reach = plan.wall_step and Reach(problem, plan.wall_step)
        self.bouncer = self.part_bouncer = None
        if self.reach:
            self.bouncer = Bouncer(problem, self.rng, self.time_left, whole=True)
            self.part_bouncer = Bouncer(problem, self.rng, self.time_left, whole=False)
        gathered = [problem._source, *(d for w in problem._walls for d in (w.flux, w.ambient))]
        if self.reach:  # A step may touch the rim of a fixed face.
            gathered += [wall.temperature for wall in problem._walls]
        # Each time needs its own total only if what is gathered on the way depends on time.
        timed = any(data and data.timed for data in gathered)
        self.totals = self.columns if timed else int(any(gathered) or problem.decay > 0)

    def begin(self, starts: Starts, shell: Array) -> Walkers:
        """Return one fresh walker for each start."""
        walkers = Walkers.blank(self.problem.domain.dim, len(shell), self.totals, bool(self.reach))
        walkers.x[:], walkers.shell[:], walkers.deadline[:] = starts.x.T, shell, starts.t
        idle = (starts.t == 0) & (self.times is None)
        if self.reach:
            idle |= on_fixed_wall(self.problem, starts)
            walkers.x[:, ~idle] = step_inside(self.problem.domain, starts.x[~idle]).T
        self.rule._fit(
            walkers, -(self.reach(walkers) if self.reach else starts.depth), self.problem
        )
        walkers.ball[idle] = 0
        return walkers

    def move(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Take steps, of `jump` (d, n) and `duration` (n,). A wall that is hit ends the round."""
        self._set_off(walkers, jump, duration, None)
        if self.bouncer:
            self.bouncer.fly(walkers)

    def land(self, walkers: Walkers, path: Array, duration: Array) -> None:
        """Take the first `duration` of steps whose `bearing` is `path`."""
        self._set_off(walkers, path * np.sqrt(duration), duration, path)
        if self.part_bouncer:
            self.part_bouncer.finish(walkers)

    def _set_off(self, walkers: Walkers, jump: Array, duration: Array, path: Array | None) -> None:
        problem = self.problem
        if problem._source or problem.decay:
            duration = duration.astype(np.float64)
        if problem._source:
            self._gather_source(walkers, jump, duration, path)
        self._displace(walkers, jump, duration)
        if problem.decay:
            walkers.weight *= np.exp(-problem.decay * duration)

    def _displace(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Add the jump and the drift to the places or, where walls bounce, to the flights."""
        place = walkers.flight if walkers.bouncing else walkers.x
        place += jump
        if self.problem.velocity is not None:
            place -= self.problem.velocity[:, None] * duration
        walkers.elapsed += duration
        if walkers.bouncing:
            walkers.lag += duration

    def settle(self, walkers: Walkers) -> None:
        """After a move, find the next ball."""
        distance = -self.reach(walkers) if self.reach else self.problem.domain._bound(walkers.x.T)
        self.rule._fit(walkers, distance, self.problem)
        if self.problem.decay:
            roulette(walkers, self.rng)

    def moving(self, walkers: Walkers) -> Array:
        """Return the mask of the walkers that go on. A NaN stops its walker, to be reported."""
        if self.reach:  # A young walker's step may be shorter than its shell.
            return np.asarray((walkers.ball > 0) & (walkers.shell < np.inf))
        mask: Array = walkers.ball > (self.least or walkers.shell)
        return mask

    def time_left(self, walkers: Walkers, ahead: Array | float) -> Array:
        """Return the time at which to read data, one row for each row of `total`."""
        own = self.times is None or len(walkers.total) == 1
        wanted = walkers.deadline[None] if own or self.times is None else self.times[:, None]
        left: Array = wanted - (walkers.elapsed + ahead)
        # A time that has passed is done with, but data may be undefined below zero.
        latest = walkers.deadline if self.times is None else self.times[-1]
        np.copyto(left, latest, where=left <= 0)
        return left

    def _gather_source(
        self, walkers: Walkers, jump: Array, duration: Array, path: Array | None
    ) -> None:
        """Add the integral of q/ρc over the step, from one instant drawn within it."""
        problem, decay, weight = self.problem, self.problem.decay, walkers.weight
        assert problem._source
        span = -np.expm1(-decay * duration) / decay if decay else duration
        q: Array | float | None = problem._source.constant
        if q is None:
            instant = self.rng.random(walkers.size) * span
            if decay:
                instant = -np.log1p(-decay * instant) / decay
            x = walkers.x
            if problem._source.placed or self.part_bouncer:
                path = bearing(self.rng, jump, duration) if path is None else path
                x, weight = self._look_ahead(walkers, path * np.sqrt(instant), instant)
            q = problem._source(self.time_left(walkers, instant), x.T)
        capacity = problem.material.density * problem.material.specific_heat
        walkers.total += q * (weight * span / capacity)

    def _look_ahead(self, walkers: Walkers, jump: Array, duration: Array) -> tuple[Array, Array]:
        """Return the places and weights that the walkers would have after a part of their step."""
        if not self.part_bouncer:
            velocity = self.problem.velocity
            drift = 0 if velocity is None else velocity[:, None] * duration
            return walkers.x + jump - drift, walkers.weight
        scouts = walkers.like(walkers.state.copy())
        scouts.in_flight[:] = 0
        self._displace(scouts, jump, duration)
        self.part_bouncer.finish(scouts, _MOST_SOURCE_BOUNCES)
        return scouts.x, scouts.weight


def on_fixed_wall(problem: Problem, starts: Starts) -> Array:
    """Tell which starts lie on a fixed wall, or on its rim."""
    on_wall: Array = starts.depth == 0
    x = np.asfortranarray(starts.x[on_wall])
    on_wall[on_wall] = problem._fixed[fixed_wall(problem, x, np.zeros(len(x))).face]
    return on_wall
