"""Convex shapes whose faces are planes, spheres and cylinders."""

from functools import cached_property

import numpy as np

from heatwalk.geometry.contract import Crossing, Distance, Geometry, nowhere
from heatwalk.geometry.rays import through_spans
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array


def corner_distance(a: Array, b: Array) -> Array:
    """Return the signed distance to where two perpendicular signed distances are both negative."""
    result: Array = np.maximum(a, b)
    beyond = np.flatnonzero(np.minimum(a, b) > 0)
    result[beyond] = np.sqrt(a[beyond] ** 2 + b[beyond] ** 2)
    return result


class Convex(Geometry):
    """The region behind all of its `surfaces`, one for each face.

    A subclass gives `surfaces`, `distance` and `nearest`. Rays are then cast in closed form.
    """

    def cross(self, x: Array, jump: Array) -> Crossing:
        spans = [self.surfaces.span(row, x, jump) for row in range(self.patch_count)]
        enter, leave = np.array(spans).swapaxes(0, 1)
        return through_spans(enter, leave)

    @property
    def ray_cost(self) -> float:
        return 2

    @property
    def whole_patches(self) -> bool:
        return True

    def distance_to_patches(self, patches: Array) -> Distance:
        def distance(x: Array) -> Array:
            result = nowhere(x)
            for row in np.flatnonzero(patches).tolist():
                np.minimum(result, np.abs(self.surfaces.height(row, x)), out=result)
            return np.maximum(result, np.abs(self.bound(x)), out=result)

        return distance

    def is_behind(self, surfaces: Surfaces, row: int) -> bool:
        return True

    @cached_property
    def patch_faces(self) -> Array:
        return np.arange(len(self.faces))

    def distance_to_faces(self, faces: Array) -> Distance:
        return self.distance_to_patches(faces) if faces.any() else nowhere
