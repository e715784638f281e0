"""Rules, which say how large a step is and when a walk stops.

Every rule gives the radius of the next ball, and a walk stops once that is within its shell.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heatwalk._checks import Array, brief, flag, norm, number
from heatwalk.domains.sampling import wall_points
from heatwalk.engine import law
from heatwalk.problem import Problem


class Rule:
    """What the stepping loop asks of a rule."""

    # Whether steps ignore the time that is left, and land exactly when they overrun it.
    _lands: ClassVar[bool] = False
    # The highest degree at which heat polynomials are martingales of the walk.
    _degree: ClassVar[int] = 10

    def _draw(self, bits: np.random.BitGenerator, dim: int, n: int) -> law.Step:
        """Return n unit steps."""
        return law.heat_ball(bits, dim, n)

    def _width(self, dim: int) -> float | None:
        """Return the shell's width, or None to let it follow the problem."""
        raise NotImplementedError

    def _limit(self, radius: Array, deadline: Array, elapsed: Array, problem: Problem) -> None:
        """Turn the distances to the wall, in place, into the radii of the next balls."""

    def _check(self, problem: Problem, times: Array) -> None:
        """Refuse a problem that the rule does not solve."""
        if extras := problem._extras():
            raise ValueError(
                f"rule={type(self).__name__} does not support a problem with "
                f"{' and '.join(extras)}; leave rule out, or give ShellRule()"
            )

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

    def _limit(self, radius: Array, deadline: Array, elapsed: Array, problem: Problem) -> None:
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

    def _width(self, dim: int) -> float:
        return math.sqrt(self.epsilon / law.size_per_area(dim))

    def _limit(self, radius: Array, deadline: Array, elapsed: Array, problem: Problem) -> None:
        # α = min(T, e·δ²/2d), written for the radius sqrt(2dα/e). Steps are scaled in float32.
        with np.errstate(over="ignore"):  # A vast T is as good as an infinite one.
            reach = (deadline - elapsed).astype(np.float32)
            reach *= problem.diffusivity / law.size_per_area(problem.domain.dim)
        np.sqrt(np.abs(reach, out=reach), out=reach)  # Round-off can put T a hair below zero.
        np.minimum(radius, reach, out=radius)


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
