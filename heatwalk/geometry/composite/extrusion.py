"""A plane shape that is drawn out along z."""

import math
from functools import cached_property

import numpy as np

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.composite.overlap import Overlap, Part
from heatwalk.geometry.composite.wrapper import Wrapper
from heatwalk.geometry.contract import Closest, Geometry, Sizes
from heatwalk.geometry.convex import corner_distance
from heatwalk.geometry.facets.sheets import Sheet, plane_sheet, strips
from heatwalk.geometry.rays import Crossing, Distance, through_box
from heatwalk.geometry.span import Span
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, norm, pick, scattered


class Extrusion(Wrapper):
    """A 2-D shape drawn from z = 0 up to a height."""

    def __init__(self, base: Geometry, height: float) -> None:
        faces = tuple(dict.fromkeys([*base.faces, "zmin", "zmax"]))
        boxes = ((np.append(lo, 0), np.append(hi, height)) for lo, hi in base.span)
        super().__init__(base, Span(*boxes), faces)
        self._height = height
        self._ends = np.array([faces.index("zmin"), faces.index("zmax")])

    def _slab(self, x: Array) -> Array:
        slab: Array = np.maximum(-x[:, 2], x[:, 2] - self._height)
        return slab

    def lift(self, distance: Distance) -> Distance:
        return lambda x: corner_distance(distance(x[:, :2]), self._slab(x))

    @cached_property
    def bodies(self) -> dict[str, Geometry]:
        return {name: Extrusion(body, self._height) for name, body in self.base.bodies.items()}

    def approach(self, velocity: Array) -> Array:
        return Geometry.approach(self, velocity)

    def stretched(self, shape: Array) -> Distance:
        sides, along = self.base.stretched(shape[:2, :2]), math.sqrt(shape[2, 2])
        return lambda x: np.maximum(sides(x[:, :2]), self._slab(x) / along)

    def nearest(self, x: Array) -> Closest:
        flat = self.base.nearest(x[:, :2])
        inside = self.base.bound(x[:, :2]) < 0
        side = np.where(inside, -1, 1) * norm(x[:, :2] - flat.point) > self._slab(x)
        top = x[:, 2] > self._height / 2
        point, normal = np.empty(x.shape, order="F"), np.empty(x.shape, order="F")
        point[:, :2] = np.where((inside & ~side)[:, None], x[:, :2], flat.point)
        point[:, 2] = np.where(side, np.clip(x[:, 2], 0, self._height), top * self._height)
        normal[:, :2], normal[:, 2] = flat.normal * side[:, None], (2.0 * top - 1) * ~side
        return Closest(point, normal, np.where(side, flat.face, self._ends[top.astype(np.intp)]))

    @property
    def detail(self) -> float:
        return min(self.base.detail, self._height)

    @cached_property
    def surfaces(self) -> Surfaces:
        point, axis, radius, side = self.base.surfaces
        # Circles become cylinders along z.
        axis = np.column_stack([axis, ~axis.any(axis=1)])
        walls = Surfaces(np.column_stack([point, np.zeros(len(point))]), axis, radius, side)
        up = np.array([0.0, 0.0, 1.0])
        ends = Surfaces.planes(np.outer([0, self._height], up), np.outer([-1, 1], up))
        return Surfaces.join([walls, ends])

    @cached_property
    def seams(self) -> Array:
        return np.concatenate([self.base.seams, [False, False]])

    def _with_ends(self, sides: Distance, ends: Array) -> Distance:
        def distance(x: Array) -> Array:
            result: Array = np.maximum(sides(x[:, :2]), self._slab(x))
            for z in np.array([0, self._height])[ends]:
                end = np.maximum(np.abs(x[:, 2] - z), self.base.bound(x[:, :2]))
                np.minimum(result, end, out=result)
            return result

        return distance

    def distance_to_patches(self, patches: Array) -> Distance:
        return self._with_ends(self.base.distance_to_patches(patches[:-2]), patches[-2:])

    def distance_to_faces(self, faces: Array) -> Distance | None:
        sides = self.base.distance_to_faces(faces[: len(self.base.faces)])
        return sides and self._with_ends(sides, faces[self._ends])

    @cached_property
    def block(self) -> Block | None:
        if (flat := self.base.block) is None:
            return None
        axes = None if flat.axes is None else np.pad(flat.axes, (0, 1)) + np.diag([0, 0, 1])
        center, half = (np.append(each, self._height / 2) for each in (flat.center, flat.half))
        patch = np.vstack([flat.patch, self.base.patch_count + np.arange(2)])
        return Block(center, half, np.append(flat.is_round, False), patch, axes)

    @property
    def sizes(self) -> Sizes | None:
        return Sizes(*self.block.sizes()) if self.block else None

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        if self.base.sheets is None:
            return None
        sheets = []
        for sheet in self.base.sheets:
            low, high = (np.insert(sheet.points, 2, z, axis=-1) for z in (0, self._height))
            points = strips(low, high) if math.isinf(sheet.radius) else np.r_[low, high]
            sheets.append(sheet._replace(points=points))
        return sheets + [plane_sheet(corner, np.eye(3)[2], self.box) for corner in self.box]

    def boxes_around(self, faces: Array) -> Array:
        sides = self.base.boxes_around(faces[: len(self.base.faces)])
        sides = np.concatenate([sides, np.tile([[0], [self._height]], (len(sides), 1, 1))], axis=2)
        return np.vstack([sides, Geometry.boxes_around(self, faces[self._ends])])

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        is_side = np.ptp(points[..., 2], axis=1) > self.probe_length
        return np.asarray(is_side & self.base.may_hold_rim(points[..., :2], is_round))

    @cached_property
    def _overlap(self) -> Overlap:
        slab, patches = np.full((2, 1, 1), self._height / 2), self.base.patch_count
        parts = [
            Part(self._cross_sides, True, 0),
            Part(lambda x, jump: through_box(slab, x[:, 2:], jump[:, 2:]), True, patches),
        ]
        return Overlap(parts, np.full((2, 2, 3), np.inf) * [[[-1]], [[1]]], self.clearance)

    def _cross_sides(self, x: Array, jump: Array) -> Crossing:
        # A ray along z has no direction in the plane, by which the base could tell its side.
        is_upright = ~jump[:, :2].any(axis=1, keepdims=True)
        return self.base.cross(x[:, :2], jump[:, :2] + is_upright * self.roundoff * scattered(1, 2))

    def cross(self, x: Array, jump: Array) -> Crossing:
        return self._overlap(x, jump)

    @cached_property
    def patch_faces(self) -> Array | None:
        sides = self.base.patch_faces
        return None if sides is None else np.concatenate([sides, self._ends])

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        end = patch - self.base.patch_count
        normal, face = np.zeros(point.shape, order="F"), self._ends.take(end, mode="clip")
        normal[:, 2] = (2 * end - 1) * (end >= 0)
        if len(side := np.flatnonzero(end < 0)):
            normal[side, :2], face[side] = self.base.touch(pick(point, side)[:, :2], patch[side])
        return normal, face

    def smooth_with(self, patch: int) -> Array:
        if patch < self.base.patch_count:
            return np.concatenate([self.base.smooth_with(patch), [False, False]])
        return Geometry.smooth_with(self, patch)

    def without_patches(self, patches: Array) -> Distance:
        sides = self.base.without_patches(patches[:-2])

        def distance(x: Array) -> Array:
            result = sides(x[:, :2])
            for gone, beyond in zip(patches[-2:], (-x[:, 2], x[:, 2] - self._height), strict=True):
                result = np.maximum(result, np.copysign(np.inf, beyond) if gone else beyond)
            return result

        return distance
