"""Shapes that are moved, turned or scaled."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.composite.wrapper import Wrapper
from heatwalk.geometry.contract import Closest, Geometry, Sizes, resolution
from heatwalk.geometry.facets.sheets import Sheet
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.span import Corners, Span
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, norm, turned
from heatwalk.support.checks import finite, floats, vector
from heatwalk.support.messages import brief

_ORTHOGONAL = 1e-6  # A matrix that was typed with six digits will do.
_NO_TILT = 1e-15  # A quarter turn leaves this much of an axis where it was.


def turn(matrix: Array | None, x: Array) -> Array:
    """Return (n, d) vectors times a matrix, if there is one."""
    return x if matrix is None else turned(matrix, x)


class Placement(NamedTuple):
    """The map y ↦ factor · matrix · y + offset."""

    offset: Array
    matrix: Array | None = None
    factor: float = 1.0

    @property
    def back(self) -> Array | None:
        """The inverse of `matrix`."""
        return None if self.matrix is None else self.matrix.T

    def outward(self, y: Array) -> Array:
        """Return the images of (n, d) points."""
        return np.asarray(turn(self.matrix, y) * self.factor + self.offset)

    def inward(self, x: Array) -> Array:
        """Return the (n, d) points that have these images."""
        return turn(self.back, (x - self.offset) / self.factor)

    def inverse(self) -> "Placement":
        """Return the map back."""
        return Placement(self.inward(0 * self.offset[None])[0], self.back, 1 / self.factor)

    def after(self, first: "Placement") -> "Placement":
        """Return the map that does `first` and then this one."""
        matrices = [each.matrix for each in (self, first) if each.matrix is not None]
        matrix = reduce(np.matmul, matrices) if matrices else None
        return Placement(self.outward(first.offset[None])[0], matrix, self.factor * first.factor)

    def sheet(self, sheet: Sheet) -> Sheet:
        """Return the image of a sheet."""
        points = self.outward(sheet.points.reshape(-1, len(self.offset))).reshape(
            sheet.points.shape
        )
        return sheet._replace(points=points, radius=sheet.radius * self.factor)

    def points_inward(self, points: Array) -> Array:
        """Return `inward` for points of any shape (..., d)."""
        return self.inward(points.reshape(-1, len(self.offset))).reshape(points.shape)

    def box_around(self, box: Corners) -> Corners:
        """Return a box along the axes that holds the image of one, which may be infinite."""
        lo, hi = box
        if self.matrix is not None:
            mixes = np.abs(self.matrix) > _NO_TILT
            ends = np.where(mixes, np.array(box)[:, None], 0) * self.matrix
            lo, hi = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        return lo * self.factor + self.offset, hi * self.factor + self.offset

    def span(self, span: Span) -> Span:
        """Return the span of the image of a shape."""
        bounds, is_empty = self.box_around(span.bounds), np.asarray(span.core[0] > span.core[1])
        lo, hi = np.where(is_empty, 0, span.core)
        lo, hi = self.box_around((lo, hi))
        if self.matrix is not None:
            is_empty = np.logical_and.reduce((np.abs(self.matrix) <= _NO_TILT) | is_empty, axis=1)
        return Span(bounds, (np.where(is_empty, np.inf, lo), np.where(is_empty, -np.inf, hi)))


class Placed(Wrapper):
    """The image of a shape under a placement. Moves of a moved shape make one move."""

    def __init__(self, base: Geometry, placement: Placement) -> None:
        if isinstance(base, Placed):
            placement = placement.after(base.placement)
            base = base.base
        super().__init__(base, placement.span(base.span))
        self.placement: Placement = placement
        self.is_unscaled_file &= placement.factor == 1

    def lift(self, distance: Distance) -> Distance:
        return lambda x: distance(self.placement.inward(x)) * self.placement.factor

    def nearest(self, x: Array) -> Closest:
        point, normal, face = self.base.nearest(self.placement.inward(x))
        return Closest(self.placement.outward(point), turn(self.placement.matrix, normal), face)

    @property
    def detail(self) -> float:
        return self.base.detail * self.placement.factor

    @property
    def sizes(self) -> Sizes | None:
        sizes, factor = self.base.sizes, self.placement.factor
        return sizes and Sizes(
            sizes.volume * factor**self.dim, sizes.areas * factor ** (self.dim - 1)
        )

    @cached_property
    def roundoff(self) -> float:
        own = resolution(np.abs(self.box).max())
        return own + self.base.roundoff * self.placement.factor

    @cached_property
    def surfaces(self) -> Surfaces:
        point, axis, radius, side = self.base.surfaces
        return Surfaces(
            self.placement.outward(point),
            turn(self.placement.matrix, axis),
            radius * self.placement.factor,
            side,
        )

    def own_clearance(self) -> float:
        return self.base.clearance_as_part * self.placement.factor

    def stretched(self, shape: Array) -> Distance:
        own = (
            shape
            if self.placement.matrix is None
            else self.placement.matrix.T @ shape @ self.placement.matrix
        )
        return self.lift(self.base.stretched(own))

    @cached_property
    def bodies(self) -> dict[str, Geometry]:
        return {name: Placed(body, self.placement) for name, body in self.base.bodies.items()}

    @cached_property
    def sags(self) -> Array:
        return self.base.sags * self.placement.factor

    def with_depths(self, depth: Array) -> Geometry | None:
        base = self.base.pushed(depth / self.placement.factor)
        return base and Placed(base, self.placement)

    def approach(self, velocity: Array) -> Array:
        return self.base.approach(turn(self.placement.back, velocity.T).T)

    def rough(self, slack: float) -> Distance:
        return self.lift(self.base.rough(slack / self.placement.factor))

    def cross(self, x: Array, jump: Array) -> Crossing:
        return self.base.cross(
            self.placement.inward(x), turn(self.placement.back, jump / self.placement.factor)
        )

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self.base.touch(self.placement.inward(point), patch)
        return turn(self.placement.matrix, normal), face

    @cached_property
    def block(self) -> Block | None:
        if (block := self.base.block) is None:
            return None
        placement = self.placement
        axes = block.axes if placement.matrix is None else turn(placement.matrix, block.frame)
        center = placement.outward(block.center[None])[0]
        return block._replace(center=center, half=block.half * placement.factor, axes=axes)

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        return self.base.sheets and [self.placement.sheet(each) for each in self.base.sheets]

    def boxes_around(self, faces: Array) -> Array:
        boxes = [self.placement.box_around(box) for box in self.base.boxes_around(faces)]
        return np.reshape(boxes, (-1, 2, self.dim))

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        return self.base.may_hold_rim(self.placement.points_inward(points), is_round)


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
    return Placed(base, Placement(pivot - matrix @ pivot, matrix))
