"""How far a step may reach where walls bounce: over those walls, but not over a fixed one."""

import itertools

import numpy as np

from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Scene, WallStep
from heatwalk.geometry.contract import Closest
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array, pick

# Where the distance to the fixed faces vanishes by another wall, a walker gets away by a step of
# this share of the cover's grain or, with no cover, of the wall step.
_ESCAPE = 0.25
_HAIR = 3  # shells


def fixed_wall(equation: Equation, x: Array, shell: Array) -> Closest:
    """Return the nearest wall points, but on a fixed face where one is only a hair further."""
    geometry, is_fixed = equation.geometry, equation.boundary.fixed
    closest = geometry.nearest(x)
    if not equation.boundary.stops:
        return closest
    index = np.flatnonzero(~is_fixed[closest.face])
    for axis, sign in itertools.product(range(geometry.dim), (-1, 1)):
        if len(index) == 0:
            break
        nearby = pick(x, index)
        nearby[:, axis] += sign * _HAIR * np.maximum(shell[index], geometry.probe_length)
        other = geometry.nearest(nearby)
        found = is_fixed[other.face]
        for whole, part in zip(closest, other, strict=True):
            whole[index[found]] = part[found]
        index = index[~found]
    return closest


class Reach:
    """Chooses the radius of each walker's next ball. Away from walls it is at most `longest`."""

    def __init__(self, scene: Scene, step: WallStep, longest: float) -> None:
        self.longest = longest
        self.equation, self.geometry, self.step = scene.equation, scene.equation.geometry, step
        self.fixed, self.strong, self.narrows = scene.fences
        self.rough = self.geometry.rough(step.largest)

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
        np.maximum(radius, np.minimum(room, self.longest), out=radius)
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
            ready = walkers.in_service & walkers.between_steps
            close = close[ready.take(near.take(close))]
        if len(close):
            index = near.take(close)
            radius[index] = self._arrive(pick(x, close), limit.take(close), shell.take(close))
            walkers.room[index] = 0

    def _arrive(self, x: Array, step: Array, shell: Array) -> Array:
        """Return zero for points by a fixed face, and for the others a radius to get away by."""
        assert self.fixed
        radius = np.zeros(len(x))
        other = (~self.equation.boundary.fixed.take(self.geometry.nearest(x).face)).nonzero()[0]
        if len(other):
            escape = step[other]
            if self.fixed.cover:
                escape = np.minimum(escape, self.fixed.cover.grain(pick(x, other)))
            radius[other] = np.maximum(_ESCAPE * escape, 2 * shell[other])
        return radius
