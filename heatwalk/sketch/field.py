"""A sketch's temperature: read exactly at a few points, and as a guide at every step."""

import math
from functools import cached_property

import numpy as np

from heatwalk.sketch.space import Space, multilinear
from heatwalk.support.arrays import TINY, Array, dot, norm
from heatwalk.support.frozen import without_caches

_MOST_KNOTS = 40  # times at which the field is kept; between them it is linear
_CLOSE = 2e-4  # of the field's size at the time: a knot that would gain less is not needed
_RIDGE = 1e-3  # Where an element has no neighbour along an axis, its curvature there is zero.


class Field:
    """Values of the unknowns of a space at some sorted times, the last of which may be infinite.

    Attributes
    ----------
    knots : ndarray, shape (k,)
    values : ndarray, shape (k, unknowns)
    """

    def __init__(self, space: Space, knots: Array, values: Array) -> None:
        self.space, self.knots, self.values = space, knots, values
        self.origin = (space.grid.lo + space.grid.hi)[:, None] / 2

    __getstate__ = without_caches

    def at(self, t: Array, x: Array, element: Array) -> Array:
        """Return the (n,) values at the times and at (n, d) points within these elements."""
        before, share = _among(self.knots, t)
        unknowns, shapes = self.space.unknowns[element], self.space.shapes(x, element)
        after = np.minimum(before + 1, len(self.knots) - 1)
        early, late = (
            dot(self.values[knot[:, None], unknowns], shapes) for knot in (before, after)
        )
        return np.asarray(early + share * (late - early))

    def snapshot(self, t: float) -> Array:
        """Return the values of the unknowns at one time."""
        return np.asarray(between_knots(self.knots, self.values, np.array([t]))[0])

    @cached_property
    def by_element(self) -> Array:
        """The values at the elements' centres, of shape (knots, elements)."""
        sampler = self.space.sampler(self.space.center.T, np.arange(len(self.space.volume)))
        return np.ascontiguousarray((sampler @ self.values.T).T)

    def coarse(self, t: Array, element: Array) -> Array:
        """Return at speed the (n,) values of `by_element`; for −1, those of the last element."""
        if len(self.knots) == 1:
            return np.asarray(self.by_element[0].take(element))
        before, share = _among(self.knots, t)
        early, late = self.by_element[before, element], self.by_element[before + 1, element]
        return np.asarray(early + share * (late - early))

    def squared_gradients(self) -> Array:
        """Return |∇u|² in each element at each knot, of shape (elements, knots)."""
        return np.asarray(np.sum(gradients(self.space, self.values.T) ** 2, axis=0))

    def slopes(self, t: Array, x: Array, element: Array) -> tuple[Array, Array]:
        """Return at speed a smooth gradient (d, n) and Hessian (d, d, n) at (d, n) points."""
        table, dim, row = self._taylor, len(x), element + 1
        if len(self.knots) == 1:
            rows = table.take(row, axis=0).T.copy()
        else:
            before, share = _among(self.knots, t)
            both = table.take(row + before * (len(self.space.volume) + 1), axis=0).T.copy()
            rows, change = both.reshape(2, dim + dim**2, -1)
            change *= share.astype(np.float32)
            rows += change
        hessian = rows[dim:].reshape(dim, dim, -1)
        offset = (x - self.origin).astype(np.float32)
        return rows[:dim] + np.einsum("ijn,jn->in", hessian, offset), hessian

    @cached_property
    def _taylor(self) -> Array:
        """Gradients, continued to the origin, and Hessians: (knots · (1 + elements), d + d²).

        With several knots, each row goes on with its change to the next. The first row of each knot
        is zero, for points that have no element near them.
        """
        gradient, hessian = recover(self.space, self.values.T)
        gradient -= np.einsum("ijek,je->iek", hessian, self.space.center - self.origin)
        table = np.concatenate([gradient, hessian.reshape(-1, *gradient.shape[1:])]).T
        if len(table) > 1:
            table = np.concatenate([table[:-1], np.diff(table, axis=0)], axis=2)
        table = np.pad(table, [(0, 0), (1, 0), (0, 0)]).astype(np.float32, order="C")
        return table.reshape(-1, table.shape[2])


