"""The contract between a shape and the rest of the package.

Users hold a `Domain`. Everything else works with its `Geometry`, whose questions come in three
groups: `Solid` for walkers, `Patched` for combinations, and `Faced` for named faces. Points are
(n, d) arrays in Fortran order, and are not checked.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.facets.search import CellFinder, Finder
from heatwalk.geometry.facets.sheets import Sheet, block_sheets
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.span import Span
from heatwalk.geometry.surfaces import Surfaces, distinct
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.checks import corners
from heatwalk.support.frozen import Remembering

# These lengths govern bias, but lie far below any error bar that walks can reach.
_ROUNDOFF_SPACINGS = 8  # A distance takes a few operations, each of which rounds.
_PROBE_OF_SIZE, _PROBE_OF_DETAIL = 1e-6, 1e-2  # The first is 8 times float32's round-off.
_PROBE_OF_ROUNDOFF, _CLEARANCE_OF_ROUNDOFF = 100, 4
_PROBE_OF_CLEARANCE = 100
_TOLERANCE_OF_SIZE = 1e-5
RESOLVED = (2, 3)  # the dimensions in which walls are resolved into facets
_MOST_NESTING = 120  # Each layer takes a few of the 1,000 frames that Python allows.
_DETAIL_OF_BOX = 0.05  # A guess, which sets the width of the shell for a user's own shape.


class Closest(NamedTuple):
    """Wall points (..., d), their outward unit normals (..., d), and indices into `faces` (...)."""

    point: Array
    normal: Array
    face: Array

    def put(self, index: Array, some: "Closest") -> None:
        """Write other answers into some rows."""
        for column, values in zip(self, some, strict=True):
            column[index] = values


class Sizes(NamedTuple):
    """Of a whole shape."""

    volume: float
    areas: Array  # (patches,)


def nowhere(x: Array) -> Array:
    """Return the distance to the empty set."""
    return np.full(len(x), np.inf)


def negated(distance: Distance) -> Distance:
    """Return the signed distance of the complement."""
    return lambda x: -distance(x)


class Solid(Remembering, ABC):
    """What walkers ask of a shape.

    Attributes
    ----------
    dim : int
    box : pair of ndarray, shape (d,)
        The low and high corners of a box that holds the shape; of an unbounded one, its `frame`.
    span : Span
    faces : tuple of str
    nesting : int
        How many layers of other geometries it is made of.
    is_unscaled_file : bool
        Whether it holds a mesh from a file that states no unit, as that stood.
    finder : type
        What finds the nearest of its facets. A mesh brings one that suits very many.
    """

    nesting, is_unscaled_file = 0, False
    finder: type[Finder] = CellFinder

    def __init__(self, box: Any, faces: Sequence[str] = ("wall",)) -> None:
        self.box = corners(box.frame() if isinstance(box, Span) else box, None)
        is_open = isinstance(box, Span) and not box.is_bounded
        self.span: Span = box if is_open else Span(self.box, self.box)
        self.faces = tuple(faces)
        self.dim = len(self.box[0])

    def made_of(self, parts: Sequence["Solid"]) -> None:
        """Take over from its parts what is known of a composite, and refuse too deep a one."""
        self.nesting = 1 + max(part.nesting for part in parts)
        self.is_unscaled_file = any(part.is_unscaled_file for part in parts)
        self.finder = next((p.finder for p in parts if p.finder is not CellFinder), CellFinder)
        if self.nesting > _MOST_NESTING:
            raise ValueError(
                f"the shape is nested more than {_MOST_NESTING} deep, by taking turns between |, - "
                "and moves; join all the parts first, and then cut away all the holes"
            )

    @abstractmethod
    def distance(self, x: Array) -> Array:
        """Return the (n,) signed distances, negative inside; perhaps too small, never too large."""

    def bound(self, x: Array) -> Array:
        """Return the distance that walkers use, which may be looser but faster."""
        return self.distance(x)

    def contains(self, x: Array) -> Array:
        """Tell which points are inside; within `clearance` of the wall either answer will do."""
        return self.bound(x) < 0

    def stretched(self, shape: Array) -> Distance:
        """Return a signed bound on the size r of the largest ellipsoid v·A⁻¹·v < r² that fits.

        The matrix A, `shape`, has no eigenvalue above 1, so `bound` will do, though it costs steps.
        """
        return self.bound

    def rough(self, slack: float) -> Distance:
        """Return a quick signed bound that may be zero within `slack` of the wall, or on seams."""
        return self.bound

    def approach(self, velocity: Array) -> Array:
        """Return how fast (d, n) velocities can bring a point nearer to the wall, at most."""
        return norm(velocity.T)

    def beyond_box(self, x: Array) -> Array:
        """Return how far (n, d) points are outside the `box`."""
        return norm(x - np.clip(x, *self.box))

    @abstractmethod
    def nearest(self, x: Array) -> Closest:
        """Return the nearest wall points, or near ones if `distance` is a bound; in new arrays."""

    @abstractmethod
    def cross(self, x: Array, jump: Array) -> Crossing:
        """Return where the rays from `x` along `jump`, also (n, d), first cross the wall."""

    @abstractmethod
    def touch(self, point: Array, patch: Array) -> tuple[Array, Array]:
        """Return the outward normals (n, d) and the faces (n,) where rays crossed the wall."""

    @cached_property
    def block(self) -> Block | None:
        """The shape, if it is a box, a ball or a cylinder."""
        return None

    @property
    def sizes(self) -> Sizes | None:
        """The volume and the areas, where these have a closed form."""
        return Sizes(*self.block.sizes()) if self.block else None

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        """What the wall is resolved from; None unless that is known, in two or three dimensions."""
        return block_sheets(self.block) if self.block and self.dim in RESOLVED else None

    @property
    def cost(self) -> float:
        """The rough cost of one `bound`, in units of one step in a box."""
        return 1.0

    @property
    @abstractmethod
    def ray_cost(self) -> float:
        """The rough cost of casting one ray, in the same units."""

    # Lengths, from the largest to the smallest.

    @cached_property
    def diagonal(self) -> float:
        """The size of the shape."""
        return float(norm(self.box[1] - self.box[0]))

    @property
    def detail(self) -> float:
        """The size of the smallest feature; a cautious guess where the shape cannot tell."""
        return _DETAIL_OF_BOX * float(np.min(self.box[1] - self.box[0]))

    @property
    def tolerance(self) -> float:
        """How far beyond the wall round-off, or the gap between touching parts, may take a step."""
        return _TOLERANCE_OF_SIZE * self.diagonal + self.roundoff

    @cached_property
    def probe_length(self) -> float:
        """A length well above round-off and well below every feature."""
        below_features = min(_PROBE_OF_SIZE * self.diagonal, _PROBE_OF_DETAIL * self.detail)
        return max(below_features, _PROBE_OF_ROUNDOFF * self.roundoff)

    @cached_property
    def clearance(self) -> float:
        """How far from the wall a ray must start for its side to be beyond doubt."""
        of_frame = 0 if self.span.is_bounded else Solid.own_clearance(self)
        return max(self.own_clearance(), _CLEARANCE_OF_ROUNDOFF * self.roundoff, of_frame)

    @property
    def clearance_as_part(self) -> float:
        """What a composite must keep of that. An unbounded part's frame tells nothing of it."""
        return self.clearance if self.span.is_bounded else self.own_clearance()

    def own_clearance(self) -> float:
        """Return the `clearance` that the shape's way of casting rays needs, round-off apart."""
        return self.probe_length / _PROBE_OF_CLEARANCE

    @cached_property
    def roundoff(self) -> float:
        """A length that the shape's coordinates barely resolve."""
        return resolution(max(np.abs(self.box).max(), self.diagonal))


