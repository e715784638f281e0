"""Balls, half balls and cylinders."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.blocks import Block, ball_volume
from heatwalk.geometry.contract import Closest, Sizes
from heatwalk.geometry.convex import Convex, corner_distance
from heatwalk.geometry.facets.sheets import axes_across
from heatwalk.geometry.shapes.domain import Shape
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import Array, dot, norm, unit
from heatwalk.support.checks import dimension, number, vector
from heatwalk.support.frozen import freeze
from heatwalk.support.messages import show


class Ball(Shape):
    """A ball in any dimension, with the one face "wall".

    Parameters
    ----------
    center : array_like, shape (d,)
    radius : float
    """

    center: Array
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        middle, radius = vector(center, "center"), number(radius, "radius", sign="positive")
        super().__init__(_BallGeometry(middle, radius))
        freeze(self, center=middle, radius=radius)


class _BallGeometry(Convex):
    def __init__(self, center: Array, radius: float) -> None:
        super().__init__((center - radius, center + radius))
        self.center, self.radius = center, radius

    def distance(self, x: Array) -> Array:
        return norm(x - self.center) - self.radius

    def nearest(self, x: Array) -> Closest:
        normal = unit(x - self.center)
        return Closest(self.center + self.radius * normal, normal, np.zeros(len(x), np.intp))

    def with_depths(self, depth: Array) -> Convex:
        return _BallGeometry(self.center, self.radius + depth[0])

    @property
    def detail(self) -> float:
        return self.radius

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces.round(self.center, self.radius)

    @cached_property
    def block(self) -> Block:
        every = np.ones(self.dim, bool)
        return Block(self.center, self.radius * every, every, np.zeros((self.dim, 2), np.intp))


class HalfBall(Shape):
    """The paper's second domain: |x| < 1 and x₀ > 0, with the faces "flat" and "dome"."""

    faces = ("flat", "dome")

    def __init__(self, d: int) -> None:
        super().__init__(_HalfBallGeometry(dimension(d, "d")))


class _HalfBallGeometry(Convex):
    def __init__(self, dim: int) -> None:
        super().__init__((np.r_[0, -np.ones(dim - 1)], np.ones(dim)), HalfBall.faces)

    def distance(self, x: Array) -> Array:
        result: Array = np.maximum(norm(x) - 1, -x[:, 0])
        if x[:, 0].min(initial=0) < 0:
            below = np.flatnonzero(x[:, 0] < 0)
            result[below] = corner_distance(-x[below, 0], norm(x[below, 1:]) - 1)
        return result

    def nearest(self, x: Array) -> Closest:
        first = np.eye(1, self.dim)[0]
        dome = (x[:, 0] > 0) & (norm(x) - 1 > -x[:, 0])
        point = x - (x[:, 0] * ~dome)[:, None] * first
        length = norm(point)
        point /= np.maximum(length, ~dome)[:, None]
        return Closest(point, np.where(dome, point.T, -first[:, None]).T, dome.astype(np.intp))

    @property
    def detail(self) -> float:
        return 1.0

    @property
    def sizes(self) -> Sizes:
        volume = ball_volume(self.dim, 1) / 2
        return Sizes(volume, np.array([ball_volume(self.dim - 1, 1), self.dim * volume]))

    @cached_property
    def surfaces(self) -> Surfaces:
        origin = np.zeros(self.dim)
        flat = Surfaces.planes(origin[None], -np.eye(1, self.dim))
        return Surfaces.join([flat, Surfaces.round(origin, 1.0)])


class Cylinder(Shape):
    """A round bar with flat ends, with the faces "side", "start" and "end".

    Parameters
    ----------
    start, end : array_like, shape (d,)
        The centres of its ends, in two dimensions or more.
    radius : float
    """

    faces = ("side", "start", "end")
    start: Array
    end: Array
    radius: float

    def __init__(self, start: ArrayLike, end: ArrayLike, radius: float) -> None:
        a = vector(start, "start")
        b, radius = vector(end, "end", len(a)), number(radius, "radius", sign="positive")
        if len(a) < 2 or norm(b - a) == 0:
            raise ValueError(
                "start and end must be two different points in two dimensions or more, "
                f"got {show(a)} and {show(b)}"
            )
        super().__init__(_CylinderGeometry(a, b, radius))
        freeze(self, start=a, end=b, radius=radius)


class _CylinderGeometry(Convex):
    def __init__(self, start: Array, end: Array, radius: float) -> None:
        length = float(norm(end - start))
        self.start, self.end, self.radius = start, end, radius
        self._axis, self._half = (end - start) / length, length / 2
        reach = radius * np.sqrt(np.maximum(1 - self._axis**2, 0))
        box = np.minimum(start, end) - reach, np.maximum(start, end) + reach
        super().__init__(box, Cylinder.faces)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """Return the offsets from the middle, along the axis (n,) and across it (n, d)."""
        across = x - (self.start + self.end) / 2
        along = dot(across, self._axis)
        for i in np.flatnonzero(self._axis):
            across[:, i] -= along * self._axis[i]
        return along, across

    def distance(self, x: Array) -> Array:
        along, across = self._split(x)
        return corner_distance(np.abs(along) - self._half, norm(across) - self.radius)

    def nearest(self, x: Array) -> Closest:
        along, across = self._split(x)
        rho, sign = norm(across), np.where(along > 0, 1.0, -1.0)
        spare = np.eye(self.dim)[np.argmin(np.abs(self._axis))]
        across[rho <= self.roundoff] = spare
        radial = unit(across - dot(across, self._axis)[:, None] * self._axis)
        side = rho - self.radius > np.abs(along) - self._half
        along = np.where(side, np.clip(along, -self._half, self._half), sign * self._half)
        rho = np.where(side, self.radius, np.minimum(rho, self.radius))
        point = (self.start + self.end) / 2 + along[:, None] * self._axis + rho[:, None] * radial
        normal = np.where(side[:, None], radial, sign[:, None] * self._axis)
        return Closest(point, normal, np.where(side, 0, 1 + (sign > 0)))

    def with_depths(self, depth: Array) -> Convex:
        side, start, end = depth
        ends = self.start - start * self._axis, self.end + end * self._axis
        return _CylinderGeometry(*ends, self.radius + side)

    @property
    def detail(self) -> float:
        return min(self.radius, 2 * self._half)

    @cached_property
    def surfaces(self) -> Surfaces:
        ends = Surfaces.planes(np.array([self.start, self.end]), np.outer([-1, 1], self._axis))
        return Surfaces.join([Surfaces.round(self.start, self.radius, self._axis), ends])

    @cached_property
    def block(self) -> Block:
        is_round = np.arange(self.dim) > 0
        half, patch = np.where(is_round, self.radius, self._half), np.outer(~is_round, [1, 2])
        axes = np.vstack([self._axis, axes_across(self._axis)])
        return Block((self.start + self.end) / 2, half, is_round, patch, axes)
