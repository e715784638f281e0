"""Shapes that are moved, turned or scaled."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.composite.wrapper import Wrapper
from heatwalk.geometry.contract import (
    Cells,
    CellTest,
    Closest,
    Crossing,
    Distance,
    Geometry,
    resolution,
)
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, norm, turned
from heatwalk.support.checks import finite, floats, vector
from heatwalk.support.messages import brief

_ORTHOGONAL = 1e-6  # A matrix that was typed with six digits will do.


def _turn(matrix: Array | None, x: Array) -> Array:
    return x if matrix is None else turned(matrix, x)


class Placed(Wrapper):
    """The image of a shape under y ↦ factor · matrix · y + offset."""

    def __init__(
        self,
        base: Geometry,
        *,
        matrix: Array | None = None,
        factor: float = 1.0,
        offset: Array | None = None,
    ) -> None:
        self._matrix, self._factor = matrix, factor
        self._offset = np.zeros(base.dim) if offset is None else offset
        lo, hi = base.box
        if matrix is not None:
            middle, half = matrix @ (lo + hi) / 2, np.abs(matrix) @ (hi - lo) / 2
            lo, hi = middle - half, middle + half
        super().__init__(base, [corner * factor + self._offset for corner in (lo, hi)])

    @property
    def _back(self) -> Array | None:
        return None if self._matrix is None else self._matrix.T

    def _inward(self, x: Array) -> Array:
        return _turn(self._back, (x - self._offset) / self._factor)

    def _outward(self, y: Array) -> Array:
        return _turn(self._matrix, y) * self._factor + self._offset

    def lift(self, distance: Distance) -> Distance:
        return lambda x: distance(self._inward(x)) * self._factor

    def nearest(self, x: Array) -> Closest:
        point, normal, face = self.base.nearest(self._inward(x))
        return Closest(self._outward(point), _turn(self._matrix, normal), face)

    @property
    def detail(self) -> float:
        return self.base.detail * self._factor

    @cached_property
    def roundoff(self) -> float:
        own = resolution(np.abs(self.box).max())
        return own + self.base.roundoff * self._factor

    @cached_property
    def surfaces(self) -> Surfaces:
        point, axis, radius, side = self.base.surfaces
        return Surfaces(
            self._outward(point), _turn(self._matrix, axis), radius * self._factor, side
        )

    def own_clearance(self) -> float:
        return self.base.clearance * self._factor

    def stretched(self, shape: Array) -> Distance:
        own = shape if self._matrix is None else self._matrix.T @ shape @ self._matrix
        return self.lift(self.base.stretched(own))

    def rough(self, slack: float) -> Distance:
        return self.lift(self.base.rough(slack / self._factor))

    def cross(self, x: Array, jump: Array) -> Crossing:
        return self.base.cross(self._inward(x), _turn(self._back, jump / self._factor))

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self.base.touch(self._inward(point), patch)
        return _turn(self._matrix, normal), face

    def may_hold(self, faces: Array) -> CellTest:
        test = self.base.may_hold(faces)

        def may_hold(cells: Cells) -> Array:
            half = cells.half if self._back is None else np.abs(self._back) @ cells.half
            center, point = self._inward(cells.center), self._inward(cells.point)
            radius, normal = cells.radius / self._factor, _turn(self._back, cells.normal)
            return test(Cells(center, radius, half / self._factor, point, normal))

        return may_hold


def rotated(
    base: Geometry, angle: ArrayLike, axis: ArrayLike | str | None, center: ArrayLike | None
) -> Geometry:
    """Return `base` turned; see `Domain.rotate`."""
    dim, given = base.dim, finite(floats(angle, "angle"), "angle")
    if axis is not None and (dim != 3 or given.ndim):
        raise ValueError(f"axis goes with an angle in three dimensions only, got {brief(axis)}")
    if given.ndim == 0 and dim in (2, 3):
        named = {"x": [1, 0, 0], "y": [0, 1, 0], "z": [0, 0, 1], None: [0, 0, 1]}
        about = vector(named.get(axis, axis) if isinstance(axis, str | None) else axis, "axis", 3)
        if not about.any():
            raise ValueError("axis must not be the zero vector")
        cross = np.cross(np.eye(3), about / norm(about))
        # Rodrigues' formula.
        matrix = np.eye(3) + np.sin(given) * cross + (1 - np.cos(given)) * cross @ cross
        matrix = matrix[:dim, :dim].copy()
    elif given.shape == (dim, dim) and np.allclose(given @ given.T, np.eye(dim), atol=_ORTHOGONAL):
        left, _, right = np.linalg.svd(given)
        matrix = left @ right
    else:
        raise ValueError(
            f"angle must be radians (in 2-D or 3-D) or an orthogonal {dim} × {dim} matrix, "
            f"got {brief(angle)}"
        )
    pivot = np.zeros(dim) if center is None else vector(center, "center", dim)
    return Placed(base, matrix=matrix, offset=pivot - matrix @ pivot)
