"""Shapes with a distance in closed form, and the one whose distance a user gives."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import (
    Array,
    Frozen,
    brief,
    count,
    dot,
    norm,
    number,
    pick,
    show,
    unit,
    vector,
)
from heatwalk.domains.base import Closest, Distance, Domain, corners, nowhere, pointwise
from heatwalk.domains.rays import Crossing, through_box, through_spans
from heatwalk.domains.surfaces import Surfaces
from heatwalk.formula import Data


def axis_name(i: int) -> str:
    """Return the name of a coordinate."""
    return "xyz"[i] if i < 3 else f"x{i}"


def corner_distance(a: Array, b: Array) -> Array:
    """Return the signed distance to where two perpendicular signed distances are both negative."""
    result: Array = np.maximum(a, b)
    beyond = np.flatnonzero(np.minimum(a, b) > 0)
    result[beyond] = np.sqrt(a[beyond] ** 2 + b[beyond] ** 2)
    return result


def _extremes(x: Array) -> tuple[Array, Array]:
    """Return the least and the greatest coordinate of each point."""
    if x.shape[1] > 4:  # A reduction first copies a column, which then matters less than calls.
        return np.minimum.reduce(x, axis=1), np.maximum.reduce(x, axis=1)
    first, last = x[:, 0], x[:, -1]
    low, high = np.minimum(first, last), np.maximum(first, last)
    for axis in range(1, x.shape[1] - 1):
        np.minimum(low, x[:, axis], out=low)
        np.maximum(high, x[:, axis], out=high)
    return low, high


class _Convex(Frozen, Domain):
    """A convex shape with one patch for each face."""

    def _distance_to(self, patches: Array) -> Distance:
        def distance(x: Array) -> Array:
            result = nowhere(x)
            for row in np.flatnonzero(patches).tolist():
                np.minimum(result, np.abs(self._surfaces.height(row, x)), out=result)
            return np.maximum(result, np.abs(self._bound(x)), out=result)

        return distance

    def _is_behind(self, surfaces: Surfaces, row: int) -> bool:
        return True

    def _distance_to_faces(self, faces: Array) -> Distance:
        return self._distance_to(faces) if faces.any() else nowhere

    @cached_property
    def _altered(self) -> bool:
        """Whether a user's subclass has a geometry of its own, which the patches do not tell."""
        owners = (getattr(type(self), name).__module__ for name in ("distance", "closest"))
        return any(owner != __name__ for owner in owners)

    def _cross(self, x: Array, jump: Array) -> Crossing:
        if self._altered:
            return super()._cross(x, jump)
        spans = [self._surfaces.span(row, x, jump) for row in range(len(self._surfaces.side))]
        return through_spans(*np.array(spans).swapaxes(0, 1))

    @property
    def _ray_cost(self) -> float:
        return super()._ray_cost if self._altered else 2

    @cached_property
    def _patch_faces(self) -> Array | None:
        return None if self._altered else np.arange(len(self.faces))

    @property
    def _whole_patches(self) -> bool:
        return not self._altered

    @property
    def _tagged(self) -> bool:
        return self._altered


