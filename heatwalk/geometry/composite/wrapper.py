"""The base of the geometries that are made from one other."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.contract import Closest, Geometry, Sizes
from heatwalk.geometry.facets.sheets import Sheet
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.span import Corners
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array


class Wrapper(Geometry):
    """Hands every question to its `base`. A subclass changes the answers that differ."""

    def __init__(self, base: Geometry, box: Any = None, faces: Sequence[str] | None = None) -> None:
        super().__init__(base.span if box is None else box, faces or base.faces)
        self.base = base
        self.made_of([base])

    def lift(self, distance: Distance) -> Distance:
        """Turn a distance in the base's coordinates into one in ours."""
        return distance

    def distance(self, x: Array) -> Array:
        return self.lift(self.base.distance)(x)

    def nearest(self, x: Array) -> Closest:
        return self.base.nearest(x)

    def bound(self, x: Array) -> Array:
        return self.lift(self.base.bound)(x)

    @property
    def detail(self) -> float:
        return self.base.detail

    @property
    def cost(self) -> float:
        return self.base.cost

    @cached_property
    def surfaces(self) -> Surfaces:
        return self.base.surfaces

    @cached_property
    def bodies(self) -> dict[str, Geometry]:
        return self.base.bodies

    @cached_property
    def seams(self) -> Array:
        return self.base.seams

    def distance_to_patches(self, patches: Array) -> Distance:
        return self.lift(self.base.distance_to_patches(patches))

    def without_patches(self, patches: Array) -> Distance:
        return self.lift(self.base.without_patches(patches))

    def own_clearance(self) -> float:
        return self.base.clearance_as_part

    @property
    def ray_cost(self) -> float:
        return self.base.ray_cost

    def contains(self, x: Array) -> Array:
        return self.lift(lambda y: np.where(self.base.contains(y), -1.0, 1.0))(x) < 0

    def stretched(self, shape: Array) -> Distance:
        return self.base.stretched(shape)

    def approach(self, velocity: Array) -> Array:
        return self.base.approach(velocity)

    def rough(self, slack: float) -> Distance:
        return self.lift(self.base.rough(slack))

    def cross(self, x: Array, jump: Array) -> Crossing:
        return self.base.cross(x, jump)

    @cached_property
    def patch_faces(self) -> Array | None:
        return self.base.patch_faces

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        return self.base.touch(point, patch)

    def smooth_with(self, patch: int) -> Array:
        return self.base.smooth_with(patch)

    @property
    def whole_patches(self) -> bool:
        return self.base.whole_patches

    def distance_to_faces(self, faces: Array) -> Distance | None:
        distance = self.base.distance_to_faces(faces)
        return distance and self.lift(distance)

    @cached_property
    def block(self) -> Block | None:
        return self.base.block

    @property
    def sizes(self) -> Sizes | None:
        return self.base.sizes

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        return self.base.sheets

    def boxes_around(self, faces: Array) -> Array:
        return self.base.boxes_around(faces)

    @property
    def tagged(self) -> bool:
        return self.base.tagged

    @property
    def given_names(self) -> frozenset[str]:
        return self.base.given_names

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        return self.base.may_hold_rim(points, is_round)


def framed(shape: Geometry, cores: Iterable[Corners]) -> Geometry:
    """Return the same shape; if it is unbounded, with a frame that holds these boxes too."""
    return shape if shape.span.is_bounded else Wrapper(shape, shape.span.holding(cores))
