"""What a drift adds to a step, and how large a step it allows.

A constant drift shears the heat ball, which is exact. So is a drift a − θx, under which the walk is
Brownian motion with another scale and clock (Herrmann and Massin). Any other drift is followed to
second order, with steps over which it varies little.
"""

from abc import ABC, abstractmethod

import numpy as np

from heatwalk.data.intervals import Interval
from heatwalk.engine.law import sheared, size_per_area
from heatwalk.engine.population import Walkers
from heatwalk.engine.readings import now, until
from heatwalk.engine.scene import DriftStep, Plan
from heatwalk.physics.drift import VectorField
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import TINY, Array, norm

_MOST_REPELLED = 1 / 8  # −θα, for a drift that drives walkers apart; its clock stops at ½.
# These govern bias. A drift may vary over a step by the tolerance times κ/radius, and times this
# share of its own size. A function can hide a bump, so its steps span this share of the size,
# and this of the distance from an unbounded shape's frame.
_OF_SPEED, _OF_SIZE, _OF_DISTANCE = 0.05, 0.05, 0.5
# Speed only: a step that errs by more than so many tolerances is looked at again once it is cut,
# and the next may be so many times as long, or as short.
_SURE, _MOST_GROWTH, _MOST_CUT = 2.5, 2.0, 4.0
_LEAST_RADIUS = 1e-100  # for a walker that has stopped


class Drift(ABC):
    """The mean velocity of walkers, which is minus that of the equation."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.medium = equation, equation.medium
        self.time_per_area = size_per_area(equation.dim) / equation.diffusivity
        self._to_round = self.medium.matrix(equation.dim, -1 / 2)
        # Only flat walls that stand still and stop the walks can tell which way a drift heads.
        self._heeds_heading = not (
            equation.geometry.span.is_bounded or equation.bounces or equation.mover
        )

    @abstractmethod
    def fit(self, walkers: Walkers, room: Array) -> Array:
        """Return the radii of heat balls that stay within some distances as they drift."""

    @abstractmethod
    def displace(self, walkers: Walkers, jump: Array, duration: Array, *, whole: bool) -> Array:
        """Return the (d, n) moves for the jumps of `whole` steps, or of their first parts."""

    def retime(self, jump: Array, duration: Array) -> None:  # noqa: B027
        """Turn plain steps, in place, into those that `displace` takes."""

    def _speed(self, drift: Array) -> Array:
        """Return how fast (d, n) drifts can use up the room, as steps measure it."""
        stretched = drift
        if self.medium.shape is not None:
            stretched = np.einsum("ij,jn->in", self._to_round, drift)
        speed = np.abs(drift[0]) if len(drift) == 1 else norm(stretched.T)
        if self._heeds_heading:
            return np.minimum(speed, self.equation.geometry.approach(drift) / self.medium.narrowest)
        return speed

    def _sheared(self, room: Array, speed: Array) -> Array:
        return sheared(room, speed, self.time_per_area)


class ConstantDrift(Drift):
    """The same for all walkers or, with no `drift`, the one in each walker's own rows."""

    def __init__(self, equation: Equation, drift: Array | None) -> None:
        super().__init__(equation)
        self.drift = None if drift is None else drift[:, None]

    def fit(self, walkers: Walkers, room: Array) -> Array:
        return self._sheared(room, self._speed(walkers.drift if self.drift is None else self.drift))

    def displace(self, walkers: Walkers, jump: Array, duration: Array, *, whole: bool) -> Array:
        move: Array = (walkers.drift if self.drift is None else self.drift) * duration
        move += jump
        return move


class LinearDrift(Drift):
    """The drift a − θx. After a time s, a walker has moved by e^(−θs)·W(σ) + b·(1 − e^(−θs))/θ.

    Here b is the drift at its start, and the clock of the plain walk W is σ = (e^(2θs) − 1)/2θ.
    """

    def __init__(self, equation: Equation, offset: Array, rate: float) -> None:
        super().__init__(equation)
        self.offset, self.rate = offset[:, None], rate

    def fit(self, walkers: Walkers, room: Array) -> Array:
        if self.rate < 0:  # Moves then grow, by at most 1/(1 + 2θα).
            longest = np.sqrt(_MOST_REPELLED / -self.rate / self.time_per_area)
            most = np.minimum(room, longest)
            room = room * (1 + 2 * self.rate * self.time_per_area * most**2)
        radius = self._sheared(room, self._speed(self.offset - self.rate * walkers.x))
        return radius if self.rate > 0 else np.minimum(radius, most)

    def retime(self, jump: Array, duration: Array) -> None:
        # The jump keeps its ratio to the root of the duration, and so its `bearing`.
        clock = np.maximum(duration * (2 * abs(self.rate)), 1e-30) * np.float32(np.sign(self.rate))
        ratio = np.log1p(clock) / clock
        duration *= ratio
        jump *= np.sqrt(ratio)

    def displace(self, walkers: Walkers, jump: Array, duration: Array, *, whole: bool) -> Array:
        age = self.rate * (duration.astype(np.float64) + TINY / abs(self.rate))
        lost = -np.expm1(-age)
        move: Array = (self.offset / self.rate - walkers.x) * lost
        move += jump * np.sqrt(lost * (1 - lost / 2) / age)
        return move


