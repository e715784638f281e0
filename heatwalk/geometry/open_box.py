"""Boxes along the axes that have no end in some directions."""

from functools import cached_property

import numpy as np

from heatwalk.geometry.contract import Closest, nowhere
from heatwalk.geometry.convex import Convex
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.span import Span
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.messages import axis_name


class OpenBox(Convex):
    """Its patches and faces are its finite sides. With none, it is all of space."""

    def __init__(self, lo: Array, hi: Array) -> None:
        ends = np.column_stack([lo, hi])
        self._axis, is_high = np.nonzero(np.isfinite(ends))
        self._level, self._sign = ends[self._axis, is_high], 2.0 * is_high - 1
        names = zip(self._axis.tolist(), np.array(["min", "max"])[is_high], strict=True)
        super().__init__(Span.of_box(lo, hi), [axis_name(i) + str(end) for i, end in names])

    def _heights(self, x: Array) -> Array:
        """Return how far (n, d) points are beyond each side: (sides, n)."""
        heights: Array = x.T[self._axis] - self._level[:, None]
        heights *= self._sign[:, None]
        return heights

    def distance(self, x: Array) -> Array:
        result: Array = np.maximum.reduce(self._heights(x), initial=-np.inf)
        if len(outside := (result > 0).nonzero()[0]):
            beyond = pick(x, outside)
            result[outside] = norm(beyond - np.clip(beyond, *self.span.bounds))
        return result

    def nearest(self, x: Array) -> Closest:
        point = np.array(np.clip(x, *self.span.bounds), order="F")
        if len(x) == 0:
            return Closest(point, point.copy(), np.empty(0, np.intp))
        if not self.faces:
            raise ValueError("Space has no wall, and so no nearest point on one")
        face = self._heights(x).argmax(axis=0)
        point[np.arange(len(x)), self._axis[face]] = self._level[face]
        return Closest(point, pick(self.surfaces.axis, face), face)

    def cross(self, x: Array, jump: Array) -> Crossing:
        if self.faces:
            return super().cross(x, jump)
        return Crossing(np.ones(len(x), bool), nowhere(x), np.zeros(len(x), np.intp))

    def stretched(self, shape: Array) -> Distance:
        return super().stretched(shape) if self.faces else self.distance

    def approach(self, velocity: Array) -> Array:
        return np.asarray(np.maximum.reduce(velocity[self._axis] * self._sign[:, None], initial=0))

    def own_clearance(self) -> float:
        return 0.0

    @property
    def detail(self) -> float:
        return float(np.min(self.span.bounds[1] - self.span.bounds[0]))

    @property
    def sheets(self) -> None:
        return None

    @cached_property
    def surfaces(self) -> Surfaces:
        axes = np.eye(self.dim)[self._axis]
        return Surfaces.planes(axes * self._level[:, None], axes * self._sign[:, None])

    def boxes_around(self, faces: Array) -> Array:
        boxes = np.tile(self.span.bounds, (len(self.faces), 1, 1))
        boxes[np.arange(len(boxes)), :, self._axis] = self._level[:, None]
        return np.asarray(boxes[faces])
