"""Unions, intersections and differences."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatwalk._checks import Array, Frozen, dot, norm, pick, unit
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
from heatwalk.domains.grid import Envelope
from heatwalk.domains.project import is_wall, probe_length, project
from heatwalk.domains.rays import Crossing, Overlap, Part
from heatwalk.domains.sampling import find_inside, is_buried_by_wall
from heatwalk.domains.seams import Bridge, find_seams
from heatwalk.domains.surfaces import Surfaces, scattered

# In probe lengths: a ray steps over a gap this wide, even at a slant, as the parts touch there.
_HOP = 4


def _times(sign: float, distance: Distance) -> Distance:
    return distance if sign > 0 else lambda x: -distance(x)


def combine(left: Domain, operator: str, right: Domain) -> Domain:
    """Return `left | right`, `left & right` or `left - right`."""
    check_domain(left)
    check_domain(right, f"the right side of {operator}")
    if left.dim != right.dim:
        raise ValueError(f"cannot combine shapes of dimension {left.dim} and {right.dim}")
    outer = -1.0 if operator == "|" else 1.0
    right_sign = 1.0 if operator == "&" else -1.0
    parts: list[Domain] = []
    signs: list[float] = []
    for shape, sign in ((left, outer), (right, right_sign)):
        # A long chain becomes one flat list, which a grid can then prune.
        if isinstance(shape, Combination) and shape._outer == sign:
            parts += shape._parts
            signs += shape._signs
        else:
            parts.append(shape)
            signs.append(sign)
    lo, hi = left._lo_hi
    if operator == "|":
        lo, hi = np.minimum(lo, right._lo_hi[0]), np.maximum(hi, right._lo_hi[1])
    elif operator == "&":
        lo, hi = np.maximum(lo, right._lo_hi[0]), np.minimum(hi, right._lo_hi[1])
        if not (lo < hi).all():
            raise ValueError("the shape is empty: the two sides of & do not overlap")
    whole = Combination(parts, signs, outer, (lo, hi))
    witness = left._witness
    if operator != "|" and not right_sign * right._bound(witness)[0] < -probe_length(whole):
        witness = find_inside(whole, lambda x: Envelope.largest(whole._signed, x)[0])
    whole._set(_witness=witness)
    return whole


class Combination(Frozen, Domain):
    """The shape whose distance is `outer * max(sign * part.distance)`.

    An intersection has all signs +1, a union all -1, and a part that is cut away has -1.
    """

    _parts: tuple[Domain, ...]
    _signs: tuple[float, ...]
    _outer: float

    def __init__(
        self,
        parts: Sequence[Domain],
        signs: Sequence[float],
        outer: float,
        bounds: tuple[Array, Array],
    ) -> None:
        self._set(
            dim=parts[0].dim,
            bounds=corners(bounds, None),
            faces=tuple(dict.fromkeys(face for part in parts for face in part.faces)),
            _parts=tuple(parts),
            _signs=tuple(signs),
            _outer=outer,
        )

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return a bound on the signed distance, shape (...), of points of shape (..., d)."""
        plain = self._outer * self._envelope(x)
        return self._bridge(x, plain) if self._bridge else plain

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return near wall points, with normals and faces; see `Domain.closest`."""
        result, lost = self._follow_parts(x)
        if len(lost):
            point, normal = project(self, pick(x, lost))
            result.point[lost], result.normal[lost] = point, normal
            result.face[lost] = self._deciding(point)[1].face
            # On the rim of a seam a part may name its hidden face, so ask from close by.
            for shift in 5 * probe_length(self) * scattered(12, self.dim):
                nearby = result.point[lost] + 3 * probe_length(self) * result.normal[lost] + shift
                answer, unsure = self._follow_parts(nearby, rounds=1)
                good = norm(answer.point - nearby) < 20 * probe_length(self)
                good[unsure] = False
                result.normal[lost[good]] = answer.normal[good]
                result.face[lost[good]] = answer.face[good]
                if len(lost := lost[~good]) == 0:
                    break
        return result

    def _deciding(self, x: Array) -> tuple[Array, Closest]:
        """Return the plain distance, and the nearest point of the part that decides it."""
        x = np.asfortranarray(x)
        value, which = self._envelope.evaluate(self._signed, x, which=True)
        result = Closest(np.empty_like(x), np.empty_like(x), np.empty(len(x), np.intp))
        for i in np.flatnonzero(np.bincount(which)):
            index = np.flatnonzero(which == i)
            point, normal, face = self._parts[i]._nearest(pick(x, index))
            result.point[index] = point
            result.normal[index] = normal * (self._outer * self._signs[i])
            result.face[index] = self._face_maps[i][face]
        return self._outer * value, result

    def _follow_parts(self, x: Array, rounds: int = 8) -> tuple[Closest, Array]:
        """Project on one part after another; return the answers, and the indices without one."""
        start, result = self._deciding(x)
        index = np.flatnonzero(~self._holds(result.point, result.normal))
        point, last = result.point[index], result.normal[index]
        for _ in range(rounds - 1):
            if len(index) == 0:
                break
            following = self._deciding(point)[1]
            gap = x[index] - following.point
            outward = unit(gap * np.sign(start[index])[:, None] + self._roundoff * following.normal)
            done = self._holds(following.point, outward)
            for whole, part in zip(result, following, strict=True):
                whole[index[done]] = part[done]
            # Stay in the last plane on the way to the new one: that finds an edge in one move.
            along = following.normal - dot(following.normal, last)[:, None] * last
            square = dot(along, along)
            move = dot(following.point - point, following.normal) / np.maximum(square, 0.01)
            point = np.where(square[:, None] > 0.01, point + move[:, None] * along, following.point)
            index, point, last = index[~done], point[~done], following.normal[~done]
        return result, index

    def _holds(self, point: Array, outward: Array) -> Array:
        point = np.asfortranarray(point)
        slack = probe_length(self) * 1e-4 + 4 * self._roundoff
        holds: Array = np.abs(self._envelope(point)) <= slack
        return holds & is_wall(self, point, outward) if self._may_touch else holds

    @cached_property
    def _may_touch(self) -> bool:
        """Whether the plain distance may be zero where there is no wall."""
        return bool(self._seams.any() or np.isnan(self._surfaces.radius).any())

    @cached_property
    def _signed(self) -> list[Distance]:
        return [_times(s, part._bound) for s, part in zip(self._signs, self._parts, strict=True)]

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self._signed, self._lo_hi)

    @cached_property
    def _bridge(self) -> Bridge | None:
        return Bridge(self) if self._seams.any() else None

    @cached_property
    def _face_maps(self) -> list[Array]:
        number = {face: i for i, face in enumerate(self.faces)}
        return [np.array([number[face] for face in part.faces]) for part in self._parts]

    @cached_property
    def _detail(self) -> float:
        return min(part._detail for part in self._parts)

    @property
    def _cost(self) -> float:
        costs = sorted(part._cost for part in self._parts)
        return sum(costs[-6:]) * (4 if self._bridge else 1)

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces.join(
            part._surfaces._replace(side=part._surfaces.side * (sign * self._outer))
            for sign, part in zip(self._signs, self._parts, strict=True)
        )

    @cached_property
    def _seams(self) -> Array:
        return np.concatenate(find_seams(self, self._parts, self._signs))

    def _split(self, patches: Array) -> list[Array]:
        return np.split(patches, np.cumsum([len(p._surfaces.side) for p in self._parts])[:-1])

    def _without(self, patches: Array) -> Distance:
        if not patches.any():
            return self._bound
        signed = [
            _times(sign, part._without(mask))
            for sign, part, mask in zip(self._signs, self._parts, self._split(patches), strict=True)
        ]
        return lambda x: self._outer * self._envelope.evaluate(signed, x)[0]

    def _least(self, distances: Sequence[Distance]) -> Distance:
        negated = [_times(-1, distance) for distance in distances]
        return _times(-1, Envelope(negated, self._lo_hi)) if negated else nowhere

    def _distance_to(self, patches: Array) -> Distance:
        masks = zip(self._parts, self._split(patches), strict=True)
        return self._least([part._distance_to(mask) for part, mask in masks if mask.any()])

    def _holders(self, faces: Array) -> list[tuple[Domain, Array]]:
        """Return the parts that have some of these faces, each with the mask of its own."""
        masks = zip(self._parts, (faces[mapping] for mapping in self._face_maps), strict=True)
        return [(part, mask) for part, mask in masks if mask.any()]

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        distances = []
        for part, mask in self._holders(faces):
            distance = part._distance_to_faces(mask)
            # A part knows only its whole faces. Where a union has swallowed one right up to
            # another wall, walkers would crawl into that corner.
            if distance is None or (self._outer < 0 and is_buried_by_wall(self, part, mask)):
                return None
            distances.append(distance)
        return self._least(distances)

    def _may_hold(self, faces: Array) -> CellTest:
        tests = [(part, part._may_hold(mask)) for part, mask in self._holders(faces)]

        def may_hold(cells: Cells) -> Array:
            held = np.zeros(len(cells.center), bool)
            for part, test in tests:
                if len(near := np.flatnonzero(np.abs(part._bound(cells.center)) <= cells.radius)):
                    held[near] |= test(cells.take(near))
            return held

        return may_hold

    @property
    def _tagged(self) -> bool:
        return any(part._tagged for part in self._parts)

    @property
    def _given_names(self) -> frozenset[str]:
        return frozenset().union(*(part._given_names for part in self._parts))

    @cached_property
    def _clearance(self) -> float:
        return max(4 * self._roundoff, *(part._clearance for part in self._parts))

    @property
    def _ray_cost(self) -> float:
        return 4 + sum(sorted(part._ray_cost for part in self._parts)[-3:])

    def _rough(self, slack: float) -> Distance:
        rough = [_times(s, p._rough(slack)) for s, p in zip(self._signs, self._parts, strict=True)]
        return _times(self._outer, lambda x: self._envelope.evaluate(rough, x)[0])

    @cached_property
    def _first_patches(self) -> Array:
        counts = [len(part._surfaces.side) for part in self._parts]
        return np.asarray(np.cumsum(counts) - counts)

    @cached_property
    def _overlap(self) -> Overlap:
        parts = [
            Part(part._cross, sign > 0, first, part._frame)
            for part, sign, first in zip(self._parts, self._signs, self._first_patches, strict=True)
        ]
        boxes = np.array([part._lo_hi for part in self._parts]).swapaxes(0, 1)
        boxes[:, np.greater(self._signs, 0)] = [[[-np.inf]], [[np.inf]]]
        return Overlap(parts, boxes, max(_HOP * probe_length(self), 2 * self._clearance))

    def _cross(self, x: Array, jump: Array) -> Crossing:
        crossing = self._overlap(x, jump)
        return crossing if self._outer > 0 else crossing._replace(inside=~crossing.inside)

    @cached_property
    def _patch_faces(self) -> Array | None:
        tables = [part._patch_faces for part in self._parts]
        if any(table is None for table in tables):
            return None
        return np.concatenate([m[table] for m, table in zip(self._face_maps, tables, strict=True)])

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = np.empty(point.shape, order="F"), np.empty(len(point), np.intp)
        which = np.searchsorted(self._first_patches, patch, "right") - 1
        for i in np.flatnonzero(np.bincount(which)):
            index = np.flatnonzero(which == i)
            own = self._parts[i]._touch(pick(point, index), patch[index] - self._first_patches[i])
            normal[index] = own[0] * (self._outer * self._signs[i])
            face[index] = self._face_maps[i][own[1]]
        return normal, face
