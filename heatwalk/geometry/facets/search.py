"""The nearest of some facets, and the distance to the surfaces that they stand for."""

from functools import cached_property
from typing import Protocol

import numpy as np

from heatwalk.geometry.facets.simplices import edge_lengths, frames
from heatwalk.geometry.facets.table import Facets
from heatwalk.geometry.index import CellLists
from heatwalk.support.arrays import TINY, Array, by_label, norm, pick
from heatwalk.support.frozen import without_caches

_AT_ONCE = 2048  # Speed only: so many pairs of a point and a facet stay in the cache.
_TINY_FACET, _MARGIN = 1e-3, 0.2  # of the box; and around the tiny facets, of their own box


class Finder(Protocol):
    """Finds the nearest of some (m, d, d) facets, for `uses` points in and around a box."""

    def __init__(self, corners: Array, box: tuple[Array, Array], uses: float) -> None: ...

    def distance(self, x: Array) -> Array:
        """Return a bound on the distances of (n, d) points, which is exact near the facets."""

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Return the vectors to the points from their nearest facets, or near ones; and these."""


class CellFinder:
    """A `Finder` that measures the few facets which the cell of a grid lists."""

    def __init__(self, corners: Array, box: tuple[Array, Array], uses: float) -> None:
        frame = frames(corners)
        # Each facet's first corner and axes; and in its own plane, each edge's start and span.
        self._origin, self._frame = corners[:, 0].T.copy(), frame.transpose(1, 2, 0).copy()
        start = ((corners - corners[:, :1]) @ frame[:, :-1].swapaxes(1, 2)).T
        span = np.roll(start, -1, axis=1) - start
        self._edges = np.array([start, span, span / (np.sum(span**2, axis=0) + TINY)])
        self._lists = CellLists(self._measure, len(corners), box, uses)

    def _offsets(self, facet: Array, x: Array) -> tuple[Array, Array]:
        """Return the points' heights, (n,), and their offsets from each edge: (d − 1, d, n)."""
        offset = x.T - self._origin.take(facet, axis=1)
        local = np.einsum("ijn,jn->in", self._frame.take(facet, axis=2), offset)
        gap, span, inverse = self._edges.take(facet, axis=3)
        np.subtract(local[:-1, None], gap, out=gap)
        is_beside = True
        if len(gap) == 2:
            is_beside = np.minimum.reduce(span[0] * gap[1] - span[1] * gap[0]) <= 0
        span *= np.einsum("ien,ien->en", gap, inverse).clip(0, 1)
        gap -= span
        gap *= is_beside
        return local[-1], gap

    def _measure(self, facet: Array, x: Array) -> Array:
        squares = np.empty(len(x))
        for first in range(0, len(x), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            height, gap = self._offsets(facet[part], x[part])
            squares[part] = np.minimum.reduce(np.einsum("ien,ien->en", gap, gap)) + height * height
        return np.sqrt(squares)

    def distance(self, x: Array) -> Array:
        listed = self._lists.at(x)
        return np.minimum(
            listed.least(self._measure(listed.thing, pick(x, listed.point))), listed.rest
        )

    def nearest(self, x: Array) -> tuple[Array, Array]:
        listed = self._lists.at(x)
        distances = self._measure(listed.thing, pick(x, listed.point))
        facet = listed.which(distances, listed.least(distances))
        height, gap = self._offsets(facet, x)
        edge = np.einsum("ien,ien->en", gap, gap).argmin(axis=0)
        local = np.vstack([gap[:, edge, np.arange(len(x))], height])
        return np.einsum("ijn,in->jn", self._frame.take(facet, axis=2), local).T, facet


class Nearby:
    """Answers about some facets, for about `uses` points in and around a box.

    Attributes
    ----------
    sag : float
        How far the round facets are from their surfaces, at most.
    """

    def __init__(
        self, facets: Facets, box: tuple[Array, Array], finder: type[Finder], uses: float = np.inf
    ) -> None:
        self.uses, self.pieces = uses, len(facets.face)
        self.facets, self.box, self.finder, self.sag = facets, box, finder, facets.sag()

    __getstate__ = without_caches

    @cached_property
    def _groups(self) -> list[tuple[Array, Finder, float]]:
        """The facets by kind, each with its finder and its sag: flat or round, and tiny or not."""
        corners, size = self.facets.corners, norm(self.box[1] - self.box[0])
        is_tiny = edge_lengths(corners).max(axis=1) < _TINY_FACET * size
        kind, groups = 2 * self.facets.is_round + is_tiny, []
        for _, rows in by_label(kind):
            own, box = corners[rows], self.box
            if is_tiny[rows[0]]:  # They would crowd into a few cells of the whole box.
                lo, hi = own.min(axis=(0, 1)), own.max(axis=(0, 1))
                margin = _MARGIN * norm(hi - lo)
                box = np.maximum(lo - margin, box[0]), np.minimum(hi + margin, box[1])
            sag = self.sag * self.facets.is_round[rows[0]]
            groups.append((rows, self.finder(own, box, self.uses), sag))
        return groups

    def distance(self, x: Array) -> Array:
        """Return a bound on the distance to the true surfaces; negative within their sag."""
        return np.asarray(np.min([each.distance(x) - sag for _, each, sag in self._groups], axis=0))

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Return (n, d) points on the facets that are nearest to some, or near; and the facets."""
        gap, facet = np.full(x.shape, np.inf, order="F"), np.zeros(len(x), np.intp)
        for rows, finder, _ in self._groups:
            own, found = finder.nearest(x)
            better = np.flatnonzero(np.sum(own**2, axis=1) < np.sum(gap**2, axis=1))
            gap[better], facet[better] = pick(own, better), rows[found[better]]
        return np.asfortranarray(x - gap), facet
