"""Unions, intersections and differences."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.composite.envelope import MOST_ASKED, Envelope
from heatwalk.geometry.composite.following import PartFollower
from heatwalk.geometry.composite.overlap import Overlap, Part
from heatwalk.geometry.composite.seams import Bridge, find_seams
from heatwalk.geometry.contract import Closest, Geometry, negated, nowhere
from heatwalk.geometry.facets.resolve import facets_of
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.sheets import Sheet
from heatwalk.geometry.index import Listed, boxes_within
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.sampling import EmptyShape, find_inside, witness
from heatwalk.geometry.span import Span
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, by_label, pick, scattered

# In probe lengths: a ray steps over a gap this wide, even at a slant, as the parts touch there.
_HOP = 4
_SAME_AREA = 1e-9
# Speed only: the cost of seeing through seams, and of a ray beyond that of its dearest parts.
_SEAM_COST, _RAY_COST, _PARTS_PER_RAY = 4, 4, 3


def combine(left: Geometry, operator: str, right: Geometry) -> Geometry:
    """Return `left | right`, `left & right` or `left - right`."""
    if left.dim != right.dim:
        raise ValueError(f"cannot combine shapes of dimension {left.dim} and {right.dim}")
    if not right.faces and operator == "-":
        raise EmptyShape("the shape is empty: all of space is cut away")
    if operator != "-" and not (left.faces and right.faces):  # One is all of space.
        return left if bool(left.faces) == (operator == "&") else right
    outer = -1.0 if operator == "|" else 1.0
    right_sign = 1.0 if operator == "&" else -1.0
    parts: list[Geometry] = []
    signs: list[float] = []
    for shape, sign in ((left, outer), (right, right_sign)):
        # A long chain becomes one flat list, which a grid can then prune.
        if isinstance(shape, Combination) and shape._outer == sign:
            parts += shape._parts
            signs += shape._signs
        elif shape.faces:
            parts.append(shape)
            signs.append(sign)
    (lo, hi), other = left.span.bounds, right.span.bounds
    if operator == "|":
        lo, hi = np.minimum(lo, other[0]), np.maximum(hi, other[1])
    elif operator == "&":
        lo, hi = np.maximum(lo, other[0]), np.minimum(hi, other[1])
        if not (lo < hi).all():
            raise EmptyShape("the shape is empty: the two sides of & do not overlap")
    span = Span((lo, hi), left.span.core)
    span = span if span.is_bounded else span.holding([right.span.core])
    whole = Combination(parts, signs, outer, span)
    inner = witness(left)
    if operator != "|" and not right_sign * right.bound(inner)[0] < -whole.probe_length:
        inner = find_inside(whole, whole._envelope)
    witness(whole, lambda: inner)
    return whole


class Combination(Geometry):
    """The shape whose distance is `outer * max(sign * part.distance)`.

    An intersection has all signs +1, a union all -1, and a part that is cut away has -1.
    """

    def __init__(
        self,
        parts: Sequence[Geometry],
        signs: Sequence[float],
        outer: float,
        span: Span,
    ) -> None:
        faces = dict.fromkeys(face for part in parts for face in part.faces)
        super().__init__(span, tuple(faces))
        self.made_of(parts)
        self._parts, self._signs, self._outer = tuple(parts), tuple(signs), outer

    def distance(self, x: Array) -> Array:
        plain = self._plain(x)
        if self._nearby:
            return self._across_seams(self._nearby, x, plain)
        return self._bridge(x, plain) if self._bridge else plain

    def _plain(self, x: Array) -> Array:
        """Return the bound that the parts give. It is zero where they touch, wall or not."""
        plain = self._envelope(x)
        return plain if self._outer > 0 else np.negative(plain, out=plain)

    def _across_seams(self, nearby: Nearby, x: Array, plain: Array) -> Array:
        clear, side = nearby.distance(x), plain.copy()
        clear *= clear > self.tolerance
        # On a seam the parts cannot tell the side. Any other point of the clear ball will do.
        if len(doubt := np.flatnonzero(np.abs(plain) < np.minimum(clear, self.probe_length))):
            aside = pick(x, doubt) + np.outer(clear[doubt] / 2, scattered(1, self.dim))
            side[doubt] = self._plain(np.asfortranarray(aside))
        return np.asarray(np.copysign(np.maximum(np.abs(plain), clear), side))

    def nearest(self, x: Array) -> Closest:
        if self._nearby is None or len(x) == 0:
            return self._by_parts.nearest(x)
        if self._nearby.sag == 0:
            return self._nearest_by_facets(self._nearby, x)
        # Facets only stand for a round wall, so a part's own nearest point is the better one.
        result = self._deciding(x)[1]
        astray = self._by_parts.is_off(result.point) | (
            self._nearby.distance(result.point) > self.touching
        )
        if len(index := np.flatnonzero(astray)):
            result.put(index, self._nearest_by_facets(self._nearby, pick(x, index)))
            if len(index := index[self._by_parts.is_off(pick(result.point, index))]):
                result.put(index, self._by_parts.nearest(pick(result.point, index)))
        return result

    def _nearest_by_facets(self, nearby: Nearby, x: Array) -> Closest:
        point, facet = nearby.nearest(x)
        found = nearby.facets.take(facet)
        point, normal, _ = found.shadows(point)
        point, normal = np.asfortranarray(point), np.asfortranarray(normal)
        return Closest(
            point, normal, self.touch(point, found.patch)[1] if self.tagged else found.face
        )

    def _deciding(self, x: Array) -> tuple[Array, Closest]:
        """Return the plain distance, and the nearest point of the part that decides it."""
        x = np.asfortranarray(x)
        value, which = self._envelope.which(x)
        result = Closest(np.empty_like(x), np.empty_like(x), np.empty(len(x), np.intp))
        for i, index in by_label(which):
            point, normal, face = self._parts[i].nearest(pick(x, index))
            result.point[index] = point
            result.normal[index] = normal * (self._outer * self._signs[i])
            result.face[index] = self._face_maps[i][face]
        return self._outer * value, result

    @cached_property
    def _by_parts(self) -> PartFollower:
        return PartFollower(self, self._envelope, self._deciding, may_touch=self._may_touch)

    @cached_property
    def _may_touch(self) -> bool:
        """Whether the plain distance may be zero where there is no wall."""
        return bool(self.seams.any() or np.isnan(self.surfaces.radius).any())

    @cached_property
    def _envelope(self) -> Envelope:
        bounds, blocks = zip(*((part.bound, part.block) for part in self._parts), strict=True)
        is_endless = [not part.span.is_bounded for part in self._parts]
        return Envelope(bounds, self._signs, self.box, blocks, is_endless)

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        if any(part.sheets is None for part in self._parts):
            return None
        return [sheet for part in self._parts for sheet in part.sheets or ()]

    @cached_property
    def _nearby(self) -> Nearby | None:
        """The resolved wall, if parts touch. Otherwise their own distances will do."""
        if self.seams.any() and self.sheets:
            return Nearby(facets_of(self), self.box, self.finder)
        return None

    @cached_property
    def _bridge(self) -> Bridge | None:
        return Bridge(self) if self.seams.any() else None

    @cached_property
    def _face_maps(self) -> list[Array]:
        number = {face: i for i, face in enumerate(self.faces)}
        return [np.array([number[face] for face in part.faces]) for part in self._parts]

    @cached_property
    def detail(self) -> float:
        return min(part.detail for part in self._parts)

    @property
    def cost(self) -> float:
        costs = sorted(part.cost for part in self._parts)
        return sum(costs[-MOST_ASKED:]) * (_SEAM_COST if self.seams.any() else 1)

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces.join(
            part.surfaces._replace(side=part.surfaces.side * (sign * self._outer))
            for sign, part in zip(self._signs, self._parts, strict=True)
        )

    @cached_property
    def seams(self) -> Array:
        return np.concatenate(find_seams(self, self._parts, self._signs))

    @cached_property
    def bodies(self) -> dict[str, Geometry]:
        kept = (
            part for part, sign in zip(self._parts, self._signs, strict=True) if sign == self._outer
        )
        return {name: body for part in kept for name, body in part.bodies.items()}

    @cached_property
    def sags(self) -> Array:
        return np.concatenate([part.sags for part in self._parts])

    def with_depths(self, depth: Array) -> Geometry | None:
        each = zip(self._parts, self._signs, self._split(depth), strict=True)
        parts = [part.pushed(own * sign * self._outer) for part, sign, own in each]
        if not all(parts):
            return None
        box = self.box[0] - depth.max(), self.box[1] + depth.max()
        return Combination(
            [part for part in parts if part], self._signs, self._outer, Span(box, box)
        )

    def _split(self, patches: Array) -> list[Array]:
        return np.split(patches, self._first_patches[1:])

    def without_patches(self, patches: Array) -> Distance:
        if not patches.any():
            return self.bound
        masks = zip(self._parts, self._split(patches), strict=True)
        distances = [part.without_patches(mask) for part, mask in masks]
        own = Envelope(distances, self._signs, self.box, None, self._has_endless_part)
        return own if self._outer > 0 else negated(own)

    def _least(
        self, distances: Sequence[Distance], blocks: Sequence[Block | None] = ()
    ) -> Distance:
        if not distances:
            return nowhere
        return negated(
            Envelope(distances, [-1] * len(distances), self.box, blocks, self._has_endless_part)
        )

    @property
    def _has_endless_part(self) -> bool:
        return not all(part.span.is_bounded for part in self._parts)

    def distance_to_patches(self, patches: Array) -> Distance:
        masks = zip(self._parts, self._split(patches), strict=True)
        return self._least([part.distance_to_patches(mask) for part, mask in masks if mask.any()])

    def _masks(self, faces: Array) -> list[Array]:
        return [faces[mapping] for mapping in self._face_maps]

    def distance_to_faces(self, faces: Array) -> Distance | None:
        if self._outer < 0 and (faces.all() or not self._leaves_whole(faces)):
            # A union may swallow a face right up to another wall.
            return Geometry.distance_to_faces(self, faces)
        distances, blocks = [], []
        for part, sign, mask in zip(self._parts, self._signs, self._masks(faces), strict=True):
            if not mask.any():
                continue
            if (distance := part.distance_to_faces(mask)) is None:
                return None
            distances.append(distance)
            blocks.append(part.block if sign < 0 and mask.all() else None)
        return self._least(distances, blocks)

    def _leaves_whole(self, faces: Array) -> bool:
        """Tell whether some faces have all the area that they had on their parts."""

        def area(shape: Geometry, mask: Array) -> float:
            facets = facets_of(shape)
            return float(facets.take(mask[facets.face]).areas().sum())

        masks = zip(self._parts, self._masks(faces), strict=True)
        own = (area(part, mask) for part, mask in masks if mask.any())
        return bool(self.sheets) and math.isclose(area(self, faces), sum(own), rel_tol=_SAME_AREA)

    def boxes_around(self, faces: Array) -> Array:
        masks = zip(self._parts, self._masks(faces), strict=True)
        boxes = np.concatenate([part.boxes_around(mask) for part, mask in masks])
        return boxes_within(boxes, self.span.bounds)

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        held = np.zeros(len(points), bool)
        for part in (part for part in self._parts if part.tagged):
            near = np.flatnonzero(np.abs(part.bound(points[:, -1].copy("F"))) < self.tolerance)
            held[near] |= part.may_hold_rim(points[near], is_round[near])
        return held

    @cached_property
    def tagged(self) -> bool:
        return any(part.tagged for part in self._parts)

    @property
    def given_names(self) -> frozenset[str]:
        return frozenset().union(*(part.given_names for part in self._parts))

    def own_clearance(self) -> float:
        return max(part.clearance_as_part for part in self._parts)

    @property
    def ray_cost(self) -> float:
        return _RAY_COST + sum(sorted(part.ray_cost for part in self._parts)[-_PARTS_PER_RAY:])

    def stretched(self, shape: Array) -> Distance:
        distances = [part.stretched(shape) for part in self._parts]

        def distance(x: Array) -> Array:
            by_parts = self._outer * self._envelope(x, distances)
            if not self.seams.any():
                return by_parts
            whole = self.bound(x)
            return np.where(np.abs(by_parts) > np.abs(whole), by_parts, whole)

        return distance

    def rough(self, slack: float) -> Distance:
        rough = partial(self._envelope, distances=[part.rough(slack) for part in self._parts])
        return rough if self._outer > 0 else negated(rough)

    def gaps(self, x: Array, distances: Sequence[Distance]) -> tuple[Listed, Array]:
        """For a union, return the parts that matter to some points, and their `distances`."""
        return self._envelope.gaps(x, distances)

    @cached_property
    def _first_patches(self) -> Array:
        counts = [part.patch_count for part in self._parts]
        return np.asarray(np.cumsum(counts) - counts)

    @cached_property
    def _overlap(self) -> Overlap:
        parts = [
            Part(part.cross, sign > 0, first, part.block)
            for part, sign, first in zip(self._parts, self._signs, self._first_patches, strict=True)
        ]
        boxes = np.array([part.span.bounds for part in self._parts]).swapaxes(0, 1)
        boxes[:, np.greater(self._signs, 0)] = [[[-np.inf]], [[np.inf]]]
        return Overlap(parts, boxes, max(_HOP * self.probe_length, 2 * self.clearance))

    def cross_any_part(self, x: Array, jump: Array) -> tuple[Array, Array]:
        """Return the shares at which rays first cross a part, wall or not, and the patches."""
        return self._overlap.first_of_any(x, jump)

    def cross(self, x: Array, jump: Array) -> Crossing:
        crossing = self._overlap(x, jump)
        return crossing if self._outer > 0 else crossing._replace(inside=~crossing.inside)

    @cached_property
    def patch_faces(self) -> Array | None:
        tables = [part.patch_faces for part in self._parts]
        if any(table is None for table in tables):
            return None
        return np.concatenate([m[table] for m, table in zip(self._face_maps, tables, strict=True)])

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = np.empty(point.shape, order="F"), np.empty(len(point), np.intp)
        which = np.searchsorted(self._first_patches, patch, "right") - 1
        for i, index in by_label(which):
            own = self._parts[i].touch(pick(point, index), patch[index] - self._first_patches[i])
            normal[index] = own[0] * (self._outer * self._signs[i])
            face[index] = self._face_maps[i][own[1]]
        return normal, face
