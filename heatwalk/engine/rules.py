"""Rules, which say how large a step is and when a walk stops.

A rule measures a walker's next ball in its own way: by its radius, or as the paper does by α.
A walk stops once its ball is small enough.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heatwalk._checks import Array, brief, flag, norm, number, show, warn
from heatwalk.domains.sampling import wall_points
from heatwalk.engine import law
from heatwalk.engine.population import Walkers
from heatwalk.problem import Problem


def finest(problem: Problem) -> float:
    """Return the narrowest shell that coordinates resolve, and whose α float32 can hold."""
    return max(
        problem.domain._roundoff, math.sqrt(1e-32 * problem.diffusivity * problem.domain.dim)
    )


class Rule:
    """What the stepping loop asks of a rule."""

    # Whether steps ignore the time that is left, and land exactly when they overrun it.
    _lands: ClassVar[bool] = False
    # The highest degree at which heat polynomials are martingales of the walk.
    _degree: ClassVar[int] = 10

    @property
    def _share(self) -> float:
        """The share of a walker's radius that its step spans."""
        return 1.0

    @property
    def _projects(self) -> bool:
        """Whether data is read on the wall, and not where the walk stopped."""
        return True

    def _draw(self, bits: np.random.BitGenerator, dim: int, n: int) -> law.Step:
        """Return n steps."""
        return law.heat_ball(bits, dim, n)

    def _width(self, dim: int) -> float | None:
        """Return the shell's width, or None to let it follow the problem."""
        raise NotImplementedError

    def _fit(self, walkers: Walkers, distance: Array, problem: Problem) -> None:
        """Set each walker's `ball`, from its signed distance to the wall."""
        np.negative(distance, out=walkers.ball)

    def _least(self, problem: Problem) -> float | None:
        """Return the `ball` at which walks stop, or None if that is each walker's `shell`."""
        return None

    def _alpha(self, ball: Array, problem: Problem) -> Array:
        """Return in float32 how long the heat balls last."""
        root = ball.astype(np.float32)
        root *= math.sqrt(law.size_per_area(problem.domain.dim) / problem.diffusivity)
        return np.square(root, out=root)

    def _radius(self, ball: Array, problem: Problem) -> Array:
        """Return the furthest that the steps can go."""
        return ball * self._share

    def _check(self, problem: Problem, times: Array) -> None:
        """Refuse a problem that the rule does not solve."""
        if extras := problem._extras():
            raise ValueError(
                f"rule={type(self).__name__} does not support a problem with "
                f"{' and '.join(extras)}; leave rule out, or give ShellRule()"
            )

    def _check_starts(self, problem: Problem, x: Array, depth: Array, t: Array) -> None:
        """Warn of starts that the rule serves badly."""

    def _normalize(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, number(value, name, sign="positive"))


@dataclass(frozen=True)
class ShellRule(Rule):
    """The default rule: exact in time, and it stops within `width` of a fixed wall.

    Parameters
    ----------
    width : float, optional
        A length. By default it follows the problem, and shrinks with the error bar.
    wall_step : float, optional
        The radius of the steps that cross an insulated, flux or convective wall. By default it
        follows k/h, the data, and the curves, fins and gaps of the shape.
    """

    width: float | None = None
    wall_step: float | None = None
    _lands: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._normalize("width", "wall_step")
        if self.width and self.wall_step and self.wall_step <= self.width:
            raise ValueError(f"wall_step must be above width {self.width}, got {self.wall_step}")

    def _width(self, dim: int) -> float | None:
        return self.width

    def _fit(self, walkers: Walkers, distance: Array, problem: Problem) -> None:
        radius = np.negative(distance, out=walkers.ball)
        if problem.velocity is not None:
            # The sheared ball fits if radius + |v|·α = δ, with α = radius²·e/2dκ.
            speed = norm(problem.velocity) / problem.diffusivity
            shear = speed * law.size_per_area(problem.domain.dim)
            radius /= 0.5 + np.sqrt(0.25 + shear * np.abs(radius))

    def _check(self, problem: Problem, times: Array) -> None:
        """Take every problem."""