class Box(_Convex):
    """A box along the axes, with the faces "xmin", "xmax", "ymin", ..., then "x3min", ....

    Parameters
    ----------
    lo, hi : array_like, shape (d,)
        Its low and high corners.
    """

    _cubic: bool

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        low, high = corners((lo, hi), None, "Box")
        self._set(
            dim=len(low),
            bounds=(low, high),
            faces=tuple(axis_name(i) + end for i in range(len(low)) for end in ("min", "max")),
            _cubic=bool(np.ptp(low) == np.ptp(high) == 0),
        )

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the exact signed distance, shape (...), of points of shape (..., d)."""
        lo, hi = self.bounds
        result: Array
        if self._cubic:
            result, above = _extremes(x)
            above -= hi[0]
            np.maximum(np.subtract(lo[0], result, out=result), above, out=result)
        else:
            gap = lo - x
            result = np.maximum(gap, x - hi, out=gap).max(axis=1)
        if not np.maximum.reduce(result, initial=0) <= 0:
            outside = np.flatnonzero(result > 0)
            beyond = pick(x, outside)
            result[outside] = norm(beyond - np.clip(beyond, lo, hi))
        return result

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        lo, hi = self.bounds
        gap = np.maximum(lo - x, x - hi)
        top, axis = gap.max(axis=1), np.zeros(len(x), np.intp)
        for i in range(1, self.dim):
            np.maximum(axis, (gap[:, i] == top) * i, out=axis)
        point, normal = np.clip(x.T, lo[:, None], hi[:, None], order="C"), np.zeros(x.T.shape)
        entry = axis * len(x) + np.arange(len(x))
        upper = point.take(entry) > ((lo + hi) / 2).take(axis)
        face = 2 * axis + upper
        point.reshape(-1)[entry] = np.column_stack([lo, hi]).take(face)
        normal.reshape(-1)[entry] = 2.0 * upper - 1
        return Closest(point.T, normal.T, face)

    @property
    def _detail(self) -> float:
        return float(np.min(self.bounds[1] - self.bounds[0]))

    @cached_property
    def _surfaces(self) -> Surfaces:
        normals = np.kron(np.eye(self.dim), [[-1], [1]])
        return Surfaces.planes(np.tile(self.bounds, (self.dim, 1)), normals)

    def _distance_to(self, patches: Array) -> Distance:
        planes = [(row // 2, self.bounds[row % 2][row // 2]) for row in np.flatnonzero(patches)]

        bound = self._rough(0)

        def distance(x: Array) -> Array:
            heights = (np.abs(x[:, axis] - level) for axis, level in planes)
            nearest: Array = np.maximum(reduce(np.minimum, heights), bound(x))
            return nearest

        return distance if planes else nowhere

    @cached_property
    def _frame(self) -> Array | None:
        lo, hi = np.array(self.bounds)[..., None]
        return None if self._altered else np.array([lo + hi, hi - lo]) / 2

    def _cross(self, x: Array, jump: Array) -> Crossing:
        if self._frame is None:
            return super()._cross(x, jump)
        return through_box(self._frame, x, jump)

    def _rough(self, slack: float) -> Distance:
        if self._frame is None:
            return self._bound
        middle, half = self._frame

        def distance(x: Array) -> Array:
            gap = x.T - middle
            np.abs(gap, out=gap)
            gap -= half
            largest: Array = np.maximum.reduce(gap)
            return largest

        return distance


class Hypercube(Box):
    """The paper's first domain: the unit cube [0, 1]^d."""

    def __init__(self, d: int) -> None:
        super().__init__(np.zeros(count(d, "d")), np.ones(count(d, "d")))


