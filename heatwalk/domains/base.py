"""The base class of all shapes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import (
    Array,
    brief,
    count,
    finite,
    norm,
    pick,
    points,
    read_only,
    show,
    vector,
    without_caches,
)
from heatwalk.domains.project import probe_length, project, wall_normal
from heatwalk.domains.rays import Crossing, march
from heatwalk.domains.surfaces import Surfaces, distinct
from heatwalk.formula import one_per_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from heatwalk.domains.cover import Cover
    from heatwalk.domains.survey import Survey

Distance: TypeAlias = Callable[[Array], Array]
_Self = TypeVar("_Self", bound="Domain")
_Result = TypeVar("_Result", Array, "Closest")


class Closest(NamedTuple):
    """Wall points (..., d), their outward unit normals (..., d), and indices into `faces` (...)."""

    point: Array
    normal: Array
    face: Array


class Cells(NamedTuple):
    """Cubes of one size that the wall may run through, each with the wall point nearest to it."""

    center: Array  # (n, d)
    radius: float  # from a centre to a corner
    half: Array  # (d,): from a centre to the sides of a box along the axes that holds the cube
    point: Array  # (n, d)
    normal: Array  # (n, d)

    def take(self, index: Array) -> "Cells":
        """Return some of the cubes."""
        center, point, normal = (pick(a, index) for a in (self.center, self.point, self.normal))
        return Cells(center, self.radius, self.half, point, normal)


CellTest: TypeAlias = Callable[[Cells], Array]


def pointwise(
    method: Callable[[_Self, Array], _Result],
) -> Callable[[_Self, ArrayLike], _Result]:
    """Let a method written for (n, d) points with contiguous coordinates take any (..., d)."""

    @wraps(method)
    def wrapper(self: _Self, x: ArrayLike) -> _Result:
        given = points(x, "x", self.dim)
        flat = given.reshape(-1, self.dim)
        if flat.strides[0] != flat.itemsize:
            flat = np.asfortranarray(finite(flat, "x"))
        result = method(self, flat)
        if given.ndim == 2:
            return result
        if isinstance(result, Closest):
            return Closest(*(a.reshape(given.shape[:-1] + a.shape[1:])[()] for a in result))
        return result.reshape(given.shape[:-1])[()]

    # A flag would not do, since `wraps` copies it to a user's own method.
    vars(wrapper)["pointwise"] = wrapper
    return wrapper


def nowhere(x: Array) -> Array:
    """Return the distance to the empty set."""
    return np.full(len(x), np.inf)


class Domain(ABC):
    """A bounded region of space.

    A subclass gives `dim`, `bounds` and `distance`. It may add `closest` for speed, and with it
    `faces`. Shapes combine as ``a | b``, ``a & b`` and ``a - b``.

    Attributes
    ----------
    dim : int
        The dimension d.
    bounds : pair of array_like, shape (d,)
        The low and high corners of a box that holds the region.
    faces : tuple of str
        The names of the parts of the wall.
    """

    dim: int
    bounds: tuple[Array, Array]
    faces: tuple[str, ...] = ("wall",)

    @abstractmethod
    def distance(self, x: ArrayLike) -> Array:
        """Return the signed distance to the wall, negative inside.

        Its size may be too small, which costs steps, but never too large.

        Parameters
        ----------
        x : array_like, shape (..., d)
            A subclass need only take shape (n, d).

        Returns
        -------
        ndarray, shape (...)
        """

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with their outward normals and faces.

        Where `distance` is only a bound, the point is on the wall and near, if not the nearest.

        Parameters
        ----------
        x : array_like, shape (..., d)

        Returns
        -------
        point, normal : ndarray, shape (..., d)
        face : ndarray of int, shape (...)
            Indices into `faces`.
        """
        return Closest(*project(self, x), np.zeros(len(x), np.intp))

    # The shapes that these methods build subclass Domain, so they are imported late.

    def __or__(self, other: "Domain") -> "Domain":
        from heatwalk.domains.combine import combine

        return combine(self, "|", other)

    def __and__(self, other: "Domain") -> "Domain":
        from heatwalk.domains.combine import combine

        return combine(self, "&", other)

    def __sub__(self, other: "Domain") -> "Domain":
        from heatwalk.domains.combine import combine

        return combine(self, "-", other)

    def translate(self, offset: ArrayLike) -> "Domain":
        """Return the shape moved by `offset`, of shape (d,)."""
        from heatwalk.domains.transform import Placed

        return Placed(self, offset=offset)

    def scale(self, factor: float) -> "Domain":
        """Return the shape scaled about the origin by one positive `factor`."""
        from heatwalk.domains.transform import Placed

        return Placed(self, factor=factor)

    def rotate(
        self, angle: ArrayLike, axis: ArrayLike | str | None = None, center: ArrayLike | None = None
    ) -> "Domain":
        """Return the shape turned anticlockwise.

        Parameters
        ----------
        angle : float, or array_like of shape (d, d)
            Radians, in two or three dimensions; or an orthogonal matrix, in any.
        axis : array_like of shape (3,), or "x", "y" or "z"
            In three dimensions. The default is "z".
        center : array_like, shape (d,)
            The point that stays. The default is the origin.
        """
        from heatwalk.domains.transform import rotated

        return rotated(self, angle, axis, center)

    def extrude(self, height: float) -> "Domain":
        """Return this 2-D shape drawn from z = 0 up to `height`, with ends "zmin" and "zmax"."""
        from heatwalk.domains.transform import Extrusion

        return Extrusion(self, height)

    def named(self, name: str) -> "Domain":
        """Return the shape with all its faces called `name`."""
        from heatwalk.domains.labels import Named

        return Named(self, name)

    def tag(
        self,
        name: str,
        where: "str | Callable[[Array], ArrayLike] | Domain | None" = None,
        *,
        at: ArrayLike | None = None,
    ) -> "Domain":
        """Return the shape with a part of its wall called `name`.

        Give either `where` or `at`. A later tag overrides an earlier one.

        Parameters
        ----------
        name : str
        where : str, callable or Domain
            A condition on wall points, such as ``"z < 0.001"``; a function of `x`, shape (n, d),
            that returns (n,) booleans; or a shape, for the wall within it or on its surface.
        at : array_like, shape (d,)
            Names the one smooth face that is nearest to this point. A face ends where the wall
            folds by more than 30°.
        """
        from heatwalk.domains.labels import tagged

        return tagged(self, name, where, at)

    def plot(self, ax: "Axes | None" = None, *, resolution: int = 400, **at: float) -> "Axes":
        """Draw the shape, or a slice of it, with its faces coloured and named.

        `resolution` and `at` are those of `slice_grid`: ``part.plot(z=0.005)``.
        """
        from heatwalk.analysis.shapes import plot_domain

        return plot_domain(self, ax, resolution=resolution, **at)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} from {show(self._lo_hi[0])} to {show(self._lo_hi[1])}>"

    __getstate__ = without_caches

    # What follows serves the rest of the package. Points are always (n, d) here.

    @cached_property
    def _lo_hi(self) -> tuple[Array, Array]:
        return corners(self.bounds, self.dim)

    @cached_property
    def _diagonal(self) -> float:
        return float(norm(self._lo_hi[1] - self._lo_hi[0]))

    @cached_property
    def _roundoff(self) -> float:
        """A length that coordinates in this domain barely resolve."""
        return 8 * float(np.spacing(max(np.abs(self._lo_hi).max(), self._diagonal)))

    @property
    def _tolerance(self) -> float:
        """How far beyond the wall round-off, or the gap between touching parts, may take a step."""
        return 1e-5 * self._diagonal + self._roundoff

    @property
    def _detail(self) -> float:
        """The size of the smallest feature; a cautious guess where the shape cannot tell."""
        return 0.05 * float(np.min(self._lo_hi[1] - self._lo_hi[0]))

    @property
    def _cost(self) -> float:
        """The rough cost of one distance, in units of one step in a box."""
        return 1.0

    @cached_property
    def _witness(self) -> Array:
        """One point inside, of shape (1, d)."""
        from heatwalk.domains.sampling import find_inside

        return find_inside(self, self._bound)

    @cached_property
    def _survey(self) -> "Survey":
        from heatwalk.domains.survey import survey

        return survey(self)

    @cached_property
    def _bare_distance(self) -> Distance | None:
        """`distance` without its checks, if it is one of this package's."""
        method: Any = self.distance
        function: Any = getattr(method, "__func__", method)
        ours = getattr(function, "pointwise", None) is function
        return partial(function.__wrapped__, method.__self__) if ours else None

    def _bound(self, x: Array) -> Array:
        """Return the distance that walkers use: checked, and perhaps looser but faster."""
        if self._bare_distance:
            return self._bare_distance(x)
        return one_per_point(self.distance(read_only(x)), x, f"{type(self).__name__}.distance")

    def _nearest(self, x: Array) -> Closest:
        """Return `closest`, in writable arrays of checked shapes."""
        if len(x) == 0:
            return Closest(x.copy(), x.copy(), np.zeros(0, np.intp))
        point, normal, face = (np.require(a, None, "W") for a in self.closest(read_only(x)))
        if (point.shape, normal.shape, face.shape) != (x.shape, x.shape, x.shape[:1]) or (
            face.dtype.kind not in "iu" or face.min() < 0 or face.max() >= len(self.faces)
        ):
            raise ValueError(
                f"{type(self).__name__}.closest must return points and normals of shape "
                f"{x.shape} and {len(x)} indices into faces; got {point.shape}, {normal.shape} "
                f"and {brief(face)}"
            )
        return Closest(point, normal, face)

    # A wall is made of patches, each on one plane, sphere or cylinder. Knowing them lets a
    # combination see through the places where its parts touch.

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces.unknown(self.dim)

    @cached_property
    def _seams(self) -> Array:
        """Which patches may, in places, be no wall at all."""
        return np.zeros(len(self._surfaces.side), bool)

    def _distance_to(self, patches: Array) -> Distance:
        """Return a bound on the unsigned distance to the patches under a mask."""
        return (lambda x: np.abs(self._bound(x))) if patches.any() else nowhere

    def _without(self, patches: Array) -> Distance:
        """Return a signed bound that holds along paths that cross none of these patches."""
        if not patches.any():
            return self._bound
        rest, seams = self._distance_to(~patches), self._surfaces.take(patches)
        keys = seams.keys(self._lo_hi[0], self._diagonal)[0]
        outer = [
            row for row in distinct(keys, probe_length(self) / 4)[0] if self._is_behind(seams, row)
        ]

        def distance(x: Array) -> Array:
            result: Array = np.copysign(rest(x), self._bound(x))
            for row in outer:  # Beyond these the shape has nothing at all.
                result[seams.height(row, x) > 0] = np.inf
            return result

        return distance

    def _is_behind(self, surfaces: Surfaces, row: int) -> bool:
        """Tell whether the whole shape lies behind one of its own surfaces."""
        return False

    # Rays.

    @cached_property
    def _clearance(self) -> float:
        """How far from the wall a ray must start for its side to be beyond doubt."""
        return max(probe_length(self) / 100, 4 * self._roundoff)

    @property
    def _ray_cost(self) -> float:
        """The rough cost of casting one ray, in units of one step in a box."""
        return 30 * self._cost

    def _rough(self, slack: float) -> Distance:
        """Return a quick signed bound that may be zero within `slack` of the wall, or on seams."""
        return self._bound

    @cached_property
    def _frame(self) -> Array | None:
        """The middle and the half-widths, (2, d, 1), if the shape is a box along the axes."""
        return None

    def _cross(self, x: Array, jump: Array) -> Crossing:
        """Return where the rays from `x` along `jump` first cross the wall."""
        return march(self._bound, x, jump, probe_length(self))

    @cached_property
    def _patch_faces(self) -> Array | None:
        """The face of each patch; None unless each has a known surface and lies in one face."""
        return None

    @cached_property
    def _plane_normals(self) -> Array | None:
        """The outward normal of each patch, if all are flat."""
        _, axis, radius, side = self._surfaces
        return np.asfortranarray(axis * side[:, None]) if np.isinf(radius).all() else None

    def _touch(self, point: Array, patch: Array) -> tuple[Array, Array]:
        """Return the outward normals and the faces where rays crossed these patches."""
        if self._patch_faces is None:
            return self._touch_by_point(point, patch)
        face = self._patch_faces.take(patch)
        if self._plane_normals is not None:
            return pick(self._plane_normals, patch), face
        surfaces = self._surfaces.take(patch)
        return surfaces.height_and_normal(point)[1] * surfaces.side[:, None], face

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        if type(self).closest is Domain.closest:
            return wall_normal(self, point), np.zeros(len(point), np.intp)
        return self._nearest(point)[1:]

    # Faces.

    def _smooth_with(self, patch: int) -> Array:
        """Return the mask of the whole patches that make one smooth face with this one."""
        return np.asarray(np.arange(len(self._surfaces.side)) == patch)

    @property
    def _whole_patches(self) -> bool:
        """Whether each patch is wall all over, smooth and in one piece."""
        return False

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        """Return a bound on the unsigned distance to the faces under a mask.

        It is None if the shape can only tell which face a wall point is on.
        """
        if faces.all():
            return lambda x: np.abs(self._bound(x))
        return None if faces.any() else nowhere

    def _face_distance(self, faces: Array) -> Distance | None:
        """Return `_distance_to_faces`, which may be costly to build, from a cache."""
        if (key := faces.tobytes()) not in self._face_distances:
            self._face_distances[key] = self._distance_to_faces(faces)
        return self._face_distances[key]

    @cached_property
    def _face_distances(self) -> dict[bytes, Distance | None]:
        return {}

    def _may_hold(self, faces: Array) -> CellTest:
        """Return a test for the cubes in which there is reason to look for these faces."""
        distance = self._face_distance(faces) or nowhere
        return lambda cells: distance(cells.center) <= cells.radius

    @property
    def _tagged(self) -> bool:
        """Whether a face may end where the shape has no edge."""
        return len(self.faces) > 1

    @property
    def _given_names(self) -> frozenset[str]:
        """The faces that the user named, by `named` or `tag`."""
        return frozenset()

    @cached_property
    def _few_wall_points(self) -> Closest:
        from heatwalk.domains.sampling import wall_points

        return wall_points(self, 512)

    @cached_property
    def _covers(self) -> "dict[bytes, Cover]":
        """The covers that have been built, by their masks of faces."""
        return {}