class SteppedDrift(Drift):
    """Any drift b(t, x). A step takes it from one random instant and place on its way.

    These have the law of the time that a walker spends in the heat ball, so even a jump in the
    drift is right to first order. The place is γJ, for the step's jump J, but with a random sign
    that gives it the covariance with J of a Brownian path. That makes the step of second order.
    """

    def __init__(
        self, equation: Equation, field: VectorField, step: DriftStep, rng: np.random.Generator
    ) -> None:
        super().__init__(equation)
        self.field, self.step, self.rng = field, step, rng

    def fit(self, walkers: Walkers, room: Array) -> Array:
        t, diffusivity = now(self.equation, walkers), self.equation.diffusivity
        np.negative(self.field(t, walkers.x.T), out=walkers.drift)
        size, speed = norm(walkers.drift.T), self._speed(walkers.drift)
        least, tolerance = np.minimum(walkers.shell, room), self.step.tolerance * walkers.stride
        radius = np.minimum(self._sheared(room, speed), self._longest(walkers))
        radius = np.maximum(radius, _LEAST_RADIUS)
        change, some = np.empty(walkers.size), np.arange(walkers.size)
        while len(some):
            tried = radius[some]
            change[some] = self._change(walkers, some, tried, t[some])
            allowed = tolerance[some] * (diffusivity / tried + _OF_SPEED * size[some])
            # The change of a smooth drift grows with the radius, and so the error as its square.
            excess = np.clip(change[some] / allowed, _MOST_GROWTH**-2, _MOST_CUT**2)
            excess[np.isinf(change[some])] = _MOST_GROWTH**2  # A pole is no measure of the cut.
            walkers.next_radius[some] = wanted = np.maximum(tried / np.sqrt(excess), least[some])
            radius[some] = np.minimum(tried, wanted)
            some = some[(excess > _SURE) & (wanted > least[some]) & (wanted < tried)]
        # Only at a pole does a step of the least size still see an infinite change.
        change = np.minimum(change, size + diffusivity / radius) / self.medium.narrowest
        return np.minimum(radius, self._sheared(room, speed + change))

    def _longest(self, walkers: Walkers) -> Array:
        longest: Array = np.minimum(walkers.next_radius, self.step.longest * walkers.stride)
        if self.field.has_bounds:
            return longest
        geometry = self.equation.geometry
        size = _OF_SIZE * geometry.diagonal + _OF_DISTANCE * geometry.beyond_box(walkers.x.T)
        return np.asarray(np.minimum(longest, size * walkers.stride))

    def _change(self, walkers: Walkers, some: Array, radius: Array, t: Array) -> Array:
        """Return by how much the drift can vary within the balls of some walkers."""
        alpha = self.time_per_area * radius**2
        x, drift = walkers.x.take(some, axis=1), walkers.drift.take(some, axis=1)
        end = until(self.equation, walkers, alpha, some)
        if self.field.has_bounds:
            way, span = drift * alpha, Interval(np.minimum(t, end), np.maximum(t, end))
            lo, hi = x + np.minimum(way, 0) - radius, x + np.maximum(way, 0) + radius
            return np.asarray(
                np.nan_to_num(
                    norm(self.field.ranges(lo.T, hi.T, span).T), nan=np.inf, posinf=np.inf
                )
            )
        # A function is tried to both sides along each axis, and where the drift leads.
        axes = np.kron(np.eye(len(x)), [1, -1])[:, :, None] * radius
        places = x[:, None] + np.concatenate([axes, (drift * alpha)[:, None]], axis=1)
        times = np.r_[np.tile(t, 2 * len(x)), end]
        others = self.field.lenient(times, places.reshape(len(x), -1).T).reshape(places.shape)
        gaps = np.fmax.reduce(np.abs(others + drift[:, None]), axis=1, initial=0)
        return np.asarray(2 * norm(gaps.T))

    def displace(self, walkers: Walkers, jump: Array, duration: Array, *, whole: bool) -> Array:
        dim, (share, within, toss) = walkers.dim, self.rng.random((3, walkers.size))
        # As in `law.bearing`. The mean sign is that of γ² over that of γ.
        gamma = np.sqrt(share) * within ** (1 / dim) if whole else np.sqrt(share)
        mean_sign = 3 / 4 * (dim + 1) / (dim + 2) if whole else 3 / 4
        instant = share * duration
        x = (
            walkers.x
            + walkers.drift * instant
            + np.copysign(gamma, mean_sign + 1 - 2 * toss) * jump
        )
        drift = -self.field.lenient(until(self.equation, walkers, instant), x.T)
        # Beyond a wall that bounces, the drift need not be defined.
        np.copyto(drift, walkers.drift, where=np.isnan(drift))
        return np.asarray(jump + drift * duration)


def drift_of(equation: Equation, plan: Plan, rng: np.random.Generator) -> Drift | None:
    """Return the drift of an equation's walkers."""
    if plan.has_own_drifts:
        return ConstantDrift(equation, None)
    if (field := equation.varying_velocity) is None:
        return None if equation.velocity is None else ConstantDrift(equation, -equation.velocity)
    if linear := field.as_linear():
        offset, rate = linear
        return LinearDrift(equation, -offset, rate) if rate else ConstantDrift(equation, -offset)
    assert plan.drift_step
    return SteppedDrift(equation, field, plan.drift_step, rng)
