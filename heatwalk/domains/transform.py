"""Shapes that are moved, turned, scaled or extruded."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, Frozen, brief, finite, floats, norm, number, pick, vector
from heatwalk.domains.base import (
    Cells,
    CellTest,
    Closest,
    Distance,
    Domain,
    check_domain,
    corners,
    nowhere,
    pointwise,
)
from heatwalk.domains.primitives import Box, corner_distance
from heatwalk.domains.rays import Crossing, Overlap, Part
from heatwalk.domains.surfaces import Surfaces


class Wrapper(Frozen, Domain):
    """A shape that hands every question to another, by default unchanged."""

    _base: Domain

    def _wrap(self, base: Domain) -> None:
        check_domain(base)
        self._set(_base=base, dim=base.dim, bounds=base._lo_hi, faces=tuple(base.faces))

    def _lift(self, distance: Distance) -> Distance:
        """Turn a distance in the base's coordinates into one in ours."""
        return distance

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the signed distance, shape (...), of points of shape (..., d)."""
        return self._lift(lambda y: np.asarray(self._base.distance(y)))(x)

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        return self._closest(x)

    def _closest(self, x: Array) -> Closest:
        return self._base._nearest(x)

    def _bound(self, x: Array) -> Array:
        return self._lift(self._base._bound)(x)

    @property
    def _detail(self) -> float:
        return self._base._detail

    @property
    def _cost(self) -> float:
        return self._base._cost

    @cached_property
    def _surfaces(self) -> Surfaces:
        return self._base._surfaces

    @cached_property
    def _seams(self) -> Array:
        return self._base._seams

    def _distance_to(self, patches: Array) -> Distance:
        return self._lift(self._base._distance_to(patches))

    def _without(self, patches: Array) -> Distance:
        return self._lift(self._base._without(patches))

    @cached_property
    def _clearance(self) -> float:
        return self._base._clearance

    @property
    def _ray_cost(self) -> float:
        return self._base._ray_cost

    def _rough(self, slack: float) -> Distance:
        return self._lift(self._base._rough(slack))

    def _cross(self, x: Array, jump: Array) -> Crossing:
        return self._base._cross(x, jump)

    @cached_property
    def _patch_faces(self) -> Array | None:
        return self._base._patch_faces

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        return self._base._touch(point, patch)

    def _smooth_with(self, patch: int) -> Array:
        return self._base._smooth_with(patch)

    @property
    def _whole_patches(self) -> bool:
        return self._base._whole_patches

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        distance = self._base._distance_to_faces(faces)
        return distance and self._lift(distance)

    def _may_hold(self, faces: Array) -> CellTest:
        return self._base._may_hold(faces)

    @property
    def _tagged(self) -> bool:
        return self._base._tagged

    @property
    def _given_names(self) -> frozenset[str]:
        return self._base._given_names


def _turn(matrix: Array | None, x: Array) -> Array:
    return x if matrix is None else np.einsum("ij,jn->in", matrix, np.ascontiguousarray(x.T)).T


class Placed(Wrapper):
    """The image of a shape under y ↦ factor · matrix · y + offset."""

    _matrix: Array | None
    _factor: float
    _offset: Array

    def __init__(
        self,
        base: Domain,
        *,
        matrix: Array | None = None,
        factor: float = 1.0,
        offset: ArrayLike | None = None,
    ) -> None:
        self._wrap(base)
        self._set(
            _matrix=matrix,
            _factor=number(factor, "factor", sign="positive"),
            _offset=np.zeros(self.dim) if offset is None else vector(offset, "offset", self.dim),
        )
        lo, hi = base._lo_hi
        if matrix is not None:
            middle, half = matrix @ (lo + hi) / 2, np.abs(matrix) @ (hi - lo) / 2
            lo, hi = middle - half, middle + half
        self._set(bounds=corners([c * self._factor + self._offset for c in (lo, hi)], None))

    @property
    def _back(self) -> Array | None:
        return None if self._matrix is None else self._matrix.T

    def _inward(self, x: Array) -> Array:
        return _turn(self._back, (x - self._offset) / self._factor)

    def _outward(self, y: Array) -> Array:
        return _turn(self._matrix, y) * self._factor + self._offset

    def _lift(self, distance: Distance) -> Distance:
        return lambda x: distance(self._inward(x)) * self._factor

    def _closest(self, x: Array) -> Closest:
        point, normal, face = self._base._nearest(self._inward(x))
        return Closest(self._outward(point), _turn(self._matrix, normal), face)

    @property
    def _detail(self) -> float:
        return self._base._detail * self._factor

    @cached_property
    def _roundoff(self) -> float:
        own = 8 * float(np.spacing(np.abs(self._lo_hi).max()))
        return own + self._base._roundoff * self._factor

    @cached_property
    def _surfaces(self) -> Surfaces:
        point, axis, radius, side = self._base._surfaces
        return Surfaces(
            self._outward(point), _turn(self._matrix, axis), radius * self._factor, side
        )

    @cached_property
    def _clearance(self) -> float:
        return max(self._base._clearance * self._factor, 4 * self._roundoff)

    def _rough(self, slack: float) -> Distance:
        return self._lift(self._base._rough(slack / self._factor))

    def _cross(self, x: Array, jump: Array) -> Crossing:
        return self._base._cross(self._inward(x), _turn(self._back, jump / self._factor))

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self._base._touch(self._inward(point), patch)
        return _turn(self._matrix, normal), face

    def _may_hold(self, faces: Array) -> CellTest:
        test = self._base._may_hold(faces)

        def may_hold(cells: Cells) -> Array:
            half = cells.half if self._back is None else np.abs(self._back) @ cells.half
            center, point = self._inward(cells.center), self._inward(cells.point)
            radius, normal = cells.radius / self._factor, _turn(self._back, cells.normal)
            return test(Cells(center, radius, half / self._factor, point, normal))

        return may_hold


def rotated(
    base: Domain, angle: ArrayLike, axis: ArrayLike | str | None, center: ArrayLike | None
) -> Domain:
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
    elif given.shape == (dim, dim) and np.allclose(given @ given.T, np.eye(dim), atol=1e-6):
        left, _, right = np.linalg.svd(given)
        matrix = left @ right
    else:
        raise ValueError(
            f"angle must be radians (in 2-D or 3-D) or an orthogonal {dim} × {dim} matrix, "
            f"got {brief(angle)}"
        )
    pivot = np.zeros(dim) if center is None else vector(center, "center", dim)
    return Placed(base, matrix=matrix, offset=pivot - matrix @ pivot)


class Extrusion(Wrapper):
    """A 2-D shape drawn from z = 0 up to a height."""

    _height: float
    _ends: Array

    def __init__(self, base: Domain, height: float) -> None:
        self._wrap(base)
        if base.dim != 2:
            raise ValueError(f"only a 2-D shape can be extruded, got dimension {base.dim}")
        height = number(height, "height", sign="positive")
        faces = tuple(dict.fromkeys([*base.faces, "zmin", "zmax"]))
        self._set(
            dim=3,
            bounds=corners((np.r_[base._lo_hi[0], 0], np.r_[base._lo_hi[1], height]), 3),
            faces=faces,
            _height=height,
            _ends=np.array([faces.index("zmin"), faces.index("zmax")]),
        )

    def _slab(self, x: Array) -> Array:
        slab: Array = np.maximum(-x[:, 2], x[:, 2] - self._height)
        return slab

    def _lift(self, distance: Distance) -> Distance:
        return lambda x: corner_distance(distance(x[:, :2]), self._slab(x))

    def _closest(self, x: Array) -> Closest:
        flat = self._base._nearest(x[:, :2])
        inside = self._base._bound(x[:, :2]) < 0
        side = np.where(inside, -1, 1) * norm(x[:, :2] - flat.point) > self._slab(x)
        top = x[:, 2] > self._height / 2
        point, normal = np.empty(x.shape, order="F"), np.empty(x.shape, order="F")
        point[:, :2] = np.where((inside & ~side)[:, None], x[:, :2], flat.point)
        point[:, 2] = np.where(side, np.clip(x[:, 2], 0, self._height), top * self._height)
        normal[:, :2], normal[:, 2] = flat.normal * side[:, None], (2.0 * top - 1) * ~side
        return Closest(point, normal, np.where(side, flat.face, self._ends[top.astype(np.intp)]))

    @property
    def _detail(self) -> float:
        return min(self._base._detail, self._height)

    @cached_property
    def _surfaces(self) -> Surfaces:
        point, axis, radius, side = self._base._surfaces
        # Circles become cylinders along z.
        axis = np.column_stack([axis, ~axis.any(axis=1)])
        walls = Surfaces(np.column_stack([point, np.zeros(len(point))]), axis, radius, side)
        up = np.array([0.0, 0.0, 1.0])
        ends = Surfaces.planes(np.outer([0, self._height], up), np.outer([-1, 1], up))
        return Surfaces.join([walls, ends])

    @cached_property
    def _seams(self) -> Array:
        return np.concatenate([self._base._seams, [False, False]])

    def _with_ends(self, sides: Distance, ends: Array) -> Distance:
        def distance(x: Array) -> Array:
            result: Array = np.maximum(sides(x[:, :2]), self._slab(x))
            for z in np.array([0, self._height])[ends]:
                end = np.maximum(np.abs(x[:, 2] - z), self._base._bound(x[:, :2]))
                np.minimum(result, end, out=result)
            return result

        return distance

    def _distance_to(self, patches: Array) -> Distance:
        return self._with_ends(self._base._distance_to(patches[:-2]), patches[-2:])

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        sides = self._base._distance_to_faces(faces[: len(self._base.faces)])
        return sides and self._with_ends(sides, faces[self._ends])

    def _may_hold(self, faces: Array) -> CellTest:
        sides = self._base._may_hold(faces[: len(self._base.faces)])
        ends = self._with_ends(nowhere, faces[self._ends])

        def may_hold(cells: Cells) -> Array:
            center, radius, half, point, normal = cells
            flat = Cells(center[:, :2], radius, half[:2], point[:, :2], normal[:, :2])
            by_side = np.abs(self._base._bound(flat.center)) <= radius
            held: Array = (by_side & sides(flat)) | (ends(center) <= radius)
            return held

        return may_hold

    @cached_property
    def _clearance(self) -> float:
        return max(self._base._clearance, 4 * self._roundoff)

    @cached_property
    def _overlap(self) -> Overlap:
        slab, patches = Box([0], [self._height]), len(self._base._surfaces.side)
        parts = [
            Part(lambda x, jump: self._base._cross(x[:, :2], jump[:, :2]), True, 0),
            Part(lambda x, jump: slab._cross(x[:, 2:], jump[:, 2:]), True, patches),
        ]
        everywhere = np.multiply.outer([-1, 1], np.full((2, 3), np.inf))
        return Overlap(parts, everywhere, self._clearance)

    def _cross(self, x: Array, jump: Array) -> Crossing:
        return self._overlap(x, jump)

    @cached_property
    def _patch_faces(self) -> Array | None:
        sides = self._base._patch_faces
        return None if sides is None else np.concatenate([sides, self._ends])

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        end = patch - len(self._base._surfaces.side)
        normal, face = np.zeros(point.shape, order="F"), self._ends.take(end, mode="clip")
        normal[:, 2] = (2 * end - 1) * (end >= 0)
        if len(side := np.flatnonzero(end < 0)):
            normal[side, :2], face[side] = self._base._touch(pick(point, side)[:, :2], patch[side])
        return normal, face

    def _smooth_with(self, patch: int) -> Array:
        if patch < len(self._base._surfaces.side):
            return np.concatenate([self._base._smooth_with(patch), [False, False]])
        return Domain._smooth_with(self, patch)

    def _without(self, patches: Array) -> Distance:
        sides = self._base._without(patches[:-2])

        def distance(x: Array) -> Array:
            result = sides(x[:, :2])
            for gone, beyond in zip(patches[-2:], (-x[:, 2], x[:, 2] - self._height), strict=True):
                result = np.maximum(result, np.copysign(np.inf, beyond) if gone else beyond)
            return result

        return distance
