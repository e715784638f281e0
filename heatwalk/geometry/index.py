"""Find among many things the few that matter to a point, or to a box."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk.support.arrays import TINY, Array, norm, ranges

# Given (n,) numbers of things and (n, d) points, this returns the (n,) signed distances.
PairDistance: TypeAlias = Callable[[Array, Array], Array]

# All numbers here govern only speed and memory.
_FEW_BOXES, _BINS, _BYTES_AT_ONCE = 16, 256, 1 << 22
_CELLS_PER_THING, _MOST_CELLS, _MOST_PAIRS = 128, 1 << 15, 1 << 19
_USES_PER_CELL = 8
_MARGIN, _HAIR = 0.02, 1e-9  # of the box, on each side; and of a cell
# A cell that is this many of its radii from everything lists only one of more than so many things.
_FAR, _CROWD = 4, 16


def boxes_within(boxes: Array, box: tuple[Array, Array]) -> Array:
    """Return the parts of some boxes, of corners (k, 2, d), that lie within another."""
    meets = ((boxes[:, 0] <= box[1]) & (boxes[:, 1] >= box[0])).all(axis=1)
    return np.asarray(np.clip(boxes[meets], *box))


class Boxes:
    """Boxes along the axes, from their (m, d) low and high corners, which may be infinite.

    Each axis is cut into bins, which hold one bit for each box that has begun, or not yet ended.
    """

    def __init__(self, lo: Array, hi: Array) -> None:
        self.lo, self.hi = lo.T.copy(), hi.T.copy()
        if len(lo) <= _FEW_BOXES:
            return
        corners = np.ma.masked_invalid(np.r_[lo, hi])
        self._origin = corners.min(axis=0).filled(0)
        self._width = (corners.max(axis=0).filled(0) - self._origin) / _BINS + TINY
        bins = np.arange(_BINS)[:, None]
        self._begun = [np.packbits(first <= bins, axis=1) for first in self._bins(lo)]
        self._open = [np.packbits(last >= bins, axis=1) for last in self._bins(hi)]

    def _bins(self, x: Array) -> Array:
        place = np.clip(x - self._origin, 0, (_BINS - 1) * self._width) / self._width
        return np.asarray(place.T, np.intp)

    def meeting(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Return the pairs that meet: one of the boxes, and one of n with these corners."""
        if self.lo.shape[1] <= _FEW_BOXES:
            meets = (lo.T[:, None] <= self.hi[..., None]) & (hi.T[:, None] >= self.lo[..., None])
            return np.divmod(np.logical_and.reduce(meets).ravel().nonzero()[0], max(len(lo), 1))
        size = _BYTES_AT_ONCE // self._open[0].shape[1] + 1
        found = [self._by_bits(lo, hi, slice(i, i + size)) for i in range(0, len(lo) + 1, size)]
        own, other = np.concatenate(found, axis=1)
        meets = lo.T.take(other, axis=1) <= self.hi.take(own, axis=1)
        meets &= hi.T.take(other, axis=1) >= self.lo.take(own, axis=1)
        kept = np.logical_and.reduce(meets).nonzero()[0]
        return own.take(kept), other.take(kept)

    def _by_bits(self, lo: Array, hi: Array, part: slice) -> Array:
        ends = np.r_[self._bins(lo[part]), self._bins(hi[part])]
        tables = zip(self._open + self._begun, ends, strict=True)
        table, bins = next(tables)
        bits = table.take(bins, axis=0)
        for table, bins in tables:
            bits &= table.take(bins, axis=0)
        byte = (bits.ravel() > 0).nonzero()[0]
        bit = np.unpackbits(bits.take(byte)).view(bool).nonzero()[0]
        other, own = np.divmod(byte.take(bit >> 3) * 8 + (bit & 7), 8 * bits.shape[1])
        return np.array([own, other + part.start])


