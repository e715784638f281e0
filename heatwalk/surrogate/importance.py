"""Where and when residual samples start. All here governs only noise.

They go where the dual is large and the field is rough.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array, norm
from heatwalk.surrogate.build import Surrogate
from heatwalk.surrogate.dual import Dual
from heatwalk.surrogate.field import Field

_EVEN_SHARE = 0.2  # of the starts take no heed of the roughness, or of the age
_EMPTY_SHARE = 0.02  # go to cells in which the grid sees nothing, as they may hold a thin part
_CHANGE_SHARE = 0.3  # go to the times at which the field changes
_AGE_RATIO = 2.5  # between the ages that are told apart
_ACROSS = 12.0  # times the ratio of the k: the noise that a walk fetches from a poor conductor
_CELLS_WALKED = 3  # About so far gets a truncated walk.
_LATER_TIMES = 16  # beside the next, that a start is made to serve


class Drawn(NamedTuple):
    """Starts, sorted by time. Some may be outside the shape."""

    x: Array  # (n, d)
    t: Array  # (n,)
    weight: Array  # (n,): one over the density, in space and in time
    dual: Array  # (n,): about how much a unit of heat there counts


class Importance:
    """Draws starts for a dual, whose (times,) wanted times and (few,) leading outputs count so."""

    def __init__(self, surrogate: Surrogate, dual: Dual, of_time: Array, of_output: Array) -> None:
        field, space, self.grid = surrogate.field, surrogate.space, surrogate.space.grid
        finite = dual.times[np.isfinite(dual.times) & (dual.times > 0)]
        scale = field.scale(space.center)
        media = space.equation.media
        ages = np.empty(0)
        if len(finite):
            count = math.log(finite[-1] / dual.youngest, _AGE_RATIO) + 1
            ages = dual.youngest * _AGE_RATIO ** np.arange(count)
        # The last row is for the steady state.
        at_centers = space.at_centers @ dual.vectors - dual.floor
        every = np.r_[ages / _AGE_RATIO, np.inf]
        duals = np.array([norm(at_centers @ (dual.after(age) * of_output)) for age in every])
        # A walk stands for so much heat, for each degree that it finds.
        worth = media.conductivity[space.zone] / scale**2
        roughness, by_knot = _roughness(surrogate, scale, worth * space.volume)
        self._roughness = np.maximum(self._by_cell(field, roughness[None])[0], _EVEN_SHARE)
        duals, densities = (
            self._by_cell(field, each) for each in (duals, duals * worth * roughness)
        )
        volume = reduce(np.outer, map(np.diff, self.grid.planes)).ravel()
        totals = densities @ volume
        all_ages = np.r_[ages, 0] @ densities if len(ages) else densities[-1]
        chances = _shares(densities * volume) + _EVEN_SHARE * _shares(all_ages * volume)
        is_empty = self._by_cell(field, np.ones((1, len(scale))))[0] == 0
        chances = _shares(chances + _EMPTY_SHARE * is_empty / max(is_empty.sum(), 1))
        self._duals, self._densities, self._cells = duals, chances / volume, np.cumsum(chances)
        self._periods(field, dual.times, of_time, ages, totals, by_knot)

    def _by_cell(self, field: Field, values: Array) -> Array:
        """Return for (k, elements) values the largest in each cell."""
        cells = np.zeros((math.prod(self.grid.cell_shape), len(values)))
        np.maximum.at(
            cells, np.ravel_multi_index(tuple(field.space.cell), self.grid.cell_shape), values.T
        )
        return cells.T

    def _periods(
        self, field: Field, times: Array, of_time: Array, ages: Array, totals: Array, by_knot: Array
    ) -> None:
        """Cut up the past, and give each period a chance and the row of its age."""
        finite, knots = times[np.isfinite(times)], field.knots[np.isfinite(field.knots)]
        before = finite[:, None] - ages
        edges = np.unique(np.r_[0, finite, knots, before[before > np.r_[0, finite][:-1, None]]])
        late, span = edges[1:], np.searchsorted(finite, edges[1:])

        def row_for(wanted: Array | int) -> Array:
            return np.asarray(np.searchsorted(ages[:-1], finite[wanted] - late, "right"))

        squares = (totals[row_for(span)] * of_time[span]) ** 2
        for k in range(len(finite) - 1, 0, -(len(finite) // _LATER_TIMES + 1)):
            squares += (span < k) * (totals[row_for(k)] * of_time[k]) ** 2
        chances = np.diff(edges) * np.sqrt(squares)
        if len(chances):
            rough = np.interp(late - np.diff(edges) / 2, knots, by_knot[: len(knots)])
            chances *= _EVEN_SHARE + rough / (np.average(rough, weights=chances + TINY) + TINY)
            # The basis follows a sudden change poorly, all over the body.
            path = np.r_[0, np.cumsum(norm(np.diff(field.courses[: len(knots)], axis=0)))]
            change = np.diff(np.interp(edges, knots, path))
            chances += _CHANGE_SHARE * chances.sum() * _shares(change * np.sqrt(squares))
        self._late, self._length, self._row = late, np.diff(edges), row_for(span)
        if np.isinf(times[-1]):
            self._late, self._length = np.r_[late, np.inf], np.r_[self._length, 1]
            self._row = np.r_[self._row, len(ages)]
            chances = np.r_[chances, totals[-1] * of_time[-1]]
        self._chances = _shares(chances)

    def roughness_at(self, x: Array) -> Array:
        """Return in proportion how noisy truncated walks from (n, d) points are."""
        cell = tuple(self.grid.voxel_of(x) // self.grid.split)
        return np.asarray(self._roughness.reshape(self.grid.cell_shape)[cell])

    def draw_times(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return n sorted times, and one over their density."""
        period, t = self._draw_periods(n, rng)
        order = np.argsort(t, kind="stable")
        return t[order], (self._length / self._chances)[period[order]]

    def _draw_periods(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        period = np.searchsorted(np.cumsum(self._chances)[:-1], np.sort(rng.random(n)))
        return period, self._late[period] - self._length[period] * rng.random(n)

    def draw(self, n: int, rng: np.random.Generator) -> Drawn:
        """Return n independent starts."""
        period, t = self._draw_periods(n, rng)
        row = self._row[period]
        # The chances of each row add up to 1, so the running sum counts the rows.
        entry = np.searchsorted(self._cells[:-1], row + rng.random(n))
        cell = np.unravel_index(entry % self._duals.shape[1], self.grid.cell_shape)
        low, sides = self.grid.box_of(np.array(cell))
        weight = self._length[period] / self._chances[period] / self._densities.take(entry)
        order, x = np.argsort(t, kind="stable"), low + sides * rng.random(low.shape)
        return Drawn(
            x.take(order, axis=1).T, t[order], weight[order], self._duals.take(entry)[order]
        )


def _shares(values: Array) -> Array:
    values = values + TINY
    return np.asarray(values / values.sum(axis=-1, keepdims=True))


def _jumps(field: Field, scale: Array) -> Array:
    """Return by how much the quadratics of neighbours differ, midway between them.

    A walk's defects come of just that. The result has the shape (pairs, 1 + d, r): for the value,
    and for the gradient times the scale.
    """
    space, dim = field.space, field.space.grid.dim

    def midway(own: Array, other: Array) -> Array:
        way, slopes = (space.center[:, other] - space.center[:, own]).T / 2, field.slopes[own]
        gradient, hessian = slopes[:, :dim], slopes[:, dim:].reshape(-1, dim, dim, slopes.shape[2])
        bend = np.einsum("pijr,pj->pir", hessian, way)
        value = field.values[own] + np.einsum("pir,pi->pr", gradient + bend / 2, way)
        return np.concatenate([value[:, None], gradient + bend], axis=1)

    jumps = midway(*space.neighbours) - midway(*space.neighbours[::-1])
    jumps[:, 1:] *= scale[space.neighbours[0], None, None]
    return np.asarray(jumps)


def _roughness(surrogate: Surrogate, scale: Array, weight: Array) -> tuple[Array, Array]:
    """Return in proportion how noisy a short walk is: from each element, and at each knot."""
    field, space, system = surrogate.field, surrogate.space, surrogate.system
    jumps, ends = _jumps(field, scale), space.neighbours
    courses = field.courses / (norm(field.courses).max() + TINY)
    products = np.einsum("p,pcr,pcs->rs", weight[ends[0]], jumps, jumps, optimize=True)
    by_knot = np.sum(courses @ products * courses, axis=1)
    by_pair = np.sum(jumps @ (courses.T @ courses) * jumps, axis=(1, 2))
    squares = np.bincount(ends.ravel(), np.tile(by_pair, 2), len(scale)).astype(float)
    squares /= np.maximum(np.bincount(ends.ravel(), minlength=len(scale)), 1)
    pairs = np.c_[space.neighbours, system.facing]
    own, other = np.c_[pairs, pairs[::-1]]
    passing = np.minimum(_ACROSS * system.conductivity[other] / system.conductivity[own], 1) ** 2
    for _ in range(_CELLS_WALKED):
        squares += np.bincount(own, passing * squares[other], len(squares))
        squares /= 1 + np.bincount(own, minlength=len(squares))
    rough = np.sqrt(np.maximum(squares, 0))
    rough = _EVEN_SHARE + rough / (np.average(rough, weights=weight) + TINY)
    return rough, np.sqrt(np.maximum(by_knot, 0))
