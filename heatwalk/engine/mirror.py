"""Insulated, flux and convective walls: steps may cross them, and are mirrored back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, dot, norm, pick, show
from heatwalk.domains.base import Closest
from heatwalk.domains.grid import Grid
from heatwalk.domains.project import probe_length
from heatwalk.engine.population import Walkers
from heatwalk.problem import Problem


class WallStep(NamedTuple):
    """The radius of the steps that may cross a wall."""

    grid: Grid | None  # None if one value holds everywhere
    values: Array  # by cell
    pace: tuple[float, float]  # the radius is also at most these times √t and ⁴√t
    soonest: float  # the first time above zero that is asked for
    ambient: float  # a typical ambient temperature

    def at(self, x: Array, t: Array) -> Array:
        """Return the radius at (n, d) points whose next wanted time is `t`."""
        root = np.sqrt(np.maximum(t, self.soonest))
        limit = np.minimum(self.pace[0] * root, self.pace[1] * np.sqrt(root))
        radius: Array = np.minimum(
            limit, self.values.take(self.grid.locate(x)) if self.grid else self.values
        )
        return radius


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


class Mirror:
    """Applies the conditions of the walls that are not fixed."""

    def __init__(self, problem: Problem, step: WallStep) -> None:
        self.problem, self.domain, self.step = problem, problem.domain, step
        self.any_fixed = bool(problem._fixed.any())

    def widen(self, walkers: Walkers, distance: Array) -> Array:
        """Return signed distances that let a step reach over these walls, but no fixed one."""
        radius, shell = -distance, walkers.shell
        step = np.maximum(self.step.at(walkers.x.T, walkers.deadline), 2 * shell)
        step[shell == np.inf] = 0  # These have passed the last time.
        if not self.any_fixed:
            return np.asarray(np.minimum(distance, -step))
        near = np.flatnonzero(radius < step)
        cap = self.problem._distance_to_fixed(pick(walkers.x.T, near))
        radius[near] = room = np.maximum(radius[near], np.minimum(step[near], cap))
        stopping = near[room <= shell[near]]
        if len(stopping):
            # The cap may come from a fixed face that was cut away here.
            face = fixed_wall(self.problem, pick(walkers.x.T, stopping), shell[stopping]).face
            going = stopping[~self.problem._fixed[face]]
            radius[going] = np.maximum(step[going] / 8, 2 * shell[going])
        return -radius

    def fold(self, walkers: Walkers, time_left: Callable[[Walkers, Array], Array]) -> Array:
        """Mirror the walkers that are beyond a wall, book its heat, and return all depths."""
        k = self.problem.material.conductivity

        def book(index: Array, wall_points: Array, face: Array, overshoot: Array) -> None:
            # The ghost point of finite differences, at `overshoot` beyond the wall.
            for wall, some in self.problem._by_wall(face):
                if not (wall.flux or wall.h):
                    continue
                who, x, reach = index[some], pick(wall_points, some), overshoot[some] / k
                t, weight = time_left(walkers, who), walkers.weight[who]
                if wall.flux:
                    gain = 2 * reach * wall.flux(t, x)
                else:
                    assert wall.h and wall.ambient
                    b = reach * non_negative(wall.h(t[0], x), x, wall.h.name)
                    gain = 2 * b / (1 + b) * wall.ambient(t, x)
                    walkers.weight[who] = weight * (1 - b) / (1 + b)
                for total, row in zip(walkers.total, weight * gain, strict=True):
                    total[who] += row

        return self.fold_points(walkers.x, book)

    def fold_points(
        self, x: Array, book: Callable[[Array, Array, Array, Array], None] | None = None
    ) -> Array:
        """Mirror the (d, n) points in place, one face at a time; return their depths."""
        depth = -self.domain._bound(x.T)
        index = np.flatnonzero(depth < -self.domain._roundoff)
        for remaining in reversed(range(24)):
            if len(index) == 0:
                break
            here = pick(x.T, index)
            (point, normal, face), overshoot = self._plane(here)
            if book:
                book(index, point, face, overshoot)
            here -= 2 * overshoot[:, None] * normal
            # The cap on the step all but rules out crossing a fixed face, or mirroring for ever.
            held = np.flatnonzero(self.problem._fixed[face] | (remaining == 0))
            here[held] = point[held]
            for row, values in zip(x, here.T, strict=True):
                row[index] = values
            depth[index] = after = -self.domain._bound(here)
            after[held] = 0
            index = index[after < -self.domain._roundoff]
        return np.maximum(depth, 0, out=depth)

    def _plane(self, x: Array) -> tuple[Closest, Array]:
        """Return the face to mirror each outside point in, and how far beyond it the point is."""
        wall = self.domain._nearest(x)
        gap = x - wall.point
        overshoot, square = dot(gap, wall.normal), dot(gap, gap)
        edge = np.flatnonzero(overshoot * np.abs(overshoot) < 0.9999 * square)
        edge = edge[square[edge] > probe_length(self.domain) ** 2]
        if len(edge) == 0:
            return wall, overshoot
        # At a sharp edge the face that was named may look away from the point.
        away = edge[overshoot[edge] <= 1e-6 * np.sqrt(square[edge])]
        overshoot[away] = norm(gap[away])
        wall.normal[away] = gap[away] / overshoot[away, None]
        if len(self.problem._walls) > 1:
            # An edge belongs to two faces. The folded path crosses ours further in.
            normal = wall.normal[edge]
            across = gap[edge] - overshoot[edge, None] * normal
            inner = self.domain._nearest(np.asfortranarray(x[edge] - 2 * across))
            same = dot(inner.normal, normal) > 0.9
            wall.point[edge[same]], wall.face[edge[same]] = inner.point[same], inner.face[same]
        return wall, overshoot


def non_negative(h: Array, x: Array, name: str) -> Array:
    """Return the values of a heat transfer coefficient, if none is negative."""
    if h.min(initial=0) < 0:
        place = x[np.unravel_index(h.argmin(), h.shape)[-1]]
        raise ValueError(f"{name} must not be negative, got {h.min():.6g} at x = {show(place)}")
    return h