class Listed(NamedTuple):
    """For each of n points, one or more things; and how near any other can be."""

    thing: Array  # (pairs,)
    point: Array  # (pairs,)
    rest: Array  # (n,)

    def least(self, values: Array) -> Array:
        """Return for each point the least of the (pairs,) values."""
        least = np.full(len(self.rest), np.inf)
        np.minimum.at(least, self.point, values)
        return least

    def which(self, values: Array, least: Array) -> Array:
        """Return for each point the first thing that has the least of the values."""
        won = (values == least.take(self.point)).nonzero()[0][::-1]
        thing = np.zeros(len(least), np.intp)
        thing[self.point.take(won)] = self.thing.take(won)
        return thing


class CellLists:
    """A grid whose cells each list the things that a point there can be in, or nearest to.

    It is coarse if `uses`, the number of points that will be asked about, is small. The things
    under the mask `always` are listed everywhere.
    """

    def __init__(
        self,
        distance: PairDistance,
        count: int,
        box: tuple[Array, Array],
        uses: float = np.inf,
        always: Array | None = None,
    ) -> None:
        self._distance, self._always = distance, always
        self._lo = (box[0] - _MARGIN * (box[1] - box[0]))[:, None]
        self._side = (1 + 2 * _MARGIN) * (box[1] - box[0])[:, None]
        self._shape = np.ones(len(self._lo), np.intp)
        cell, thing, rest = np.zeros(count, np.intp), np.arange(count), np.full(1, np.inf)
        most_cells = min(_CELLS_PER_THING * count, _MOST_CELLS, uses / _USES_PER_CELL)
        while 2 * len(rest) <= most_cells and len(thing) <= _MOST_PAIRS:
            cell, thing, rest = self._prune(*self._halve(cell, thing, rest))
        self._things = thing[np.argsort(cell, kind="stable")]
        self._length, self._rest = np.bincount(cell, minlength=len(rest)), rest
        self._first = np.cumsum(self._length) - self._length
        self._strides = len(rest) / np.cumprod(self._shape)

    def _halve(self, cell: Array, thing: Array, rest: Array) -> tuple[Array, Array, Array]:
        axis = int(self._side.argmax())
        rest = np.repeat(rest.reshape(self._shape), 2, axis).ravel()
        stride = int(self._shape[axis + 1 :].prod())
        lower = cell + cell // stride * stride
        self._shape[axis] *= 2
        self._side[axis] /= 2
        return np.r_[lower, lower + stride], np.r_[thing, thing], rest

    def _prune(self, cell: Array, thing: Array, rest: Array) -> tuple[Array, Array, Array]:
        radius = float(norm(self._side[:, 0])) / 2
        place = np.indices(self._shape.tolist()).reshape(len(self._shape), -1)
        value = self._distance(thing, (self._lo + (place + 0.5) * self._side).take(cell, axis=1).T)
        nearest = Listed(thing, cell, rest).least(np.abs(value))
        kept = value <= nearest.take(cell) + 2 * radius
        is_far = (nearest > _FAR * radius) & (np.bincount(cell, kept, len(rest)) > _CROWD)
        kept &= ~is_far.take(cell) | (value <= nearest.take(cell))
        if self._always is not None:
            kept |= self._always.take(thing)
        np.minimum.at(rest, cell[~kept], value[~kept] - radius)
        return cell[kept], thing[kept], rest

    def at(self, x: Array) -> Listed:
        """Return what is listed for (n, d) points. One beyond the grid gets the nearest cell's."""
        place = (x.T - self._lo) / self._side
        within = np.fmin(np.fmax(place, 0), self._shape[:, None] - _HAIR)
        beyond = norm(((place - within) * self._side).T)
        cell = np.einsum("in,i->n", np.floor(within), self._strides).astype(np.intp)
        length, rest = self._length.take(cell), self._rest.take(cell)
        thing = self._things.take(ranges(self._first.take(cell), length))
        return Listed(thing, np.repeat(np.arange(len(x)), length), np.sqrt(rest**2 + beyond**2))
