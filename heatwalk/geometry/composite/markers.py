"""The ways to pick a part of a wall by a condition or by a shape."""

from abc import ABC, abstractmethod

import numpy as np

from heatwalk.data.data import Data
from heatwalk.data.formula import Formula
from heatwalk.data.planes import planes_of
from heatwalk.geometry.composite.placed import Placed, Placement, turn
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.sheets import Sheet, plane_sheet
from heatwalk.support.arrays import Array, norm

_NARROWINGS, _SLABS = 6, 64  # how the box around what a formula picks is found
_AFAR, _NARROWINGS_FROM_AFAR = 1e24, 28  # and in an unbounded shape
# These govern how small a patch is found. Facets by the surface of a shape are halved down to a
# share of its detail. A function is asked on about so many all over, and more finely by a rim.
_OF_DETAIL, _ALL_OVER, _BY_A_RIM = 1 / 16, 4096, 1 / 8


class Marker(ABC):
    """Picks a part of a wall, all of which lies within its `box`."""

    box: tuple[Array, Array]

    @abstractmethod
    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        """Tell which of the (n, d) wall points are picked; their patches may be unknown."""

    def sheets(self) -> list[Sheet]:
        """Return surfaces on which the rim lies, as far as these are known."""
        return []

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        """Tell where the rim may yet be, as `Geometry.may_hold_rim` does."""
        return np.zeros(len(points), bool)

    def _differs(self, points: Array) -> Array:
        """Tell which rows of (m, k, d) points are picked in part. Normals must not matter."""
        flat = np.asfortranarray(points.reshape(-1, points.shape[-1]))
        held = self.holds(flat, flat, None).reshape(points.shape[:2])
        return np.asarray(held.any(axis=1) & ~held.all(axis=1))


class ByFormula(Marker):
    """Picks where a formula is true. No patch hides from its bounds, however small."""

    def __init__(self, formula: Formula, geometry: Geometry) -> None:
        self.formula = formula
        (lo, hi), slack = geometry.span.bounds, geometry.tolerance
        self.box, narrowings = (lo - slack, hi + slack), _NARROWINGS
        if not geometry.span.is_bounded:
            slack, narrowings = geometry.roundoff, _NARROWINGS_FROM_AFAR
        axes = list(range(geometry.dim)) if formula.radial else sorted(formula.axes)
        for axis in narrowings * axes:
            self._narrow(axis, slack)
        self._near = tuple(np.clip(self.box, *_around_box(geometry)))
        self.planes, self.is_flat = planes_of(formula.source, geometry.dim)

    def _narrow(self, axis: int, slack: float) -> None:
        """Cut from the box the slabs along an axis in which the formula is surely false."""
        lo, hi = (np.tile(corner, (_SLABS, 1)) for corner in self.box)
        ends = lo[0, axis], hi[0, axis]
        planes = np.linspace(max(ends[0], -_AFAR), min(ends[1], _AFAR), _SLABS + 1)
        planes[[0, -1]] = ends
        lo[:, axis], hi[:, axis] = planes[:-1], planes[1:]
        maybe = np.flatnonzero(self.formula.bounds(lo, hi).high > 0)
        if len(maybe) and planes[-1] - planes[0] > _SLABS * slack:
            self.box = lo[max(maybe[0] - 1, 0)], hi[min(maybe[-1] + 1, _SLABS - 1)]

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        return np.asarray(np.broadcast_to(self.formula(point[:, 0], point), len(point)), bool)

    def sheets(self) -> list[Sheet]:
        return [plane_sheet(point, normal, self._near) for point, normal in self.planes]

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        lo, hi = points.min(axis=1), points.max(axis=1)
        bulge = is_round[:, None] * np.abs(points[:, -1] - points[:, :-1].mean(axis=1))
        low, high = self.formula.bounds(lo - 2 * bulge, hi + 2 * bulge)
        return np.asarray((low < high) & (is_round | (not self.is_flat)))


class ByFunction(Marker):
    """Picks where a function is true. It can only be sampled."""

    def __init__(self, where: Data, geometry: Geometry) -> None:
        self.where, self.box = where, around(geometry)
        self.spacing = geometry.diagonal * _ALL_OVER ** (-1 / max(geometry.dim - 1, 1))

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        return np.asarray(self.where.at(point) != 0)

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        size = _size(points)
        # A rim may run through a facet between its corners.
        within = self._differs(
            (points[:, :, None] + points[:, None]).reshape(len(points), -1, points.shape[-1]) / 2
        )
        return np.asarray(
            (size > self.spacing)
            | self._differs(points)
            | (within & (size > _BY_A_RIM * self.spacing))
        )


class ByShape(Marker):
    """Picks the wall within a shape, or within `slack` of it."""

    def __init__(self, shape: Geometry, slack: float) -> None:
        self.shape, self.slack = shape, slack
        self.box = shape.span.bounds[0] - 2 * slack, shape.span.bounds[1] + 2 * slack

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        return self.shape.bound(point) <= self.slack

    def sheets(self) -> list[Sheet]:
        return self.shape.sheets or []

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        held = is_round | (self.shape.sheets is None)
        if held.any():
            points = points[held]
            gap = np.abs([self.shape.bound(x.copy("F")) for x in points.swapaxes(0, 1)])
            size, is_flush = _size(points), gap.max(axis=0) <= self.slack
            is_near = (gap[-1] <= size) & (size > _OF_DETAIL * self.shape.detail) & ~is_flush
            held[held] = is_near | self._differs(points)
        return np.asarray(held)


class _Moved(Marker):
    def __init__(self, marker: Marker, placement: Placement) -> None:
        self.marker, self.placement, self.inverse = marker, placement, placement.inverse()
        self.box = self.inverse.box_around(marker.box)

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        normal = turn(self.placement.matrix, normal)
        return self.marker.holds(self.placement.outward(point), normal, patch)

    def sheets(self) -> list[Sheet]:
        return [self.inverse.sheet(sheet) for sheet in self.marker.sheets()]

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        return self.marker.may_hold_rim(self.inverse.points_inward(points), is_round)


def moved_back(marker: Marker, placement: Placement) -> Marker:
    """Return a marker for a placed shape, as the shape within that sees it."""
    if isinstance(marker, ByShape):
        return ByShape(Placed(marker.shape, placement.inverse()), marker.slack / placement.factor)
    return _Moved(marker, placement)


def around(geometry: Geometry) -> tuple[Array, Array]:
    """Return a box that holds all of a wall, with room to spare."""
    lo, hi = geometry.span.bounds
    return lo - geometry.diagonal, hi + geometry.diagonal


def _around_box(geometry: Geometry) -> tuple[Array, Array]:
    return geometry.box[0] - geometry.diagonal, geometry.box[1] + geometry.diagonal


def _size(points: Array) -> Array:
    return norm(np.ptp(points, axis=1))


def within(geometry: Geometry, shape: Geometry) -> Marker:
    """Return a marker for the wall within a shape. A shape that lies flat on the wall counts."""
    # This covers a mesh's float32 corners, and widens a patch of 1e-4 by only 0.1%.
    return ByShape(shape, (geometry if geometry.span.size else shape).touching / 2)
