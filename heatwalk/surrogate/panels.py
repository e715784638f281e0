"""What the surrogate's constant, symmetric equations leave out at the walls.

That is a law in u, an h that changes in time, and radiation between faces. It is lumped on
*panels*: the wall of one element under one condition.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatwalk.geometry.wall.quadrature import Quadrature
from heatwalk.physics.equation import Equation
from heatwalk.physics.exchange import trace
from heatwalk.physics.walls import WallData
from heatwalk.support.arrays import TINY, Array, pick, run_starts
from heatwalk.surrogate.space import Space

# These govern only how good the surrogate is: rays for each panel, and at least in all; and the
# rounds that scale the rays of each panel to its area, after Sinkhorn.
_RAYS_PER_PANEL, _LEAST_RAYS, _SCALINGS = 10, 30_000, 30


class Uneven(NamedTuple):
    """The wall of one condition, of which the symmetric equations have only a film."""

    condition: WallData
    wall: Quadrature
    element: Array
    # For (n, d) points, the mean over time of a linear h; and the h that stands for a law.
    mean_h: Callable[[Array], Array] | None
    law_h: float


class Slopes(NamedTuple):
    """How the panels' power rises with their temperatures: by own·δu + exchange·(black·δu)."""

    own: Array
    black: Array


class Panels:
    """The panels of some walls.

    Attributes
    ----------
    sampler : sparse matrix, shape (panels, unknowns)
        It takes unknowns to the panels' mean values.
    area, element : ndarray, shape (panels,)
    grey, to_sky : ndarray, shape (panels,)
        The areas times their emissivities, and the part of that which sees the surroundings.
    symmetric : ndarray, shape (panels,)
        The conductances that the symmetric equations have for them.
    exchange : sparse matrix, shape (panels, panels)
        Symmetric: the areas by which they see one another, emissivities included.
    """

    def __init__(self, equation: Equation, space: Space, walls: Sequence[Uneven]) -> None:
        from scipy.sparse import csr_matrix, vstack

        self.emitter, self._groups = equation.boundary.emitter, []
        samplers, columns, first = [csr_matrix((0, space.size))], [], 0
        for each in walls:
            order = np.lexsort([-each.wall.weight, each.element])
            largest = order[run_starts(each.element[order])]
            panel = np.searchsorted(each.element[largest], each.element)
            area = np.bincount(panel, each.wall.weight) + TINY
            mean = csr_matrix((each.wall.weight / area[panel], (panel, np.arange(len(panel)))))
            samplers.append(mean @ space.sampler(each.wall.point, each.element))
            point, part = pick(each.wall.point, largest), slice(first, first := first + len(area))
            self._groups.append((each, part, point, each.mean_h(point) if each.mean_h else None))
            columns.append([area, each.element[largest], each.wall.face[largest]])
        self.sampler = vstack(samplers).tocsr()
        self.area, element, face = np.hstack([np.empty((3, 0)), *columns])
        self.element, face = element.astype(np.intp), face.astype(np.intp)
        self.grey = self.area * equation.boundary.emissivity[face]
        self._exchanges = equation.boundary.absorptivity[face] > 0
        self.exchange, self.to_sky = csr_matrix((first, first)), self.grey.copy()
        if self._exchanges.any():
            self._cast_rays(equation, space, face)
        films = [
            area * (each.law_h + (0 if h is None else h))
            for (each, *_, h), (area, *_) in zip(self._groups, columns, strict=True)
        ]
        self.symmetric = np.concatenate([np.empty(0), *films])
        self._emitted = self.to_sky + self.exchange @ np.ones(first)

    def _cast_rays(self, equation: Equation, space: Space, face: Array) -> None:
        from scipy.sparse import csr_matrix, diags

        boundary, count = equation.boundary, len(self.area)
        rays = max(_RAYS_PER_PANEL * int(self._exchanges.sum()), _LEAST_RAYS)
        starts = equation.wall.on_faces(boundary.absorptivity > 0, rays)
        ray, ends = trace(equation, starts.point, starts.normal, np.random.default_rng(0))
        table = np.full((len(space.volume), len(boundary.conditions)), -1)
        table[self.element, boundary.of_face[face]] = np.arange(count)

        def panel_at(point: Array, normal: Array, face: Array) -> Array:
            inner = np.asfortranarray(point - equation.geometry.tolerance * normal)
            element = space.element_at(inner.T, equation.zone_at(inner))
            return np.asarray(table[element, boundary.of_face[face]])

        own, weight = panel_at(*starts[:3]), starts.weight * boundary.absorptivity[starts.face]
        is_free = own >= 0
        is_free[ray] = False
        to_sky = np.bincount(own[is_free], weight[is_free], count)
        other = panel_at(*ends) if len(ray) else ray
        kept = (own[ray] >= 0) & (other >= 0)
        seen = csr_matrix((weight[ray][kept] / 2, (own[ray][kept], other[kept])), (count, count))
        seen, scale = seen + seen.T, np.ones(count)
        for _ in range(_SCALINGS):
            found = scale * (seen @ scale + to_sky)
            scale *= np.sqrt(np.divide(self.grey, found, where=found > 0, out=np.ones(count)))
        self.exchange = (diags(scale) @ seen @ diags(scale)).tocsr()
        # A sliver that no ray met sees the surroundings, if most of the wall does.
        unmet = self.grey * (found == 0) * to_sky.sum() / weight.sum()
        self.to_sky[self._exchanges] = (scale * to_sky + unmet)[self._exchanges]

    def power(self, t: float, u: Array) -> tuple[Array, Slopes]:
        """Return the power that each panel takes in beyond the symmetric equations, at its u."""
        flux, h, sky = np.zeros((3, len(u)))
        for each, part, x, mean_h in self._groups:
            (_, _, film, ambient, law), when = each.condition, np.full(len(x), t)
            if mean_h is not None and film and ambient:
                h[part] = np.maximum(np.nan_to_num(film.lenient(when, x)), 0) - mean_h
                flux[part] = h[part] * (ambient(when, x) - u[part])
            if law:
                inflow, slope = law.by_films(when, x, u[part])
                flux[part] += inflow - each.law_h * (law.levels[0](when, x) - u[part])
                h[part] += slope - each.law_h
                sky[part] = law.emitter.sky(when, x) if law.emitter else 0
        if self.emitter is None:
            return self.area * flux, Slopes(-self.area * h, 0 * h)
        black, slope = self.emitter.black(u), self.emitter.black_slope(u)
        radiated = self.to_sky * sky + self.exchange @ black - self._emitted * black
        return self.area * flux + radiated, Slopes(-self.area * h - self._emitted * slope, slope)

    def change(self, slopes: Slopes, rise: Array, *, adjoint: bool = False) -> Any:
        """Return the change of power for (panels, k) rises; or that of the transposed map."""
        black = slopes.black[:, None]
        passed = black * (self.exchange @ rise) if adjoint else self.exchange @ (black * rise)
        return slopes.own[:, None] * rise + passed

    def irradiation(self, t: float, u: Array) -> tuple[Array, Array]:
        """Return the elements whose faces exchange, and the power per area that falls on each."""
        assert self.emitter
        sky, black = np.zeros(len(u)), self.emitter.black(u)
        for each, part, x, _ in self._groups:
            if each.condition.law and (emitter := each.condition.law.emitter):
                sky[part] = emitter.sky(np.full(len(x), t), x)
        # What rays have not accounted for counts as the panel's own.
        absorbed = self.to_sky * sky + self.exchange @ black + (self.grey - self._emitted) * black
        element, panel = np.unique(self.element[self._exchanges], return_inverse=True)
        absorbed, grey = (np.bincount(panel, v[self._exchanges]) for v in (absorbed, self.grey))
        return element, absorbed / grey