def corners(bounds: Any, dim: int | None, name: str = "bounds") -> tuple[Array, Array]:
    """Check a pair of corners."""
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"{name} must be a pair of corners (lo, hi), got {brief(bounds)}")
    lo = vector(bounds[0], f"{name} lo", dim)
    hi = vector(bounds[1], f"{name} hi", len(lo))
    if not (lo < hi).all():
        raise ValueError(
            f"{name} is empty: lo must be below hi on every axis, got {show(lo)} and {show(hi)}"
        )
    return read_only(lo), read_only(hi)


def check_domain(domain: object, name: str = "domain") -> Domain:
    """Return `domain`, if it is one and has what a subclass must give."""
    if not isinstance(domain, Domain):
        raise TypeError(f"{name} must be a Domain, such as Box or Ball; got {brief(domain)}")
    for attribute in ("dim", "bounds"):
        if not hasattr(domain, attribute):
            raise TypeError(f"{name} must have dim, bounds and distance; it lacks {attribute}")
    count(domain.dim, f"{name}.dim")
    # Steps are scaled in float32, whose range is narrower.
    if not 1e-18 < domain._diagonal < 1e24:
        raise ValueError(
            f"{name} has size {domain._diagonal:g}; choose units with 1e-18 < size < 1e24"
        )
    return domain
