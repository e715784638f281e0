"""The wall of a body that is resolved into facets, from which all facts follow at once."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.facets.links import pieces
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.table import OUTSIDE, Facets
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.wall.fence import Outline
from heatwalk.geometry.wall.partition import Partition
from heatwalk.geometry.wall.quadrature import Quadrature, on_facets
from heatwalk.geometry.wall.sampled import PRECISION, Sides, Size, Wall
from heatwalk.support.arrays import TINY, Array, joined, norm

_MOST_FACETS, _FINEST_LEVEL = 60_000, 4  # A table with more is not refined, as that takes seconds.
_COSTLY = 50  # Speed only: steps in a box, as a mesh's distance takes.
_SAMPLES, _LEAST_SAMPLES = 4096, 256  # for the surveys of all zones, and of each


def wall_of(body: Geometry, regions: Sequence[Geometry] = ()) -> Wall:
    """Return the wall of a body with some regions. Nothing is worked out until it is asked for."""

    def build() -> Wall:
        partition = Partition(body, regions)
        return (ResolvedWall if partition.is_resolved else Wall)(partition)

    is_own = not regions or list(regions) == list(body.bodies.values())
    return body.remember(("wall", len(regions)), build) if is_own else build()


class ResolvedWall(Wall):
    """Flat walls are exact. The error of a curved one is how far a coarser table differs."""

    def _of(self, faces: Array) -> Facets:
        return self._outer.take(faces[self._outer.face])

    @cached_property
    def _outer(self) -> Facets:
        return self.partition.facets().around(None)

    @cached_property
    def _is_exact(self) -> bool:
        shapes = self.body, *self.partition.shapes
        if any(np.isfinite(sheet.radius) for shape in shapes for sheet in shape.sheets or ()):
            return False
        corners = self._outer.corners
        points = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
        return not self.body.may_hold_rim(points, self._outer.is_round).any()

    def _measured(self, size_at: Callable[[int], float]) -> Size:
        if self._is_exact:
            return Size(size_at(0), 0)
        for level in range(_FINEST_LEVEL + 1):
            value = size_at(level)
            error = abs(value - size_at(level - 1)) / (value + TINY) if value else 0
            if error <= PRECISION or len(self.partition.facets(level).face) > _MOST_FACETS:
                break
        return Size(value, error)

    def _areas(self, level: int) -> Array:
        facets = self.partition.facets(level).around(None)
        return np.bincount(facets.face, facets.areas(), len(self.body.faces))

    def _volumes(self, level: int) -> Array:
        return self.partition.facets(level).volumes(len(self.partition.shapes) + 1)

    def _area(self, faces: Array, marks: Array | None) -> Size:
        if marks is not None:
            return super()._area(faces, marks)

        def at(level: int) -> float:
            return float(self.remember(("areas", level), partial(self._areas, level))[faces].sum())

        return self._measured(at)

    def _volume(self, zone: int | None) -> Size:
        def at(level: int) -> float:
            volumes = self.remember(("volumes", level), partial(self._volumes, level))
            return float(volumes.sum() if zone is None else volumes[zone])

        return self._measured(at)

    def on_faces(
        self, faces: Array, count: int, marks: Array | None = None, seed: int = 0
    ) -> Quadrature:
        if marks is not None:
            return super().on_faces(faces, count, marks, seed)
        found, _ = on_facets(self._of(faces), count, np.random.default_rng([count, seed]))
        if self._is_exact or len(found.weight) == 0:
            return found
        # By a curved edge, a flat facet may reach a little beyond the true wall.
        return found.take(
            np.flatnonzero(np.abs(self.body.rough(0)(found.point)) <= self.body.touching)
        )

    def outline_points(self, faces: Array, count: int) -> Array:
        return self._of(faces).corners.reshape(-1, self.body.dim)

    def _search(self, faces: Array) -> Array:
        return self.on_faces(faces, _LEAST_SAMPLES).point

    def _outline(self, faces: Array, marks: Array | None) -> Outline | None:
        if marks is not None:
            return super()._outline(faces, marks)
        facets = self._of(faces)
        if len(facets.face) == 0:
            return None
        # Its cells go where they are needed: around the faces, which may be a small part.
        lo, hi = facets.corners.min(axis=(0, 1)), facets.corners.max(axis=(0, 1))
        margin = norm(hi - lo) / 4
        box = np.maximum(lo - margin, self.body.box[0]), np.minimum(hi + margin, self.body.box[1])
        return Nearby(facets, box, self.body.finder)

    def _around(self, zone: int | None) -> tuple[Closest, Closest]:
        facets, rng = self.partition.facets().around(zone), np.random.default_rng(0)
        facets = facets._replace(face=np.where(facets.beyond == OUTSIDE, facets.face, OUTSIDE))
        count = _SAMPLES if zone is None else max(_SAMPLES // len(self.zones), _LEAST_SAMPLES)
        found, _ = on_facets(facets, count, rng)
        even = Closest(*found.take(rng.permutation(len(found.weight)))[:3])
        # A neck has little area, but facets of its own.
        some = facets.take(rng.integers(len(facets.face), size=count))
        point, normal, _ = some.shadows(some.at(rng.dirichlet(np.ones(self.body.dim), count)))
        return even, Closest(*map(joined, zip(even, (point, normal, some.face), strict=True)))

    @cached_property
    def interface_boxes(self) -> Array:
        facets = self.partition.facets()
        facets = facets.take(facets.beyond != OUTSIDE)
        slack = facets.sag() + self.body.tolerance + self.partition.hop
        lo, hi = np.full((2, *self.touches.shape, self.body.dim), np.inf)
        for pair in ((facets.zone, facets.beyond), (facets.beyond, facets.zone)):
            np.minimum.at(lo, pair, facets.corners.min(axis=1) - slack)
            np.minimum.at(hi, pair, -facets.corners.max(axis=1) - slack)
        return np.array([lo, -hi])

    def to_interfaces(self, zone: int) -> Distance:
        def build() -> Nearby:
            facets = self.partition.facets().around(zone)
            return Nearby(facets.take(facets.beyond != OUTSIDE), self.body.box, self.body.finder)

        # Among a few flat walls the zone's own shape is the quicker to ask.
        if self.piece(zone).cost < _COSTLY:
            return super().to_interfaces(zone)
        return self.remember(("interfaces", zone), build).distance

    def _neighbours(self) -> list[tuple[Array | int, Array]]:
        return [(self.partition.facets().zone, self.partition.facets().beyond)]

    def for_grid(self, planes: Sequence[Array]) -> Sides:
        facets = self.partition.facets()
        for axis, each in enumerate(planes):
            facets = facets.between(each[1:-1], axis)
        parts = [
            Quadrature(point, normal, facets.face, weight, 0 * facets.face)
            for point, normal, weight in facets.gauss_points()
        ]
        zones = (np.tile(each, len(parts)) for each in (facets.zone, facets.beyond))
        return Sides(Quadrature.join(parts), *zones)

    @cached_property
    def separate_pieces(self) -> list[Facets]:
        """The outer wall of each piece that the body falls into."""
        if self.body.sizes:
            return [self._outer]
        piece = pieces(self._outer, self.body)
        return [self._outer.take(piece == each) for each in range(piece.max() + 1)]
