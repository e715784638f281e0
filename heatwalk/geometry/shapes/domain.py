"""`Domain`, the base class of all shapes, and the way from one to its geometry."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.data import Data
from heatwalk.geometry.by_distance import nearest_by_distance
from heatwalk.geometry.composite.combination import combine
from heatwalk.geometry.composite.extrusion import Extrusion
from heatwalk.geometry.composite.labels import Named, Tag, tagged, unlabelled
from heatwalk.geometry.composite.markers import ByFormula, ByFunction, Marker, within
from heatwalk.geometry.composite.placed import Placed, Placement, rotated
from heatwalk.geometry.composite.smooth import numbered_faces, smooth_face
from heatwalk.geometry.contract import Closest, Geometry, resolution
from heatwalk.geometry.given import Given
from heatwalk.geometry.wall.listing import FaceList, list_faces
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.geometry.wall.sampled import Size
from heatwalk.support.arrays import Array, evenly_spread
from heatwalk.support.checks import corners, count, dimension, finite, number, points, vector
from heatwalk.support.frozen import Frozen, freeze, without_caches
from heatwalk.support.messages import brief, listing, show, warn
from heatwalk.support.waiting import waiting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST, _LARGEST = 1e-18, 1e24  # Steps are scaled in float32, whose range ends soon after.

_ROUGH = 2e-3  # A volume or an area with a larger error is told of.
_TRIES = 32
_FAR_OFF = 3  # diagonals of a shape's box


class Domain(ABC):
    """A region of space.

    A subclass gives `dim`, `bounds` and `distance`. It may add `closest` for speed, and with it
    `faces`. Shapes combine as ``a | b``, ``a & b`` and ``a - b``.

    Attributes
    ----------
    dim : int
        The dimension d.
    bounds : pair of array_like, shape (d,)
        The low and high corners of a box that holds the region. Those of a subclass are finite.
    faces : tuple of str
        The names of the parts of the wall.
    """

    dim: int
    bounds: tuple[Array, Array]
    faces: tuple[str, ...] = ("wall",)
    is_moving = False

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

    def closest(self, x: ArrayLike) -> Closest:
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
        flat, shape = _flat(x, self.dim)
        return _shaped(nearest_by_distance(geometry_of(self), flat), shape)

    def __or__(self, other: "Domain") -> "Domain":
        return _combined(self, "|", other)

    def __and__(self, other: "Domain") -> "Domain":
        return _combined(self, "&", other)

    def __sub__(self, other: "Domain") -> "Domain":
        return _combined(self, "-", other)

    def translate(self, offset: ArrayLike) -> "Domain":
        """Return the shape moved by `offset`, of shape (d,)."""
        return Shape(Placed(geometry_of(self), Placement(vector(offset, "offset", self.dim))))

    def scale(self, factor: float) -> "Domain":
        """Return the shape scaled about the origin by one positive `factor`."""
        factor = number(factor, "factor", sign="positive")
        return Shape(Placed(geometry_of(self), Placement(np.zeros(self.dim), None, factor)))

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
        return Shape(rotated(geometry_of(self), angle, axis, center))

    def extrude(self, height: float) -> "Domain":
        """Return this 2-D shape drawn from z = 0 up to `height`, with ends "zmin" and "zmax"."""
        base = geometry_of(self)
        if base.dim != 2:
            raise ValueError(f"only a 2-D shape can be extruded, got dimension {base.dim}")
        return Shape(Extrusion(base, number(height, "height", sign="positive")))

    def moving(self, *, shift: Any = None, scale: Any = None) -> "Domain":
        """Return the shape scaled about the origin and then shifted, both by data in time.

        Its faces are fixed, or absorb. While its scale is not positive it is empty.

        Parameters
        ----------
        shift : list of float, str or Table
            One for each axis, such as ``["sin(t)", 0]``.
        scale : float, str or Table
        """
        from heatwalk.geometry.shapes.moving import set_moving

        return set_moving(self, shift, scale)

    def named(self, name: str) -> "Domain":
        """Return the shape with all its faces called `name`."""
        return Shape(Named(_with_wall(self), check_name(name)))

    @waiting("tagging the wall")
    def tag(
        self,
        name: str,
        where: "str | Callable[[Array], ArrayLike] | Domain | None" = None,
        *,
        at: ArrayLike | None = None,
        number: ArrayLike | None = None,
    ) -> "Domain":
        """Return the shape with a part of its wall called `name`.

        Give one of `where`, `at` and `number`. A later tag overrides an earlier one.

        Parameters
        ----------
        name : str
        where : str, callable or Domain
            A condition on wall points, such as ``"z < 0.001"``; a function of `x`, shape (n, d),
            that returns (n,) booleans; or a shape, for the wall within it or on its surface.
        at : array_like, shape (d,)
            Names the one smooth face that is nearest to this point. A face ends where the wall
            folds by more than 30°.
        number : int or list of int
            Names the smooth faces that have these numbers in `list_faces`.
        """
        name, base = check_name(name), _with_wall(self)
        if (given := sum(each is not None for each in (where, at, number))) != 1:
            raise TypeError(
                "tag takes either where, a condition or a shape; or at, a point by a face; or a "
                f"face's number. It got {'neither' if given == 0 else 'both, or all three'}"
            )
        if number is not None:
            marker = numbered_faces(unlabelled(base), number)
        elif where is None:
            marker = smooth_face(unlabelled(base), _near_wall(base, at))
        else:
            marker = _marker(base, where)
        # What a function picks may yet turn up around the points that are asked for.
        if isinstance(where, Domain | str) and not _picks_any(base, marker):
            warn(f"tag {name!r}: no wall point was found where {brief(where)}; check its units")
        return Shape(tagged(base, Tag(name, marker)))

    @waiting("listing the faces")
    def list_faces(self) -> FaceList:
        """Return the smooth faces, largest first, each with `number`, `area`, `point` and `normal`.

        The list prints as a table.
        """
        return list_faces(geometry_of(self))

    @waiting("measuring the volume")
    def volume(self) -> float:
        """Return the volume; in two dimensions, the area of the region.

        It is exact for flat walls and single shapes, and else good to about 0.02%, or it warns.
        """
        return _told(wall_of(geometry_of(self)).volume(), "volume", is_sure=True)

    @waiting("measuring the area")
    def area(self, face: str | None = None) -> float:
        """Return the area of one face, or of the whole wall; in two dimensions, its length.

        It is exact for flat walls and single shapes, and else good to about 0.02%, or it warns.
        """
        if face is not None and face not in self.faces:
            raise ValueError(f"face must be one of {listing(self.faces)}, got {brief(face)}")
        mask = np.array([face in (None, each) for each in self.faces])
        return _told(wall_of(geometry_of(self)).area(mask), "area", is_sure=face is None)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the shape, or a slice of it, with its faces coloured and named.

        `resolution` and the place of the slice are as in `slice_grid`: ``part.plot(z=0.005)``.
        `units`, such as ``{"length": "m"}``, go into the labels. A thin slice is drawn wider by a
        factor, which `stretch` sets.
        """
        from heatwalk.analysis.shapes import plot_domain

        return plot_domain(self, ax, **options)

    def plot3d(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the wall of a 3-D shape, coloured by face, with the numbers of `list_faces`.

        `elev` and `azim` turn the view, in degrees. `numbers=False` leaves those out.
        """
        from heatwalk.analysis.solids import plot_domain3d

        return plot_domain3d(self, ax, **options)

    def __repr__(self) -> str:
        sizes = np.abs(self.bounds)
        lo, hi = np.where(sizes < resolution(sizes[sizes < np.inf].max(initial=0)), 0, self.bounds)
        return f"<{type(self).__name__} from {show(lo)} to {show(hi)}>"

    __getstate__ = without_caches

    @cached_property
    def _geometry(self) -> Geometry:
        own_closest = getattr(self.closest, "__func__", None) is not Domain.closest
        closest = self.closest if own_closest else None
        box = corners(self.bounds, count(self.dim, "dim"))
        return Given(box, self.faces, self.distance, closest, type(self).__name__)


class Shape(Frozen, Domain):
    """A domain that this package built, around its geometry."""

    _built: Geometry

    def __init__(self, geometry: Geometry) -> None:
        freeze(self, dim=geometry.dim, bounds=geometry.span.bounds, _built=geometry)
        if type(self).faces is Domain.faces:
            freeze(self, faces=geometry.faces)

    def distance(self, x: ArrayLike) -> Array:
        """Return the signed distance, shape (...), of points of shape (..., d).

        It is exact for a single shape, and a bound for a combination.
        """
        flat, shape = _flat(x, self.dim)
        return self._built.distance(flat).reshape(shape)[()]

    def closest(self, x: ArrayLike) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        flat, shape = _flat(x, self.dim)
        return _shaped(self._built.nearest(flat), shape)

    @cached_property
    def _geometry(self) -> Geometry:
        # A user's subclass may have a shape of its own, which the built geometry does not know.
        unchanged = (
            getattr(self.distance, "__func__", None) is Shape.distance
            and getattr(self.closest, "__func__", None) is Shape.closest
            and self.faces == self._built.faces
        )
        return self._built if unchanged else super()._geometry


def geometry_of(domain: object, name: str = "domain") -> Geometry:
    """Return the geometry of a domain, after checking that it is one. Messages call it `name`."""
    if not isinstance(domain, Domain):
        raise TypeError(f"{name} must be a Domain, such as Box or Ball; got {brief(domain)}")
    if domain.is_moving:
        raise TypeError(
            f"{name} is a moving shape, which can only be combined, named, drawn, and given to "
            "Problem or walk. Do all else to it before it is set moving"
        )
    for attribute in ("dim", "bounds"):
        if not hasattr(domain, attribute):
            raise TypeError(f"{name} must have dim, bounds and distance; it lacks {attribute}")
    dimension(domain.dim, f"{name}.dim")
    geometry = domain._geometry
    if not _SMALLEST < geometry.diagonal < _LARGEST:
        raise ValueError(
            f"{name} has size {geometry.diagonal:g}; choose units with 1e-18 < size < 1e24"
        )
    return geometry


def _with_wall(domain: Domain) -> Geometry:
    if not (geometry := geometry_of(domain)).faces:
        raise ValueError("Space has no wall to name; cut a shape from it, and name that")
    return geometry


def _flat(x: ArrayLike, dim: int) -> tuple[Array, tuple[int, ...]]:
    """Return points of shape (..., d) as a geometry takes them, and their leading shape."""
    given = points(x, "x", dim)
    flat = given.reshape(-1, dim)
    if flat.strides[0] != flat.itemsize:
        flat = np.asfortranarray(finite(flat, "x"))
    return flat, given.shape[:-1]


def _shaped(closest: Closest, shape: tuple[int, ...]) -> Closest:
    return Closest(*(array.reshape(shape + array.shape[1:])[()] for array in closest))


def _combined(left: Domain, operator: str, right: Domain) -> Domain:
    if left.is_moving or getattr(right, "is_moving", False):
        from heatwalk.geometry.shapes.moving import combine_moving

        return combine_moving(left, operator, right)
    other = geometry_of(right, f"the right side of {operator}")
    return Shape(combine(geometry_of(left), operator, other))


def _told(size: Size, what: str, *, is_sure: bool) -> float:
    """Return a size, and tell if it is rough, or if nothing was found of what `is_sure` to be."""
    if is_sure:
        size.check(f"the shape's {what}")
    if size.error > _ROUGH:
        warn(f"the {what} is known only to ±{size.error:.1%}, as so few of its samples meet it")
    return size.value


def _picks_any(base: Geometry, marker: Marker) -> bool:
    """Tell whether a marker picks a part of the wall. Mostly a few points in its box show."""
    bare = unlabelled(base)
    alone = tagged(Named(bare, "rest"), Tag("picked", marker))
    lo, hi = np.clip(marker.box, *alone.box)
    point, normal, _ = bare.nearest(
        np.asfortranarray(lo + (hi - lo) * evenly_spread(_TRIES, bare.dim))
    )
    if marker.holds(point, normal, None).any():
        return True
    return len(wall_of(alone).find(np.array([False, True]))) > 0


def check_name(name: object) -> str:
    """Return a name for a face."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {brief(name)}")
    if name in ("", "*"):
        raise ValueError(f"name must be a word such as 'base', got {name!r}")
    return name


def _near_wall(base: Geometry, at: ArrayLike | None) -> Array:
    """Check a point that picks a face. One that is far off is more likely in the wrong units."""
    point = vector(at, "at", base.dim)
    if (gap := float(base.distance(point[None])[0])) > _FAR_OFF * base.diagonal:
        warn(
            f"at = {show(point)} is {gap:.3g} from the shape, which spans {show(base.box[0])} to "
            f"{show(base.box[1])}; the nearest face is tagged, but check the units"
        )
    return point


def _marker(base: Geometry, where: Any) -> Marker:
    if isinstance(where, Domain):
        if geometry_of(where, "where").dim != base.dim:
            raise ValueError(f"where must be a shape of dimension {base.dim}, got {where.dim}")
        return within(base, geometry_of(where))
    if isinstance(where, list | tuple | np.ndarray):
        raise TypeError(f"where must be a condition or a shape, got {brief(where)}; a point is at=")
    test = Data(where, "where", base.dim, takes_time=False)
    if not (test.formula.logical if test.formula else callable(where)):
        raise ValueError(f"where must be a condition such as 'z < 0.001', got {brief(where)}")
    return ByFormula(test.formula, base) if test.formula else ByFunction(test, base)
