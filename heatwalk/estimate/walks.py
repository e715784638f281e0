"""What `walk` returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heatwalk.support.arrays import Array


class Path(NamedTuple):
    """One whole walk: `position` (steps + 1, d), `elapsed` (steps + 1,), `radius` (steps,).

    `radius[i]` is that of the ball around `position[i]`; for a heat ball, its widest.
    """

    position: Array
    elapsed: Array
    radius: Array


@dataclass(frozen=True, eq=False, repr=False)
class Walks:
    """Where and when walks stopped. The arrays have the shape `t.shape + x.shape[:-1] + (n,)`.

    Attributes
    ----------
    position : ndarray
        With one more axis, of length d. On the wall where `hit_wall` is true.
    time : ndarray
        What was left of `t`.
    elapsed : ndarray
        The time that the walk took: the exit time where `hit_wall` is true, else `t`. It is
        infinite for a walk that escaped for good.
    steps : ndarray of int
    hit_wall : ndarray of bool
    face : ndarray of int
        An index into `faces`, or -1 where no wall was hit.
    faces : tuple of str
    diffusivity : float or ndarray
    drift : as it was given, or None
    recorded : ndarray or None
        Where the walks were at the times `record`, of shape `record.shape + position.shape`. A
        walk stays where it stopped.
    """

    position: Array
    time: Array
    elapsed: Array
    steps: Array
    hit_wall: Array
    face: Array
    faces: tuple[str, ...]
    diffusivity: Any
    # The columns x, elapsed and radius before each step, walk after walk.
    _trail: Array | None = field(default=None)
    # How far from the wall a walk that hit it may stand. `Problem.payoff` checks by it.
    slack: float = math.inf
    drift: Any = None
    recorded: Array | None = None
    # Whether all walls stood still and absorbed, under one constant drift. `payoff` needs that.
    is_plain: bool = True

    def __len__(self) -> int:
        return self.steps.size

    def __repr__(self) -> str:
        if len(self) == 0:
            return f"<Walks of shape {self.steps.shape}>"
        return (
            f"<Walks of shape {self.steps.shape}: {self.hit_wall.mean():.1%} hit the wall, mean "
            f"elapsed time {self.elapsed.mean():.4g}, mean steps {self.steps.mean():.4g}>"
        )

    def path(self, index: int | tuple[int, ...] = 0) -> Path:
        """Return one whole walk, as `position`, `elapsed` and `radius`; it needs `paths=True`."""
        if self._trail is None:
            raise ValueError("paths were not recorded; call walk(..., paths=True)")
        flat = range(len(self))[
            np.ravel_multi_index(index, self.steps.shape) if isinstance(index, tuple) else index
        ]
        first = self.steps.ravel()[:flat].sum()
        rows = self._trail[first : first + self.steps.flat[flat]]
        end = self.position.reshape(len(self), -1)[flat]
        return Path(
            np.vstack([rows[:, :-2], end]), np.r_[rows[:, -2], self.elapsed.flat[flat]], rows[:, -1]
        )
