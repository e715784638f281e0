"""Faces that steps keep off, with the distance to them."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.grid import FarField
from heatwalk.geometry.rays import Distance
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.frozen import without_caches

# The tree may answer with a point that is further than the nearest by this share. That is quicker.
_LOOSE = 0.2
_NEIGHBOURS = 8  # A sample stands for the ball that holds so many others.


class Outline(Protocol):
    """Something that lies within `sag` of some faces."""

    sag: float
    pieces: int  # that it is made of

    def distance(self, x: Array) -> Array:
        """Return a bound on the distance to the faces; negative where it cannot tell."""


class Samples:
    """An `Outline` of faces on which only some (m, d) points are known."""

    def __init__(self, points: Array, geometry: Geometry) -> None:
        from scipy.spatial import KDTree

        self.points, self.box = np.unique(points, axis=0), geometry.box
        self.pieces = len(self.points)
        gaps = KDTree(self.points).query(self.points, [_NEIGHBOURS + 1])[0]
        self.sag = float(np.median(gaps)) if len(gaps) > _NEIGHBOURS and geometry.dim > 1 else 0.0

    __getstate__ = without_caches

    @cached_property
    def _field(self) -> Distance:
        from scipy.spatial import KDTree

        tree = KDTree(self.points)
        return FarField(lambda x: tree.query(x, eps=_LOOSE)[0] / (1 + _LOOSE), self.box)

    def distance(self, x: Array) -> Array:
        return self._field(x) - self.sag


def face_distance(geometry: Geometry, faces: Array) -> Distance | None:
    """Return `Geometry.distance_to_faces`, which may be costly to build, from a cache."""
    key = "distance to faces", faces.tobytes()
    return geometry.remember(key, partial(geometry.distance_to_faces, faces))


class Fence:
    """The faces of a geometry under a mask. They need an `outline` unless it has their distance.

    Attributes
    ----------
    detail : float
        A cautious size for the smallest piece of the faces.
    sag : float
        Within this of their rims, the distance may vanish by another face.
    """

    def __init__(
        self, geometry: Geometry, faces: Array, outline: Outline | None, detail: float
    ) -> None:
        self.geometry, self.faces, self.outline = geometry, faces, outline
        self.detail, self.sag = min(detail, geometry.detail), outline.sag if outline else np.inf
        boxes = geometry.boxes_around(faces)
        self._hull = (
            boxes[:, 0].min(axis=0, initial=np.inf),
            boxes[:, 1].max(axis=0, initial=-np.inf),
        )
        self._is_endless = geometry.is_endless(faces)

    def distance_within(self, x: Array, enough: Array) -> Array:
        """Return what `distance` does; but any bound will do that is above (n,) lengths."""
        if self.outline is None:
            return self.distance(x)
        result = norm(x - np.clip(x, *self._hull))
        near = (result <= enough).nonzero()[0]
        is_over = np.zeros(len(near), bool)
        # Over the faces the distance to the wall will do, which is quicker if that is simpler.
        if len(near) and 0 < self.geometry.patch_count < self.outline.pieces:
            is_over = self.faces.take(self.geometry.nearest(pick(x, near)).face)
        for some, distance in ((near[is_over], self._to_wall), (near[~is_over], self.distance)):
            if len(some):
                result[some] = np.maximum(result[some], distance(pick(x, some)))
        return result

    def _to_wall(self, x: Array) -> Array:
        return np.asarray(np.abs(self.geometry.bound(x)))

    def distance(self, x: Array) -> Array:
        """Return a bound on the unsigned distance from (n, d) points to the faces."""
        if self.outline is None:
            distance = face_distance(self.geometry, self.faces)
            assert distance
            return distance(x)
        result = self.outline.distance(x)
        if self._is_endless:  # The outline ends at the box, and beyond that any wall may be theirs.
            lo, hi = self.geometry.box
            open_lo, open_hi = np.isinf(self.geometry.span.bounds)
            within = np.minimum(
                np.where(open_lo, x - lo, np.inf), np.where(open_hi, hi - x, np.inf)
            )
            np.minimum(result, np.maximum(within.min(axis=1), self._to_wall(x)), out=result)
        # Over the faces themselves it is the distance to the wall that counts.
        if len(over := (result < self.sag).nonzero()[0]):
            result[over] = np.maximum(result[over], self._to_wall(pick(x, over)))
        return result
