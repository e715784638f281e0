"""Steppers: a rule, applied to one equation.

A stepper measures a walker's next ball in its own way: by its radius, or as the paper does by α.
"""

import math

import numpy as np

from heatwalk.engine import law
from heatwalk.engine.population import Walkers
from heatwalk.engine.rules import PaperRule, Rule, ShellRule, SphereRule
from heatwalk.geometry.sampling import wall_points
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array
from heatwalk.support.messages import brief, show, warn

_LEAST_ALPHA = 1e-32  # float32 holds a millionth of this
_SAMPLES = 64  # wall points at which a function is tried for depending on time,
_SOME_TIMES = np.array([[0.013], [0.71], [37.0]])  # at these multiples of size²/κ


def finest(equation: Equation) -> float:
    """Return the narrowest shell that coordinates resolve, and whose α float32 can hold."""
    by_alpha = math.sqrt(_LEAST_ALPHA * equation.diffusivity * equation.dim)
    return max(equation.geometry.roundoff, by_alpha)


class Stepper:
    """What the stepping loop asks of a rule. By default a ball is measured by its radius.

    Attributes
    ----------
    lands : bool
        Whether steps ignore the time that is left, and land exactly when they overrun it.
    degree : int
        The highest degree at which heat polynomials are martingales of the walk.
    projects : bool
        Whether data is read on the wall, and not where the walk stopped.
    share : float
        The share of a walker's radius that its step spans.
    width, wall_step : float or None
        The width of the shell and the longest step that bounces; None to follow the problem.
    lag : float or None
        Of truncated walks; infinite for whole ones, and None to follow the problem.
    least : float or None
        The `ball` at which walks stop; None if that is each walker's `shell`.
    """

    lands, degree, projects, share = False, 10, True, 1.0
    width: float | None = None
    wall_step: float | None = None
    lag: float | None = math.inf
    least: float | None = None

    def __init__(self, equation: Equation) -> None:
        # The shape is not kept, as a stepper travels to workers with every round.
        self.dim, self.diffusivity = equation.dim, equation.diffusivity
        self.size_per_area = law.size_per_area(self.dim)

    def draw(self, bits: np.random.BitGenerator, n: int) -> law.Step:
        """Return n steps."""
        return law.heat_ball(bits, self.dim, n)

    def fit(self, walkers: Walkers, room: Array) -> None:
        """Set each walker's `ball`, from the radius that fits; that is negative beyond the wall."""
        walkers.ball[:] = room

    def alpha(self, ball: Array) -> Array:
        """Return in float32 how long the heat balls last."""
        root = ball.astype(np.float32)
        root *= math.sqrt(self.size_per_area / self.diffusivity)
        return np.square(root, out=root)

    def radius(self, ball: Array) -> Array:
        """Return the furthest that the steps can go."""
        return ball * self.share

    def check_starts(self, x: Array, depth: Array, t: Array) -> None:
        """Warn of starts that the rule serves badly."""


class _Shell(Stepper):
    lands = True

    def __init__(self, rule: ShellRule, equation: Equation) -> None:
        super().__init__(equation)
        self.width, self.wall_step, self.lag = rule.width, rule.wall_step, rule.lag


class _Paper(Stepper):
    width: float

    def __init__(self, rule: PaperRule, equation: Equation) -> None:
        super().__init__(equation)
        self.epsilon, self.projects = rule.epsilon, rule.project
        self.width = math.sqrt(self.epsilon / self.size_per_area)
        floor = finest(equation) ** 2 * self.size_per_area
        self.least = max(self.epsilon, floor) / self.diffusivity

    def fit(self, walkers: Walkers, room: Array) -> None:
        # α = min(T, e·δ²/2d). The square keeps δ's sign, so that a walker outside stops.
        alpha = np.abs(room, out=walkers.ball)
        alpha *= room
        alpha *= self.size_per_area / self.diffusivity
        np.minimum(alpha, walkers.deadline - walkers.elapsed, out=alpha)

    def alpha(self, ball: Array) -> Array:
        return ball.astype(np.float32)

    def radius(self, ball: Array) -> Array:
        return np.asarray(np.sqrt(ball * self.diffusivity / self.size_per_area))

    def check_starts(self, x: Array, depth: Array, t: Array) -> None:
        coarse = (depth <= self.width) | (self.diffusivity * t <= self.epsilon)
        idle = coarse & (depth > 0) & (t > 0)
        if idle.any():
            warn(
                f"epsilon = {self.epsilon:g} is so coarse that walks from {show(x[idle][0])} stop "
                f"before their first step: it stands for a shell of width {self.width:.3g} and a "
                f"time of {self.epsilon / self.diffusivity:.3g}. Give a smaller epsilon, or leave "
                "rule out"
            )


class _Sphere(Stepper):
    degree = 3

    def __init__(self, rule: SphereRule, equation: Equation) -> None:
        super().__init__(equation)
        self.width, self.share = rule.width, rule.beta

    def draw(self, bits: np.random.BitGenerator, n: int) -> law.Step:
        return law.sphere(bits, self.dim, n, self.share)


def stepper_for(rule: object, equation: Equation, times: Array) -> Stepper:
    """Return the stepper of a user's rule, or refuse a rule that cannot solve the equation."""
    match rule:
        case None:
            return _Shell(ShellRule(), equation)
        case ShellRule():
            return _Shell(rule, equation)
        case PaperRule():
            _check_plain(rule, equation)
            return _Paper(rule, equation)
        case SphereRule():
            _check_plain(rule, equation)
            _check_steady(equation, times)
            return _Sphere(rule, equation)
    raise TypeError(
        f"rule must be ShellRule(), PaperRule(epsilon) or SphereRule(), got {brief(rule)}"
    )


def _check_plain(rule: Rule, equation: Equation) -> None:
    if equation.extras:
        raise ValueError(
            f"rule={type(rule).__name__} does not support a problem with "
            f"{' and '.join(equation.extras)}; leave rule out, or give ShellRule()"
        )


def _check_steady(equation: Equation, times: Array) -> None:
    if np.isfinite(times).any() or _changes_with_time(equation):
        raise ValueError(
            "rule=SphereRule solves Laplace's equation only: it needs t=np.inf and wall data "
            f"that does not depend on time; got t={brief(times)}. Leave rule out otherwise"
        )


def _changes_with_time(equation: Equation) -> bool:
    timed = [data for data in equation.boundary.data() if data.timed]
    if not timed or any(data.has_bounds for data in timed):
        return bool(timed)
    # A function does not say what it reads, so it is tried at a few times.
    x, _, face = wall_points(equation.geometry, _SAMPLES)
    times = equation.geometry.diagonal**2 / equation.diffusivity * _SOME_TIMES
    values = equation.boundary.temperature(times * np.ones(_SAMPLES), x, face)
    return bool(np.ptp(values, axis=0).any())