def _among(knots: Array, t: Array) -> tuple[Array, Array]:
    """Return the knots before the times, and the shares of the way on to the next."""
    finite, last = knots[np.isfinite(knots)], len(knots) - 1
    place = np.interp(t, finite, np.arange(len(finite))) if len(finite) else np.zeros(len(t))
    place[np.isinf(t)] = last
    before = np.minimum(place.astype(np.intp), max(last - 1, 0))
    return before, place - before


def between_knots(knots: Array, by_knot: Array, t: Array) -> Array:
    """Return at (n,) times what has one row for each knot, and is linear in a field."""
    before, share = _among(knots, t)
    after = np.minimum(before + 1, len(knots) - 1)
    return np.asarray(((1 - share) * by_knot[before].T + share * by_knot[after].T).T)


def gradients(space: Space, values: Array) -> Array:
    """Return the gradients (d, elements, k) of (unknowns, k) values, at the elements' centres."""
    local = (space.center - space.low) / space.sides
    slopes = [multilinear(local, axis) / side[:, None] for axis, side in enumerate(space.sides)]
    return np.asarray(np.einsum("iec,eck->iek", slopes, values[space.unknowns]))


def recover(space: Space, values: Array) -> tuple[Array, Array]:
    """Return gradients (d, elements, k) and Hessians (d, d, elements, k) of (unknowns, k) values.

    A multilinear function has its best gradient in the middle of an element. The Hessian is fitted
    to how that changes towards the neighbours.
    """
    from scipy.sparse import csr_matrix

    dim, count = space.center.shape
    gradient = gradients(space, values)
    own, other = np.concatenate([space.neighbours, space.neighbours[::-1]], axis=1)
    way = (space.center[:, other] - space.center[:, own]).T
    # Slivers of cells have poor gradients, and count for little.
    weight = (space.volume / np.prod(space.sides, axis=0))[other] / dot(way, way)
    moments = np.zeros((count, dim, dim))
    np.add.at(moments, own, weight[:, None, None] * way[:, :, None] * way[:, None])
    inverse = np.linalg.inv(moments + _RIDGE * np.eye(dim))
    pull = np.einsum("pij,pj->ip", inverse[own], way) * weight
    hessian = np.empty((dim, *gradient.shape))
    for axis in range(dim):
        entries = np.r_[pull[axis], -pull[axis]], (np.r_[own, own], np.r_[other, own])
        difference = csr_matrix(entries, shape=(count, count))
        hessian[axis] = [difference @ component for component in gradient]
    return gradient, (hessian + hessian.swapaxes(0, 1)) / 2


def choose_knots(times: Array, amplitude: Array) -> Array:
    """Return the indices of a few times between which (times, m) amplitudes are nearly linear."""
    finite = int(np.count_nonzero(np.isfinite(times)))
    chosen = {0, max(finite - 1, 0), len(times) - 1}
    if finite < 2:
        return np.array(sorted(chosen))
    times, amplitude = times[:finite], amplitude[:finite]
    size = np.maximum.accumulate(norm(amplitude - amplitude[0]))
    # The earliest times matter, but not without limit.
    size = np.maximum(size, math.sqrt(_CLOSE) * size[-1]) + TINY
    error, changed = np.zeros(finite), [(0, finite - 1)]
    while len(chosen) < _MOST_KNOTS:
        for first, last in changed:
            part = slice(first, last + 1)
            share = (times[part, None] - times[first]) / (times[last] - times[first])
            line = (1 - share) * amplitude[first] + share * amplitude[last]
            error[part] = norm(amplitude[part] - line) / size[part]
        worst = int(error.argmax())
        if error[worst] < _CLOSE:
            break
        changed = [(max(i for i in chosen if i < worst), worst)]
        changed += [(worst, min(i for i in chosen if i > worst))]
        chosen.add(worst)
    return np.array(sorted(chosen))
