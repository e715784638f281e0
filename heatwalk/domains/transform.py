"""Shapes that are moved, turned, scaled or extruded."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, Frozen, brief, finite, floats, norm, number, vector
from heatwalk.domains.base import Closest, Distance, Domain, check_domain, corners, pointwise
from heatwalk.domains.primitives import corner_distance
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

    def _distance_to_faces(self, faces: Array) -> Distance:
        return self._lift(self._base._distance_to_faces(faces))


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

    def _inward(self, x: Array) -> Array:
        back = None if self._matrix is None else self._matrix.T
        return _turn(back, (x - self._offset) / self._factor)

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

    def _distance_to_faces(self, faces: Array) -> Distance:
        sides = self._base._distance_to_faces(faces[: len(self._base.faces)])
        return self._with_ends(sides, faces[self._ends])

    def _without(self, patches: Array) -> Distance:
        sides = self._base._without(patches[:-2])

        def distance(x: Array) -> Array:
            result = sides(x[:, :2])
            for gone, beyond in zip(patches[-2:], (-x[:, 2], x[:, 2] - self._height), strict=True):
                result = np.maximum(result, np.copysign(np.inf, beyond) if gone else beyond)
            return result

        return distance
