"""The background grid. Its planes follow the flat walls of the shape where they can."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.sampling import box_points, wall_hits
from heatwalk.support.arrays import Array, ranges
from heatwalk.support.frozen import without_caches

_ALONG_AXIS = 1 - 1e-9  # the cosine from which a normal counts as along an axis
_SAME_PLANE = 2e-5  # of the size
_SAMPLES = 4096  # of the wall, and of the box
_MOST_PLANES = {1: 400, 2: 100, 3: 26}  # along each axis, by dimension
_LEAST_CELLS = 2  # along each axis
_MOST_EMPTY = 16  # The box may hold this many times the cells that are wanted in the shape.
_FITS, _SHRINK = 6, 0.75  # tries at the spacing; the planes that are kept when they are too many
_BINS = 4096  # along each axis, of the table for quick look-ups
# Points are this share of a voxel off its middle, to lie in no seam and on no triangle's diagonal.
_OFF_CENTER = np.array([0.0013, -0.0021, 0.0034])


class Backdrop:
    """Cells between planes along each axis, each cut into `split` voxels along each axis.

    Attributes
    ----------
    planes, voxel_planes, middles : list of ndarray
        For each axis, the sides of the cells, the sides of the voxels, and the voxels' points.
    shape : tuple of int
        The number of voxels along each axis.
    """

    def __init__(self, planes: Sequence[Array], split: int) -> None:
        self.planes, self.split, self.dim = list(planes), split, len(planes)
        self.voxel_planes = [_subdivide(each, np.full(len(each) - 1, split)) for each in planes]
        self.middles = [
            sides[:-1] + np.diff(sides) * (1 / 2 + off)
            for sides, off in zip(self.voxel_planes, _OFF_CENTER, strict=False)
        ]
        self.shape = tuple(len(each) for each in self.middles)
        self.cell_shape = tuple(len(each) - 1 for each in planes)
        self.strides = np.prod(self.shape) // np.cumprod(self.shape)
        self.lo, self.hi = np.array([(each[0], each[-1]) for each in planes]).T
        self.spacing = max(float(np.diff(each).max()) for each in planes)

    __getstate__ = without_caches

    def voxel_of(self, x: Array) -> Array:
        """Return the (d, n) indices of the voxels that hold the (n, d) points, or are nearest."""
        return _locate(self.voxel_planes, x)

    def middle_of(self, voxel: Array) -> Array:
        """Return the (n, d) points of the voxels with these (d, n) indices."""
        return np.array([each.take(i) for each, i in zip(self.middles, voxel, strict=True)]).T

    def box_of(self, cell: Array) -> tuple[Array, Array]:
        """Return the low corners and the sides, (d, n), of the cells with these (d, n) indices."""
        pairs = list(zip(self.planes, cell, strict=True))
        low = np.array([planes.take(i) for planes, i in pairs])
        return low, np.array([planes.take(i + 1) for planes, i in pairs]) - low

    def near_voxel(self, x: Array) -> Array:
        """Return at speed the flat indices of voxels that nearly hold the (d, n) points."""
        scale, shift, table = self._bins
        bins = x * scale
        bins += shift
        # A point beyond the box reads some other bin, which only makes a poorer guide.
        flat: Array = np.add.reduce(table.take(bins.astype(np.intp), mode="clip"))
        return flat

    @cached_property
    def _bins(self) -> tuple[Array, Array, Array]:
        # One bin to spare at each end holds the points that are on the box.
        scale = (_BINS - 2) / (self.hi - self.lo)
        middles = self.lo + (np.arange(_BINS)[:, None] - 1 / 2) / scale
        table = self.voxel_of(middles) * self.strides[:, None]
        shift = _BINS * np.arange(self.dim) + 1 - self.lo * scale
        return scale[:, None], shift[:, None], table.ravel()


def _locate(planes: Sequence[Array], x: Array) -> Array:
    return np.array([np.searchsorted(each[1:-1], x[:, i]) for i, each in enumerate(planes)])


def _subdivide(planes: Array, pieces: Array) -> Array:
    """Cut the gap after each plane into so many equal pieces."""
    share = ranges(0 * pieces, pieces) / np.repeat(pieces, pieces)
    inner = np.repeat(planes[:-1], pieces) + share * np.repeat(np.diff(planes), pieces)
    return np.append(inner, planes[-1])


def fit_grid(
    geometry: Geometry, marked: Sequence[tuple[Array, Array]], cells: int, split: int
) -> Backdrop:
    """Return a grid with about so many cells in the shape, and planes along the `marked` boxes."""
    rng = np.random.default_rng(0)
    scatter = box_points(geometry, _SAMPLES)
    wall = wall_hits(geometry, scatter, rng)
    inner = scatter[geometry.contains(scatter)]
    samples = np.concatenate([wall.point - geometry.tolerance * wall.normal, inner])
    candidates = [_flat_walls(geometry, wall, marked, axis) for axis in range(geometry.dim)]
    most = _MOST_PLANES[geometry.dim]
    while True:
        kept = [np.sort(each[: 2 + most]) for each in candidates]
        planes, filled = _fill(kept, samples, cells)
        if filled < 2 * cells or most == 0:
            return Backdrop(planes, split)
        most = int(_SHRINK * min(most, max(map(len, kept))))


def _flat_walls(
    geometry: Geometry, wall: Closest, marked: Sequence[tuple[Array, Array]], axis: int
) -> Array:
    """Return the places along an axis that deserve a plane: the two ends, then by importance."""
    lo, hi = (corner[axis] for corner in geometry.box)
    same = _SAME_PLANE * geometry.diagonal
    point, normal, radius, _ = geometry.surfaces
    flat = np.sort(point[np.isinf(radius) & (np.abs(normal[:, axis]) > _ALONG_AXIS), axis])
    flat = flat[np.diff(flat, prepend=-np.inf) > same]
    sampled = np.sort(wall.point[np.abs(wall.normal[:, axis]) > _ALONG_AXIS, axis])
    area = np.searchsorted(sampled, flat + same) - np.searchsorted(sampled, flat - same)
    wanted = [corner[axis] for box in marked for corner in box]
    wanted += flat[np.argsort(-area, kind="stable")][: _MOST_PLANES[1]].tolist()
    places = [lo, hi]
    for place in wanted:
        if lo < place < hi and np.abs(np.subtract(places, place)).min() > same:
            places.append(place)
    return np.array(places)


def _fill(kept: Sequence[Array], samples: Array, cells: int) -> tuple[list[Array], float]:
    """Add planes evenly between those that are kept. Return all, and the cells in the shape."""
    extent = np.array([np.ptp(each) for each in kept])
    spacing = (np.prod(extent) / cells) ** (1 / len(kept))
    for _ in range(_FITS):
        gaps = [np.diff(each) / min(spacing, np.ptp(each) / _LEAST_CELLS) for each in kept]
        pieces = [np.maximum(np.round(each), 1).astype(np.intp) for each in gaps]
        planes = [_subdivide(*pair) for pair in zip(kept, pieces, strict=True)]
        shape = [len(each) - 1 for each in planes]
        visits = np.bincount(np.ravel_multi_index(tuple(_locate(planes, samples)), shape))
        filled = max(_species(visits, math.prod(shape)), math.prod(shape) / _MOST_EMPTY)
        spacing *= (filled / cells) ** (1 / len(kept))
    return planes, filled


def _species(visits: Array, most: int) -> float:
    """Guess how many cells could be visited, from those visited once and twice, after Chao."""
    once, twice = np.count_nonzero(visits == 1), np.count_nonzero(visits == 2)
    return min(np.count_nonzero(visits) + once * (once - 1) / (2 * (twice + 1)), most)