def resolution(coordinate: float) -> float:
    """Return the shortest length that can be told from zero at a coordinate of this size."""
    return _ROUNDOFF_SPACINGS * float(np.spacing(coordinate))


class Patched(Solid):
    """What a combination asks of its parts, so as to see through the places where they touch.

    A wall is made of *patches*, each on one plane, sphere or cylinder. By default there is one
    patch, on an unknown surface. Arguments called `patches` are masks over them.
    """

    @cached_property
    def surfaces(self) -> Surfaces:
        """The surface that each patch lies on."""
        return Surfaces.unknown(self.dim)

    @property
    def patch_count(self) -> int:
        """The number of patches."""
        return len(self.surfaces.side)

    @cached_property
    def seams(self) -> Array:
        """Which patches may, in places, be no wall at all."""
        return np.zeros(self.patch_count, bool)

    @property
    def whole_patches(self) -> bool:
        """Whether each patch is wall all over, smooth and in one piece."""
        return False

    def distance_to_patches(self, patches: Array) -> Distance:
        """Return a bound on the unsigned distance to some patches."""
        return (lambda x: np.abs(self.bound(x))) if patches.any() else nowhere

    def without_patches(self, patches: Array) -> Distance:
        """Return a signed bound that holds along paths that cross none of these patches."""
        if not patches.any():
            return self.bound
        rest, seams = self.distance_to_patches(~patches), self.surfaces.take(patches)
        keys, _ = seams.keys(self.box[0], self.diagonal)
        rows, _ = distinct(keys, self.touching)
        outer = [row for row in rows if self.is_behind(seams, row)]

        def distance(x: Array) -> Array:
            result: Array = np.copysign(rest(x), self.bound(x))
            for row in outer:  # Beyond these the shape has nothing at all.
                result[seams.height(row, x) > 0] = np.inf
            return result

        return distance

    @property
    def touching(self) -> float:
        """Surfaces this close count as one. It covers the round-off of float32 mesh files."""
        return self.probe_length / 4

    @cached_property
    def sags(self) -> Array:
        """How far each patch may be from a curved surface that it stands for."""
        return np.zeros(self.patch_count)

    def is_behind(self, surfaces: Surfaces, row: int) -> bool:
        """Tell whether the whole shape is known to lie behind one of its own surfaces."""
        return False

    def smooth_with(self, patch: int) -> Array:
        """Return the mask of the whole patches that make one smooth face with this one."""
        return np.asarray(np.arange(self.patch_count) == patch)


