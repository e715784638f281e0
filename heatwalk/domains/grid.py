"""Grids of cells over a shape, which spare most of the work of a costly distance."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from heatwalk._checks import Array, norm, pick, ranges
from heatwalk.domains.base import Distance


class Grid:
    """At most `most` near-cubic cells over a box that is widened a little."""

    def __init__(self, box: tuple[Array, Array], most: int, margin: float = 0.02) -> None:
        extent = (box[1] - box[0]) * (1 + 2 * margin)
        self.lo = box[0] - margin * (box[1] - box[0])
        self.shape = np.ones(len(extent), np.intp)
        while True:
            axis = np.argmax(extent / self.shape)
            growth = self.shape[axis] // 16 + 1
            if self.shape.prod() // self.shape[axis] * (self.shape[axis] + growth) > most:
                break
            self.shape[axis] += growth
        self.size = int(self.shape.prod())
        self.spacing = extent / self.shape
        self.radius = float(norm(self.spacing)) / 2
        self.strides = self.size // np.cumprod(self.shape)

    def locate(self, x: Array) -> Array:
        """Return the flat index of the cell nearest to each of the (n, d) points."""
        along = x.T - self.lo[:, None]
        along /= self.spacing[:, None]
        np.fmin(np.fmax(along, 0, out=along), self.shape[:, None] - 1, out=along)
        cell: Array = np.einsum("in,i->n", np.floor(along, out=along), self.strides * 1.0)
        return cell.astype(np.intp)

    def centers(self) -> Array:
        """Return the (size, d) centres of the cells."""
        index = np.arange(self.size) // self.strides[:, None] % self.shape[:, None]
        centers: Array = self.lo + (index.T + 0.5) * self.spacing
        return centers


class FarField:
    """A signed distance that, away from the wall, is bounded from the centre of the cell.

    A cell is measured when it is first visited. Its value depends on the cell alone, so results
    do not depend on the order of visits, and threads that race write the same number.
    """

    def __init__(self, exact: Distance, box: tuple[Array, Array]) -> None:
        self.exact, self.grid = exact, Grid(box, 1 << 16)
        self.centers = np.asfortranarray(self.grid.centers())
        self.values = np.full(self.grid.size, np.nan)

    def _look_up(self, x: Array) -> tuple[Array, Array, Array]:
        """Return each point's cell, the distance at its centre, and how far that centre is."""
        cell = self.grid.locate(x)
        value = self.values.take(cell)
        if (unseen := np.isnan(value)).any():
            new = np.unique(cell[unseen])
            self.values[new] = self.exact(pick(self.centers, new))
            value = self.values.take(cell)
        return cell, value, norm(x - pick(self.centers, cell))

    def rough(self, slack: float) -> Distance | None:
        """Return a bound that never asks the exact distance, if it is good to about `slack`."""
        return self._from_centers if self.grid.radius <= 2 * slack else None

    def _from_centers(self, x: Array) -> Array:
        _, value, slack = self._look_up(x)
        bound: Array = np.copysign(np.maximum(np.abs(value) - slack, 0), value)
        return bound

    def __call__(self, x: Array) -> Array:
        cell, value, slack = self._look_up(x)
        bound = np.abs(value) - slack
        near = np.flatnonzero(bound < slack + self.grid.radius / 4)
        result: Array = np.copysign(bound, value)
        if len(near) == 0:
            return result
        # Neighbours in space share their way down a tree, so order helps the processor's cache.
        near = near[np.argsort(cell[near].astype(np.uint16), kind="stable")]
        result[near] = self.exact(pick(x, near))
        return result


class Envelope:
    """The largest of several signed distances.

    With many, each cell of a grid lists those that can be the largest in it.
    """

    def __init__(self, distances: Sequence[Distance], box: tuple[Array, Array]) -> None:
        self.distances = distances
        self.grid = Grid(box, 1 << 15) if len(distances) > 6 and len(box[0]) <= 4 else None
        if self.grid is None:
            return
        self.centers, radius = self.grid.centers(), self.grid.radius
        top = self.largest(distances, self.centers)[0]
        self.rest = np.full(self.grid.size, -np.inf)
        cells = []
        for distance in distances:
            value = distance(self.centers)
            listed = value >= np.minimum(top, 0) - 2 * radius
            np.maximum(self.rest, np.where(listed, -np.inf, value + radius), out=self.rest)
            cells.append(np.flatnonzero(listed))
        # Small integers sort in linear time.
        part = np.arange(len(cells), dtype=np.min_scalar_type(len(cells)))
        part, cell = np.repeat(part, [len(c) for c in cells]), np.concatenate(cells)
        self.parts = part[np.argsort(cell, kind="stable")]
        self.length = np.bincount(cell, minlength=self.grid.size)
        self.first = np.cumsum(self.length) - self.length

    def __call__(self, x: Array) -> Array:
        return self.evaluate(self.distances, x)[0]

    def evaluate(
        self, distances: Sequence[Distance], x: Array, *, which: bool = False
    ) -> tuple[Array, Array]:
        """Return the largest value, and on request its index.

        `distances` are the envelope's own, or others with their signs and at least their sizes.
        """
        if self.grid is None:
            return self.largest(distances, x, which)
        cell = self.grid.locate(x)
        length = self.length.take(cell)
        part = self.parts.take(ranges(self.first.take(cell), length))
        order = np.argsort(part, kind="stable")
        who, part = np.repeat(np.arange(len(x)), length).take(order), part.take(order)
        here, values = pick(x, who), np.empty(len(who))
        edges = np.flatnonzero(np.diff(part, prepend=-1, append=-1))
        for first, last in pairwise(edges):
            values[first:last] = distances[part[first]](here[first:last])
        top, index = np.full(len(x), -np.inf), np.zeros(len(x) * which, np.intp)
        np.maximum.at(top, who, values)
        if which:
            won = np.flatnonzero(values == top[who])[::-1]
            index[who[won]] = part[won]
        np.maximum(top, self.rest.take(cell), out=top)
        stray = np.flatnonzero(norm(x - pick(self.centers, cell)) > self.grid.radius * (1 + 1e-9))
        if len(stray):
            top[stray], chosen = self.largest(distances, pick(x, stray), which)
            index[stray[: len(chosen)]] = chosen
        return top, index

    @staticmethod
    def largest(
        distances: Sequence[Distance], x: Array, which: bool = False
    ) -> tuple[Array, Array]:
        """Return what `evaluate` does, by asking every distance."""
        top, index = distances[0](x), np.zeros(len(x) * which, np.intp)
        for i, distance in enumerate(distances[1:], 1):
            value = distance(x)
            if which:
                index[value > top] = i
            top = np.maximum(top, value)
        return top, index
