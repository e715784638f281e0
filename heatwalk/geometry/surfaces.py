"""The planes, spheres and cylinders that the patches of a wall lie on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import Array, dot, norm, ranges, scattered, unit

# Keys compare the direction of a surface by how far it tilts over this share of the size.
_LEVER = 1 / 8
_ALONG_A_LINE = 3  # Keys that agree within a tolerance lie within this many along any one line.
_TINY = 1e-150  # Keeps a ray that runs along a surface from dividing by zero.


class Surfaces(NamedTuple):
    """One row a patch.

    A plane has an infinite radius, and its normal as `axis`. A sphere has a zero axis. An
    unknown surface has a radius of NaN.
    """

    point: Array  # (m, d)
    axis: Array  # (m, d)
    radius: Array  # (m,)
    side: Array  # (m,): +1 if the height rises on leaving the solid, else -1

    @classmethod
    def planes(cls, point: Array, normal: Array) -> "Surfaces":
        """Return planes with outward normals."""
        return cls(point, normal, np.full(len(point), np.inf), np.ones(len(point)))

    @classmethod
    def round(cls, point: Array, radius: float, axis: Array | None = None) -> "Surfaces":
        """Return one sphere, or with an axis one cylinder."""
        axis = 0 * point if axis is None else axis
        return cls(point[None], axis[None], np.array([radius]), np.ones(1))

    @classmethod
    def unknown(cls, dim: int) -> "Surfaces":
        """Return one patch that matches nothing."""
        return cls.round(np.zeros(dim), np.nan)

    @classmethod
    def join(cls, parts: Iterable["Surfaces"]) -> "Surfaces":
        """Return the rows of all parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Array) -> "Surfaces":
        """Return some rows."""
        return Surfaces(*(column[index] for column in self))

    def height(self, row: int, x: Array) -> Array:
        """Return the signed distances of (n, d) points from one surface."""
        offset, axis = x - self.point[row], self.axis[row]
        along = dot(offset, axis)
        if np.isinf(self.radius[row]):
            return along
        height: Array = norm(offset - along[:, None] * axis) - self.radius[row]
        return height

    def height_and_normal(self, x: Array) -> tuple[Array, Array]:
        """Return the height of each point over the surface in its own row, and its gradient."""
        offset, flat = x - self.point, np.isinf(self.radius)
        along = dot(offset, self.axis)
        across = offset - along[:, None] * self.axis
        height = np.where(flat, along, norm(across) - self.radius)
        return height, np.where(flat[:, None], self.axis, unit(across))

    def span(self, row: int, x: Array, jump: Array) -> tuple[Array, Array]:
        """Return the shares of the jumps between which (n, d) rays are below one surface."""
        offset, axis = x - self.point[row], self.axis[row]
        level, climb = dot(offset, axis), dot(jump, axis)
        if np.isinf(self.radius[row]):
            rises = climb >= 0
            zero = -level / (climb + _TINY * (2 * rises - 1))
            return np.where(rises, -np.inf, zero), np.where(rises, zero, np.inf)
        if axis.any():
            offset, jump = offset - level[:, None] * axis, jump - climb[:, None] * axis
        speed = dot(jump, jump) + _TINY
        nearest = -dot(offset, jump) / speed
        # Taken at the nearest point, the square does not cancel for a ray from afar.
        offset = offset + nearest[:, None] * jump
        half = np.sqrt(np.maximum(self.radius[row] ** 2 - dot(offset, offset), 0) / speed)
        return nearest - half, nearest + half

    def keys(self, center: Array, size: float) -> tuple[Array, Array]:
        """Return lengths that agree where surfaces coincide, and each patch's side of it."""
        flat = np.isinf(self.radius)
        sign = np.where(dot(self.axis, scattered(1, len(center))[0]) < 0, -1.0, 1.0)
        offset = self.point - center
        along = dot(offset, self.axis)[:, None] * self.axis
        foot = np.where(flat[:, None], along, offset - along)
        axis = self.axis * sign[:, None] * (size * _LEVER)
        keys = np.column_stack([axis, foot, np.where(flat, -size, self.radius)])
        return keys, np.where(flat, sign, 1.0) * self.side


def distinct(keys: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the first row of each group of near-equal keys, and the group of every row."""
    line = dot(keys, scattered(1, keys.shape[1])[0])
    order = np.argsort(line, kind="stable")
    group = np.full(len(keys), -1)
    # Near-equal keys are close along any line; the rare strangers among them wait a round.
    while len(order):
        heads = np.r_[True, ~(np.diff(line[order]) <= _ALONG_A_LINE * tolerance)]
        leader = order[heads][np.cumsum(heads) - 1]
        same = heads | (np.abs(keys[order] - keys[leader]).max(axis=1) <= tolerance)
        group[order[same]] = leader[same]
        order = order[~same]
    first, inverse = np.unique(group, return_inverse=True)
    return first, inverse


def matches(a: Array, b: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the pairs of rows of two sets of keys that are near-equal."""
    direction = scattered(1, a.shape[1])[0]
    order = np.argsort(dot(b, direction))
    line, wanted = dot(b, direction)[order], dot(a, direction)
    first = np.searchsorted(line, wanted - _ALONG_A_LINE * tolerance)
    length = np.searchsorted(line, wanted + _ALONG_A_LINE * tolerance) - first
    i, j = np.repeat(np.arange(len(a)), length), order[ranges(first, length)]
    same = np.abs(a[i] - b[j]).max(axis=1, initial=0) <= tolerance
    return i[same], j[same]