class Faced(Patched):
    """What is asked about named faces. Arguments called `faces` are masks over `self.faces`."""

    @property
    def tagged(self) -> bool:
        """Whether a face may end where the shape has no edge."""
        return False

    @property
    def given_names(self) -> frozenset[str]:
        """The faces that the user named, by `named` or `tag`."""
        return frozenset()

    @cached_property
    def patch_faces(self) -> Array | None:
        """The face of each patch; None unless each has a known surface and lies in one face."""
        return None

    def distance_to_faces(self, faces: Array) -> Distance | None:
        """Return a bound on the unsigned distance to some faces.

        It is None unless the shape has one at once, which vanishes by no other wall.
        """
        if faces.all():
            return lambda x: np.abs(self.bound(x))
        return None if faces.any() else nowhere

    def boxes_around(self, faces: Array) -> Array:
        """Return the corners, (k, 2, d), of some boxes that together hold some faces."""
        return np.array([self.span.bounds] * bool(faces.any())).reshape(-1, 2, self.dim)

    def is_endless(self, faces: Array) -> bool:
        """Tell whether some faces may reach out without end."""
        return not (self.span.is_bounded or np.isfinite(self.boxes_around(faces)).all())

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        """Tell which facets may hold the rim of a tag, though `sheets` have cut them.

        `points`, (m, d + 1, d), are each one's corners and its middle, on the true wall.
        """
        return np.zeros(len(points), bool)


class Geometry(Faced):
    """All that the package asks of a shape."""

    @cached_property
    def bodies(self) -> dict[str, "Geometry"]:
        """The named bodies of the assemblies that it is made of, in order."""
        return {}

    def pushed(self, depth: Array) -> "Geometry | None":
        """Return the shape with each patch moved outward by a small depth; None if it cannot."""
        return self.with_depths(depth) if depth.any() else self

    def with_depths(self, depth: Array) -> "Geometry | None":
        """Return what `pushed` does, for depths that are not all zero."""
        return None

    def touch(self, point: Array, patch: Array) -> tuple[Array, Array]:
        """Look the normals and faces up by patch where that will do, or else `touch_by_point`."""
        if self.patch_faces is None:
            return self.touch_by_point(point, patch)
        face = self.patch_faces.take(patch)
        if self._plane_normals is not None:
            return pick(self._plane_normals, patch), face
        surfaces = self.surfaces.take(patch)
        _, gradient = surfaces.height_and_normal(point)
        return gradient * surfaces.side[:, None], face

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        """Return what `touch` does, for a shape that has no `patch_faces`."""
        _, normal, face = self.nearest(point)
        return normal, face

    @cached_property
    def _plane_normals(self) -> Array | None:
        _, axis, radius, side = self.surfaces
        return np.asfortranarray(axis * side[:, None]) if np.isinf(radius).all() else None