@dataclass(frozen=True)
class PaperRule(Rule):
    """The algorithm as Deaconu and Herrmann print it.

    The heat ball has the size α = min(T, e·δ²/2d), and a walk stops when α ≤ ε: on the wall if
    δ² ≤ 2dε/e, and otherwise at time 0.

    Parameters
    ----------
    epsilon : float
        ε, a squared length. It is compared with diffusivity × time.
    project : bool
        Whether a walk that stops by the wall is moved onto it before the data is read.
    """

    epsilon: float
    project: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "epsilon", number(self.epsilon, "epsilon", sign="positive"))
        flag(self.project, "project")

    @property
    def _projects(self) -> bool:
        return self.project

    def _width(self, dim: int) -> float:
        return math.sqrt(self.epsilon / law.size_per_area(dim))

    def _fit(self, walkers: Walkers, distance: Array, problem: Problem) -> None:
        # α = min(T, e·δ²/2d). The square keeps δ's sign, so that a walker outside stops.
        alpha = np.abs(distance, out=walkers.ball)
        alpha *= distance
        alpha *= -law.size_per_area(problem.domain.dim) / problem.diffusivity
        np.minimum(alpha, walkers.deadline - walkers.elapsed, out=alpha)

    def _least(self, problem: Problem) -> float:
        floor = finest(problem) ** 2 * law.size_per_area(problem.domain.dim)
        return max(self.epsilon, floor) / problem.diffusivity

    def _alpha(self, ball: Array, problem: Problem) -> Array:
        return ball.astype(np.float32)

    def _radius(self, ball: Array, problem: Problem) -> Array:
        return np.asarray(
            np.sqrt(ball * problem.diffusivity / law.size_per_area(problem.domain.dim))
        )

    def _check_starts(self, problem: Problem, x: Array, depth: Array, t: Array) -> None:
        width = self._width(problem.domain.dim)
        coarse = (depth <= width) | (problem.diffusivity * t <= self.epsilon)
        if (idle := coarse & (depth > 0) & (t > 0)).any():
            warn(
                f"epsilon = {self.epsilon:g} is so coarse that walks from {show(x[idle][0])} stop "
                f"before their first step: it stands for a shell of width {width:.3g} and a time "
                f"of {self.epsilon / problem.diffusivity:.3g}. Give a smaller epsilon, or leave "
                "rule out"
            )


@dataclass(frozen=True)
class SphereRule(Rule):
    """The classical walk on spheres, for Laplace's equation: `t=np.inf` and steady data.

    It draws no times. `elapsed` adds up the mean exit times of the spheres, so it has the mean
    of the true exit time but not its law.

    Parameters
    ----------
    width : float, optional
        The walk stops this near the wall. The default is that of `ShellRule`.
    beta : float
        Each sphere's radius as a share of the distance to the wall, in (0, 1].
    """

    width: float | None = None
    beta: float = 1.0
    _degree: ClassVar[int] = 3

    def __post_init__(self) -> None:
        self._normalize("width")
        if not 0 < number(self.beta, "beta") <= 1:
            raise ValueError(f"beta must be above 0 and at most 1, got {self.beta}")

    @property
    def _share(self) -> float:
        return self.beta

    def _draw(self, bits: np.random.BitGenerator, dim: int, n: int) -> law.Step:
        return law.sphere(bits, dim, n, self.beta)

    def _width(self, dim: int) -> float | None:
        return self.width

    def _check(self, problem: Problem, times: Array) -> None:
        super()._check(problem, times)
        if np.isfinite(times).any() or _changes_with_time(problem):
            raise ValueError(
                "rule=SphereRule solves Laplace's equation only: it needs t=np.inf and wall data "
                f"that does not depend on time; got t={brief(times)}. Leave rule out otherwise"
            )


def _changes_with_time(problem: Problem) -> bool:
    data = [data for wall in problem._walls for data in wall.data if data.timed]
    if not data or any(each.formula for each in data):
        return bool(data)
    # A function does not say what it reads, so it is tried at a few times.
    x, _, face = wall_points(problem.domain, 64)
    times = problem.domain._diagonal**2 / problem.diffusivity * np.array([[0.013], [0.71], [37.0]])
    return bool(np.ptp(problem._temperature(times * np.ones(64), x, face), axis=0).any())


def check_rule(rule: object) -> Rule:
    """Return the rule to use."""
    if rule is None:
        return ShellRule()
    if not isinstance(rule, Rule):
        raise TypeError(
            f"rule must be ShellRule(), PaperRule(epsilon) or SphereRule(), got {brief(rule)}"
        )
    return rule
