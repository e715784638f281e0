"""A body that some shapes cut into zones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatwalk.geometry.composite.combination import Combination, combine
from heatwalk.geometry.composite.stack import Stack
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.resolve import facets_of, resolve
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.table import OUTSIDE, Facets
from heatwalk.geometry.index import Boxes, Listed
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.sampling import EmptyShape
from heatwalk.geometry.span import Span
from heatwalk.support.arrays import Array
from heatwalk.support.frozen import without_caches

_HOPS_ASIDE = 2  # One hop is surely clear of an interface; the second is for a slanted one.


class Partition:
    """Zone i is the body within `shapes[i − 1]` and no later shape. Zone 0 is within none.

    Attributes
    ----------
    hop : float
        How far from an interface a point is surely on its own side.
    """

    def __init__(self, body: Geometry, shapes: Sequence[Geometry] = ()) -> None:
        self.body, self.shapes = body, list(shapes)
        self.touching = max([body.touching, *(shape.clearance_as_part for shape in shapes)])
        self.hop = 2 * self.touching

    __getstate__ = without_caches

    @property
    def is_resolved(self) -> bool:
        """Whether it has `facets`."""
        is_plain = self.body.span.is_bounded or not self.shapes
        return is_plain and all(shape.sheets for shape in (self.body, *self.shapes))

    def facets(self, level: int = 0) -> Facets:
        """Return the walls and the interfaces. Each level halves the facets of curves."""
        if not self.shapes:
            return facets_of(self.body, level)
        if level not in self._tables:
            self._tables[level] = resolve(self.body, self.shapes, self.zone_at, level)
        return self._tables[level]

    @cached_property
    def _tables(self) -> dict[int, Facets]:
        return {}

    @cached_property
    def pieces(self) -> list[Geometry | None]:
        """The shape of each zone; None if it is empty."""
        if not self.shapes:
            return [self.body]
        lo, hi = np.array([shape.span.bounds for shape in (self.body, *self.shapes)]).swapaxes(0, 1)
        meets = np.zeros((len(lo), len(lo)), bool)
        meets[Boxes(lo, hi).meeting(lo + self.hop, hi - self.hop)] = True
        piece = self._resolved_piece if self.is_resolved else self._combined_piece
        later = (np.flatnonzero(row[zone + 1 :]) + zone for zone, row in enumerate(meets))
        return [piece(zone, [self.shapes[i] for i in some]) for zone, some in enumerate(later)]

    def _resolved_piece(self, zone: int, later: list[Geometry]) -> Geometry | None:
        facets = self.facets().around(zone)
        own = [self.body, self.shapes[zone - 1]] if zone else [self.body]
        return _Piece(own, later, facets) if len(facets.zone) else None

    def _combined_piece(self, zone: int, later: list[Geometry]) -> Geometry | None:
        try:
            piece = combine(self.body, "&", self.shapes[zone - 1]) if zone else self.body
            for shape in later:
                piece = combine(piece, "-", shape)
        except EmptyShape:
            return None
        return piece

    @cached_property
    def _all(self) -> Combination:
        return Combination(self.shapes, [-1.0] * len(self.shapes), -1.0, self.body.span)

    @cached_property
    def _stack(self) -> Stack:
        return Stack(self.shapes, [self.touching] * len(self.shapes))

    def step_aside(self, x: Array) -> Array:
        """Return (n, d) points, with those on an interface moved a little into their own zones."""
        x, own = x.copy("F"), self.zone_at(x)
        for way in _HOPS_ASIDE * self.hop * np.eye(x.shape[1]):
            for sign in (1, -1):
                ahead, behind = (np.asfortranarray(x + each * way) for each in (sign, -sign))
                moves = (self.zone_at(ahead) == own) & (self.zone_at(behind) != own)
                moves &= self.body.bound(ahead) < 0
                x[moves] = ahead[moves]
        return x

    def zone_at(self, x: Array) -> Array:
        """Return the zones of (n, d) points. A point on an interface gets the later one."""
        return self._stack.last_at(x) + 1 if self.shapes else np.zeros(len(x), np.intp)

    def distance_to_shapes(self, shape: Array, x: Array) -> Array:
        """Return the signed distance of each of some points from one of the `shapes`."""
        return self._stack.distance(shape, x)

    def look_around(self, x: Array, distances: Sequence[Distance]) -> tuple[Listed, Array]:
        """Return the shapes that some points are in or near, and their signed `distances`."""
        return self._all.gaps(x, distances)

    def cross(self, x: Array, jump: Array) -> tuple[Array, Array]:
        """Return the shares at which rays first cross the surface of a shape, and the patches."""
        return self._all.cross_any_part(x, jump)

    def normals(self, point: Array, patch: Array) -> Array:
        """Return unit normals where rays crossed these patches, to either side."""
        return self._all.touch(point, patch)[0]

    def beyond(self, point: Array, normal: Array) -> Array:
        """Return the zones just beyond the walls of a piece, which may be `OUTSIDE`."""
        ahead = np.asfortranarray(point + 2 * self.hop * normal)
        return np.where(self.body.bound(ahead) < -self.touching, self.zone_at(ahead), OUTSIDE)


class _Piece(Combination):
    """What is within some shapes and outside others, and is known to have these facets."""

    def __init__(self, within: list[Geometry], outside: list[Geometry], facets: Facets) -> None:
        corners, slack = facets.corners, facets.sag()
        box = corners.min(axis=(0, 1)) - slack, corners.max(axis=(0, 1)) + slack
        super().__init__(
            within + outside, [1.0] * len(within) + [-1.0] * len(outside), 1.0, Span(box, box)
        )
        self._facets = facets

    @cached_property
    def _nearby(self) -> Nearby | None:
        return Nearby(self._facets, self.box, self.finder) if self.seams.any() else None
