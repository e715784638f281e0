"""The rules that users choose from. `steppers.py` has what each of them does."""

import math
from dataclasses import dataclass

from heatwalk.support.checks import flag, number


class Rule:
    """The base class of the rules, which say how large a step is and when a walk stops."""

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
        The largest radius of the steps that bounce off a wall, or follow a drift that varies. By
        default it follows the problem, and is shortened if its bias shows.
    lag : float, optional
        How long truncated walks last; `np.inf` asks for whole walks. By default walks that bounce
        are truncated, at a lag that follows the surrogate's grid from place to place.
    """

    width: float | None = None
    wall_step: float | None = None
    lag: float | None = None

    def __post_init__(self) -> None:
        self._normalize("width", "wall_step")
        if not (isinstance(self.lag, float) and self.lag == math.inf):
            self._normalize("lag")
        if self.width and self.wall_step and self.wall_step <= self.width:
            raise ValueError(f"wall_step must be above width {self.width}, got {self.wall_step}")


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

    def __post_init__(self) -> None:
        self._normalize("width")
        if not 0 < number(self.beta, "beta") <= 1:
            raise ValueError(f"beta must be above 0 and at most 1, got {self.beta}")