class Ball(_Convex):
    """A ball in any dimension, with the one face "wall".

    Parameters
    ----------
    center : array_like, shape (d,)
    radius : float
    """

    center: Array
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        middle, radius = vector(center, "center"), number(radius, "radius", sign="positive")
        bounds = corners((middle - radius, middle + radius), None)
        self._set(dim=len(middle), center=middle, radius=radius, bounds=bounds)

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the exact signed distance, shape (...), of points of shape (..., d)."""
        return norm(x - self.center) - self.radius

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        normal = unit(x - self.center)
        return Closest(self.center + self.radius * normal, normal, np.zeros(len(x), np.intp))

    @property
    def _detail(self) -> float:
        return self.radius

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces.round(self.center, self.radius)


class HalfBall(_Convex):
    """The paper's second domain: |x| < 1 and x₀ > 0, with the faces "flat" and "dome"."""

    faces = ("flat", "dome")

    def __init__(self, d: int) -> None:
        dim = count(d, "d")
        self._set(dim=dim, bounds=corners((np.r_[0, -np.ones(dim - 1)], np.ones(dim)), dim))

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the exact signed distance, shape (...), of points of shape (..., d)."""
        result: Array = np.maximum(norm(x) - 1, -x[:, 0])
        if x[:, 0].min(initial=0) < 0:
            below = np.flatnonzero(x[:, 0] < 0)
            result[below] = corner_distance(-x[below, 0], norm(x[below, 1:]) - 1)
        return result

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        first = np.eye(1, self.dim)[0]
        dome = (x[:, 0] > 0) & (norm(x) - 1 > -x[:, 0])
        point = x - (x[:, 0] * ~dome)[:, None] * first
        length = norm(point)
        point /= np.maximum(length, ~dome)[:, None]
        return Closest(point, np.where(dome, point.T, -first[:, None]).T, dome.astype(np.intp))

    @property
    def _detail(self) -> float:
        return 1.0

    @cached_property
    def _surfaces(self) -> Surfaces:
        origin = np.zeros(self.dim)
        flat = Surfaces.planes(origin[None], -np.eye(1, self.dim))
        return Surfaces.join([flat, Surfaces.round(origin, 1.0)])


class Cylinder(_Convex):
    """A round bar with flat ends, with the faces "side", "start" and "end".

    Parameters
    ----------
    start, end : array_like, shape (d,)
        The centres of its ends, in two dimensions or more.
    radius : float
    """

    faces = ("side", "start", "end")
    start: Array
    end: Array
    radius: float
    _axis: Array
    _half: float

    def __init__(self, start: ArrayLike, end: ArrayLike, radius: float) -> None:
        a = vector(start, "start")
        b, radius = vector(end, "end", len(a)), number(radius, "radius", sign="positive")
        length = float(norm(b - a))
        if len(a) < 2 or length == 0:
            raise ValueError(
                "start and end must be two different points in two dimensions or more, "
                f"got {show(a)} and {show(b)}"
            )
        axis = (b - a) / length
        reach = radius * np.sqrt(np.maximum(1 - axis**2, 0))
        bounds = corners((np.minimum(a, b) - reach, np.maximum(a, b) + reach), None)
        self._set(dim=len(a), start=a, end=b, radius=radius, bounds=bounds)
        self._set(_axis=axis, _half=length / 2)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """Return the offsets from the middle, along the axis (n,) and across it (n, d)."""
        across = x - (self.start + self.end) / 2
        along = dot(across, self._axis)
        for i in np.flatnonzero(self._axis):
            across[:, i] -= along * self._axis[i]
        return along, across

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the exact signed distance, shape (...), of points of shape (..., d)."""
        along, across = self._split(x)
        return corner_distance(np.abs(along) - self._half, norm(across) - self.radius)

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        along, across = self._split(x)
        rho, sign = norm(across), np.where(along > 0, 1.0, -1.0)
        spare = np.eye(self.dim)[np.argmin(np.abs(self._axis))]
        across[rho <= self._roundoff] = spare
        radial = unit(across - dot(across, self._axis)[:, None] * self._axis)
        side = rho - self.radius > np.abs(along) - self._half
        along = np.where(side, np.clip(along, -self._half, self._half), sign * self._half)
        rho = np.where(side, self.radius, np.minimum(rho, self.radius))
        point = (self.start + self.end) / 2 + along[:, None] * self._axis + rho[:, None] * radial
        normal = np.where(side[:, None], radial, sign[:, None] * self._axis)
        return Closest(point, normal, np.where(side, 0, 1 + (sign > 0)))

    @property
    def _detail(self) -> float:
        return min(self.radius, 2 * self._half)

    @cached_property
    def _surfaces(self) -> Surfaces:
        ends = Surfaces.planes(np.array([self.start, self.end]), np.outer([-1, 1], self._axis))
        return Surfaces.join([Surfaces.round(self.start, self.radius, self._axis), ends])


class Implicit(Frozen, Domain):
    """A shape given by its signed distance, with the one face "wall".

    Parameters
    ----------
    distance : str or callable
        A formula, or a function of `x`, shape (n, d). It is negative inside, and its size may be
        too small but never too large.
    bounds : pair of array_like, shape (d,)
        The low and high corners of a box that holds the shape.
    """

    _function: Data

    def __init__(
        self, distance: str | Callable[[Array], ArrayLike], bounds: tuple[ArrayLike, ArrayLike]
    ) -> None:
        if not (isinstance(distance, str) or callable(distance)):
            raise TypeError(f"distance must be a formula or a function, got {brief(distance)}")
        lo, hi = corners(bounds, None)
        function = Data(distance, "distance", len(lo), takes_time=False)
        self._set(dim=len(lo), bounds=(lo, hi), _function=function)

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the given signed distance, shape (...), of points of shape (..., d)."""
        return self._function.at(x)
