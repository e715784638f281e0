"""Boxes along the axes."""

from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.blocks import Block
from heatwalk.geometry.contract import Closest, nowhere
from heatwalk.geometry.convex import Convex
from heatwalk.geometry.moving import all_of_space
from heatwalk.geometry.open_box import OpenBox
from heatwalk.geometry.rays import Crossing, Distance, through_box
from heatwalk.geometry.shapes.domain import Shape
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.checks import corners, dimension
from heatwalk.support.messages import axis_name

_MOST_AXES_BY_HAND = 4  # Speed only.


class Box(Shape):
    """A box along the axes, with the faces "xmin", "xmax", "ymin", ..., then "x3min", ....

    Parameters
    ----------
    lo, hi : array_like, shape (d,)
        Its low and high corners. A bound may be infinite, and then has no face.
    """

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        ends = corners((lo, hi), None, "Box", may_be_infinite=True)
        super().__init__((BoxGeometry if np.isfinite(ends).all() else OpenBox)(*ends))


class Space(Shape):
    """All of space, in `dim` dimensions, to cut other shapes from: ``Space(3) - ball``."""

    def __init__(self, dim: int) -> None:
        super().__init__(all_of_space(dimension(dim, "dim")))


class Hypercube(Box):
    """The paper's first domain: the unit cube [0, 1]^d."""

    def __init__(self, d: int) -> None:
        super().__init__(np.zeros(dimension(d, "d")), np.ones(dimension(d, "d")))


def _extremes(x: Array) -> tuple[Array, Array]:
    """Return the least and the greatest coordinate of each point."""
    if (
        x.shape[1] > _MOST_AXES_BY_HAND
    ):  # A reduction first copies a column, which then matters less than calls.
        return np.minimum.reduce(x, axis=1), np.maximum.reduce(x, axis=1)
    first, last = x[:, 0], x[:, -1]
    low, high = np.minimum(first, last), np.maximum(first, last)
    for axis in range(1, x.shape[1] - 1):
        np.minimum(low, x[:, axis], out=low)
        np.maximum(high, x[:, axis], out=high)
    return low, high


class BoxGeometry(Convex):
    """Its patches and faces are the low and the high side of each axis."""

    def __init__(self, lo: Array, hi: Array) -> None:
        faces = [axis_name(i) + end for i in range(len(lo)) for end in ("min", "max")]
        super().__init__((lo, hi), faces)
        self._cubic = bool(np.ptp(lo) == np.ptp(hi) == 0)

    def distance(self, x: Array) -> Array:
        lo, hi = self.box
        result: Array
        if self._cubic:
            result, above = _extremes(x)
            above -= hi[0]
            np.maximum(np.subtract(lo[0], result, out=result), above, out=result)
        else:
            gap = lo - x
            result = np.maximum(gap, x - hi, out=gap).max(axis=1)
        if not np.maximum.reduce(result, initial=0) <= 0:
            outside = np.flatnonzero(result > 0)
            beyond = pick(x, outside)
            result[outside] = norm(beyond - np.clip(beyond, lo, hi))
        return result

    def nearest(self, x: Array) -> Closest:
        lo, hi = self.box
        gap = np.maximum(lo - x, x - hi)
        top, axis = gap.max(axis=1), np.zeros(len(x), np.intp)
        for i in range(1, self.dim):
            np.maximum(axis, (gap[:, i] == top) * i, out=axis)
        point, normal = np.clip(x.T, lo[:, None], hi[:, None], order="C"), np.zeros(x.T.shape)
        entry = axis * len(x) + np.arange(len(x))
        upper = point.take(entry) > ((lo + hi) / 2).take(axis)
        face = 2 * axis + upper
        point.reshape(-1)[entry] = np.column_stack([lo, hi]).take(face)
        normal.reshape(-1)[entry] = 2.0 * upper - 1
        return Closest(point.T, normal.T, face)

    @property
    def detail(self) -> float:
        return float(np.min(self.box[1] - self.box[0]))

    @cached_property
    def block(self) -> Block:
        middle, half = self.frame[..., 0]
        return Block(middle, half, np.zeros(self.dim, bool), np.arange(2 * self.dim).reshape(-1, 2))

    @cached_property
    def surfaces(self) -> Surfaces:
        normals = np.kron(np.eye(self.dim), [[-1], [1]])
        return Surfaces.planes(np.tile(self.box, (self.dim, 1)), normals)

    def distance_to_patches(self, patches: Array) -> Distance:
        planes = [(row // 2, self.box[row % 2][row // 2]) for row in np.flatnonzero(patches)]

        bound = self.rough(0)

        def distance(x: Array) -> Array:
            heights = (np.abs(x[:, axis] - level) for axis, level in planes)
            nearest: Array = np.maximum(reduce(np.minimum, heights), bound(x))
            return nearest

        return distance if planes else nowhere

    @cached_property
    def frame(self) -> Array:
        """The middle and the half-widths: (2, d, 1)."""
        lo, hi = np.array(self.box)[..., None]
        return np.array([(lo + hi) / 2, (hi - lo) / 2])

    def with_depths(self, depth: Array) -> "BoxGeometry":
        return BoxGeometry(self.box[0] - depth[::2], self.box[1] + depth[1::2])

    def cross(self, x: Array, jump: Array) -> Crossing:
        return through_box(self.frame, x, jump)

    def stretched(self, shape: Array) -> Distance:
        (middle, half), reach = self.frame, np.sqrt(np.diagonal(shape))[:, None]
        return lambda x: np.maximum.reduce((np.abs(x.T - middle) - half) / reach)

    def rough(self, slack: float) -> Distance:
        middle, half = self.frame

        def distance(x: Array) -> Array:
            gap = x.T - middle
            np.abs(gap, out=gap)
            gap -= half
            largest: Array = np.maximum.reduce(gap)
            return largest

        return distance
