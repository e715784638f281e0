"""How far a step may reach where walls bounce: over those walls, but not over a fixed one."""

from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, pick
from heatwalk.domains.base import Closest
from heatwalk.domains.project import probe_length
from heatwalk.engine.population import Walkers
from heatwalk.problem import Problem

# Where the distance to the fixed faces vanishes by another wall, a walker gets away by a step of
# this share of the cover's grain or, with no cover, of the wall step.
_ESCAPE = 0.25


class WallStep(NamedTuple):
    """The radius of the steps that may bounce: min(largest, √(first² + growth·age))."""

    largest: float
    first: float
    growth: float  # length² per time
    strong: float  # the radius by the walls with a much higher h than the rest
    narrow: float  # the radius over the width of a neck or a fin's root nearby

    def times(self, factor: float) -> "WallStep":
        """Return steps that are longer by a factor."""
        longer = WallStep(*(length * factor for length in self))
        return longer._replace(growth=self.growth * factor**2)


def fixed_wall(problem: Problem, x: Array, shell: Array) -> Closest:
    """Return the nearest wall points, but on a fixed face where one is only a hair further."""
    domain = problem.domain
    wall = domain._nearest(x)
    index = np.flatnonzero(~problem._fixed[wall.face])
    for axis in range(2 * domain.dim if problem._fixed.any() else 0):
        if len(index) == 0:
            break
        nearby = pick(x, index)
        nearby[:, axis // 2] += (-3, 3)[axis % 2] * np.maximum(shell[index], probe_length(domain))
        other = domain._nearest(nearby)
        fixed = problem._fixed[other.face]
        for whole, part in zip(wall, other, strict=True):
            whole[index[fixed]] = part[fixed]
        index = index[~fixed]
    return wall


class Reach:
    """Chooses the radius of each walker's next ball."""

    def __init__(self, problem: Problem, step: WallStep) -> None:
        self.problem, self.domain, self.step = problem, problem.domain, step
        self.fixed, self.strong, self.narrows = problem._fences
        self.rough = self.domain._rough(step.largest)

    def __call__(self, walkers: Walkers) -> Array:
        """Set the walkers' `room`, and return the radii; zero where a fixed wall stops them."""
        room = np.negative(self.rough(walkers.x.T), out=walkers.room)
        np.maximum(room, 0, out=room)
        radius: Array = walkers.elapsed * self.step.growth
        radius += self.step.first**2
        np.minimum(np.sqrt(radius, out=radius), self.step.largest, out=radius)
        if self.narrows:
            np.minimum(radius, self.narrows.at(walkers.x.T) * self.step.narrow, out=radius)
        if self.fixed or self.strong:
            self._keep_off(walkers, radius)
        np.maximum(radius, room, out=radius)
        return radius

    def _keep_off(self, walkers: Walkers, radius: Array) -> None:
        near = (walkers.room < radius).nonzero()[0]
        if len(near) == 0:
            return
        x, limit = pick(walkers.x.T, near), radius.take(near)
        if self.strong:
            np.minimum(limit, np.maximum(self.strong.distance(x), self.step.strong), out=limit)
        if not self.fixed:
            radius[near] = limit
            return
        gap, shell = self.fixed.distance(x), walkers.shell.take(near)
        radius[near] = np.minimum(limit, np.maximum(gap, shell))
        close = (gap <= shell).nonzero()[0]
        if len(close):
            close = close[(shell.take(close) < np.inf) & (walkers.lag.take(near.take(close)) == 0)]
        if len(close):
            index = near.take(close)
            radius[index] = self._arrive(pick(x, close), limit.take(close), shell.take(close))
            walkers.room[index] = 0

    def _arrive(self, x: Array, step: Array, shell: Array) -> Array:
        """Return zero for points by a fixed face, and for the others a radius to get away by."""
        assert self.fixed
        radius = np.zeros(len(x))
        other = (~self.problem._fixed.take(self.domain._nearest(x).face)).nonzero()[0]
        if len(other):
            escape = step[other]
            if self.fixed.cover:
                escape = np.minimum(escape, self.fixed.cover.grain(pick(x, other)))
            radius[other] = np.maximum(_ESCAPE * escape, 2 * shell[other])
        return radius
