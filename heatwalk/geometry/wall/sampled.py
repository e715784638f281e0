"""The wall of any body, in any dimension, as far as lines through it tell."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.index import boxes_within
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.sampling import many_wall_points, wall_points
from heatwalk.geometry.wall.fence import Fence, Outline, Samples, face_distance
from heatwalk.geometry.wall.partition import Partition
from heatwalk.geometry.wall.quadrature import Quadrature, in_body, on_lines, standard_error
from heatwalk.geometry.wall.survey import Survey, survey
from heatwalk.support.arrays import TINY, Array, pick
from heatwalk.support.frozen import Remembering

PRECISION = 2e-4  # An area or a volume is measured ever more finely, until it has this error.
_FIRST_LINES, _MORE_LINES, _MOST_LINES = 32_000, 4, 2_048_000
_FEW_LINES = 4000  # for a rough size
_FEW_POINTS = 512  # on the wall: they show most faces, so that these need no search
_SAMPLES = 1 << 15  # of a wall, for a survey, a fence or a grid


class Size(NamedTuple):
    """An area or a volume."""

    value: float
    error: float  # its standard error, as a share of it

    def check(self, what: str) -> "Size":
        """Return the size, unless nothing was found of `what`."""
        if self.value == 0:
            raise ValueError(
                f"{what} cannot be measured, as no sample meets it: it fills too little of its "
                "bounds. Give tighter bounds, or build it from Box, Ball and Cylinder"
            )
        return self


class Sides(NamedTuple):
    """Points on walls and interfaces, each with the zones behind it and beyond it."""

    found: Quadrature
    zone: Array
    beyond: Array


class Wall(Remembering):
    """What is known of the walls and interfaces of a body. Each fact is worked out once.

    Arguments called `faces` are masks over the body's, and a `zone` of None is the whole body.
    `marks` are (m, d) points that are known to be on some faces, which only a function's tag needs.
    """

    def __init__(self, partition: Partition) -> None:
        self.partition, self.body = partition, partition.body

    def piece(self, zone: int | None) -> Geometry:
        """Return the shape of a zone; the body's if that is empty."""
        return self.body if zone is None else self.partition.pieces[zone] or self.body

    @property
    def zones(self) -> list[int]:
        """Those that are not empty."""
        return [zone for zone, piece in enumerate(self.partition.pieces) if piece]

    def area(self, faces: Array, marks: Array | None = None) -> Size:
        """Return the area of some faces."""
        if self.body.is_endless(faces):
            return Size(np.inf, 0)
        if not faces.any():
            return Size(0, 0)
        if (sizes := self.body.sizes) and (faces.all() or self.body.patch_faces is not None):
            own = slice(None) if faces.all() else faces[self.body.patch_faces]
            return Size(float(sizes.areas[own].sum()), 0)
        return self.remember(("area", *_key(faces, marks)), partial(self._area, faces, marks))

    def _area(self, faces: Array, marks: Array | None) -> Size:
        return _settle(partial(Wall.on_faces, self, faces, marks=marks))

    def volume(self, zone: int | None = None) -> Size:
        """Return the volume of a zone."""
        if not self.piece(zone).span.is_bounded:
            return Size(np.inf, 0)
        if sizes := self.piece(zone).sizes:
            return Size(sizes.volume, 0)
        return self.remember(("volume", zone), partial(self._volume, zone))

    def _volume(self, zone: int | None) -> Size:
        return _settle(partial(in_body, self.piece(zone)))

    def on_faces(
        self, faces: Array, count: int, marks: Array | None = None, seed: int = 0
    ) -> Quadrature:
        """Return of the order of `count` points on some faces; none if these are not found."""
        boxes = boxes_within(self.body.boxes_around(faces), self.body.box)
        if marks is not None and len(marks):
            lo, hi = marks.min(axis=0), marks.max(axis=0)
            boxes = np.r_[boxes, [[lo - (hi - lo).max() / 2, hi + (hi - lo).max() / 2]]]
        boxes = np.unique(boxes, axis=0) if len(boxes) else np.array([self.body.box])
        return on_lines(self.body, faces, boxes, count, seed)

    def outline_points(self, faces: Array, count: int) -> Array:
        """Return (m, d) points of some faces that reach to their rims, or nearly."""
        return self.on_faces(faces, count).point

    def find(self, faces: Array) -> Array:
        """Return a few (m, d) points on some faces; none if these are not found."""
        point, _, face = self.remember("few", partial(wall_points, self.body, _FEW_POINTS))
        if faces[face].any():
            return pick(point, np.flatnonzero(faces[face]))
        return self.remember(("found", faces.tobytes()), partial(self._search, faces))

    def _search(self, faces: Array) -> Array:
        return self.on_faces(faces, _SAMPLES).point

    def fence(self, faces: Array, marks: Array | None = None) -> Fence | None:
        """Return the distance to some faces; None if these are not found."""
        if not faces.any() or (marks is None and len(self.find(faces)) == 0):
            return None
        if face_distance(self.body, faces):
            return Fence(self.body, faces, None, np.inf)
        key = "outline", *_key(faces, marks)
        outline = self.remember(key, partial(self._outline, faces, marks))
        return Fence(self.body, faces, outline, self.width(faces, marks)) if outline else None

    def _outline(self, faces: Array, marks: Array | None) -> Outline | None:
        found = Wall.on_faces(self, faces, _SAMPLES, marks)
        return Samples(found.point, self.body) if len(found.weight) else None

    def width(self, faces: Array, marks: Array | None = None) -> float:
        """Return about how wide the narrowest of some faces is; infinite if none is found."""
        widths = [np.inf]
        for face in np.flatnonzero(faces) if self.body.dim > 1 else ():
            own = np.arange(len(faces)) == face
            widths.append(
                self.remember(("width", *_key(own, marks)), partial(self._width, own, marks))
            )
        return min(widths)

    def _width(self, face: Array, marks: Array | None) -> float:
        found = self.on_faces(face, _FEW_LINES, marks)
        length = float(np.ptp(found.point, axis=0).max()) if len(found.weight) else 0
        return found.total / length ** (self.body.dim - 2) if length else np.inf

    def survey(self, zone: int | None = None) -> Survey:
        """Return how thick and how bent a zone is. Its samples on interfaces have the face −1."""
        zone = zone if self.partition.shapes else None
        return self.remember(
            ("survey", zone), lambda: survey(self.piece(zone), *self._around(zone))
        )

    def _around(self, zone: int | None) -> tuple[Closest, Closest]:
        """Return even samples of what encloses a zone, and these with more of its small parts."""
        found = many_wall_points(self.piece(zone), _SAMPLES, np.empty((0, self.body.dim)))
        if zone is not None:
            is_outer = self.partition.beyond(found.point, found.normal) == OUTSIDE
            found.face[~is_outer] = OUTSIDE
            found.face[is_outer] = self.body.nearest(np.asfortranarray(found.point[is_outer])).face
        return found, found

    @cached_property
    def touches(self) -> Array:
        """Which pairs of zones have an interface, of shape (zones, zones)."""
        touches = np.zeros((len(self.partition.pieces), len(self.partition.pieces) + 1), bool)
        for zone, beyond in self._neighbours():
            touches[zone, beyond] = True
        pairs = touches[:, :-1] & ~np.eye(len(touches), dtype=bool)
        return np.asarray(pairs | pairs.T)

    @cached_property
    def interface_boxes(self) -> Array:
        """The corners of a box around the interface of each two zones: (2, zones, zones, d)."""
        shape = 2, *self.touches.shape, self.body.dim
        return np.broadcast_to(np.reshape([-np.inf, np.inf], (2, 1, 1, 1)), shape)

    def to_interfaces(self, zone: int) -> Distance:
        """Return a bound on the distance to the interfaces of a zone, from outside it."""
        return self.piece(zone).bound

    def _neighbours(self) -> list[tuple[Array | int, Array]]:
        walls = {zone: self.survey(zone).wall for zone in self.zones}
        return [(zone, self.partition.beyond(*wall[:2])) for zone, wall in walls.items()]

    def for_grid(self, planes: Sequence[Array]) -> Sides:
        """Return points all over, for the integrals of what is smooth between some planes."""
        faces = np.arange(len(self.body.faces))
        # A small tag needs lines of its own.
        named = np.isin(self.body.faces, list(self.body.given_names)) & self.body.tagged
        masks = [~named, *(faces == face for face in faces[named])]
        wall = Quadrature.join([self.on_faces(mask, _SAMPLES) for mask in masks if mask.any()])
        zone = self.partition.zone_at(wall.point - 2 * self.partition.hop * wall.normal)
        parts = [Sides(wall, zone, np.full(len(zone), OUTSIDE))]
        for own in self.zones[1:]:
            piece = self.piece(own)
            found = Wall(Partition(piece)).on_faces(np.ones(len(piece.faces), bool), _SAMPLES)
            beyond = self.partition.beyond(found.point, found.normal)
            some = np.flatnonzero((beyond != OUTSIDE) & (beyond < own))
            parts.append(Sides(found.take(some), np.full(len(some), own), beyond[some]))
        points, zones, beyonds = zip(*parts, strict=True)
        return Sides(Quadrature.join(points), np.concatenate(zones), np.concatenate(beyonds))


def _key(faces: Array, marks: Array | None) -> tuple[Hashable, ...]:
    return faces.tobytes(), None if marks is None else marks.tobytes()


def _settle(sample: Callable[[int], Quadrature]) -> Size:
    lines = _FIRST_LINES
    while True:
        replicas = sample(lines).by_replica()
        error = float(standard_error(replicas) / (replicas.mean() + TINY))
        if error <= PRECISION or lines >= _MOST_LINES:
            return Size(float(replicas.mean()), error)
        lines *= _MORE_LINES
