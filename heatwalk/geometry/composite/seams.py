"""See through the surfaces on which the parts of a combination touch.

The minimum or maximum of the parts' distances is zero on such a seam, wall or not. So the parts
are asked for their distance without their patches on seams. That holds on one side of a seam;
where the answers from all sides agree in sign, the seam is no wall and the least of them holds.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.surfaces import Surfaces, distinct, matches
from heatwalk.support.arrays import Array, dot, norm, pick, scattered

# These govern only how much of the true distance is found; every answer is a valid bound.
_MOST_AT_ONCE = 3  # seams that are crossed together, as at a corner
_HEMMED = 2.1  # A seam within this many bounds may be what limits a part that gives half its own.
_NUDGE, _ON_SEAM = 6, 3  # in tolerances: how far to a side a probe is put, and what counts as on
_CLEAR = 3  # nudges that must lie between the probes and any other seam
_CROWDED = 1e-3  # of the size: within this, further seams through a foot are sampled around
_FAN, _FAN_REACH = 256, 50  # probes around such a foot, and their distance in nudges
_INDEPENDENT = 1e-4  # the least Gram determinant of seams that meet in a line or a point
_LEAST_BATCH, _MOST_HEIGHTS = 256, 1 << 20  # points, and pairs of a point and a seam, at a time


def find_seams(whole: Geometry, parts: Sequence[Geometry], signs: Sequence[float]) -> list[Array]:
    """Return for each part the mask of its patches that lie back to back with another's."""
    tolerance, center = whole.touching, sum(whole.box) / 2
    masks = [part.seams.copy() for part in parts]
    lo, hi = np.array([part.span.bounds for part in parts]).transpose(1, 0, 2)
    tables = []
    for part, sign in zip(parts, signs, strict=True):
        keys, side = part.surfaces.keys(np.asarray(center), whole.diagonal)
        keys = np.column_stack([keys, sign * side * whole.diagonal])
        first, group = distinct(keys, tolerance / 4)
        tables.append((keys[first], group))
    for i, (keys, group) in enumerate(tables):
        facing = keys * np.r_[np.ones(keys.shape[1] - 1), -1]
        near = ((lo[:i] <= hi[i] + tolerance) & (hi[:i] >= lo[i] - tolerance)).all(axis=1)
        for j in np.flatnonzero(near):
            mine, theirs = matches(facing, tables[j][0], tolerance)
            masks[i] |= np.isin(group, mine)
            masks[j] |= np.isin(tables[j][1], theirs)
    return masks


@dataclass
class _Feet:
    """For some points, the nearest place that lies on all the seams that are being crossed."""

    index: Array  # (n,): which points
    place: Array  # (n, d)
    normals: Array  # (n, seams being crossed, d)
    heights: Array  # (all seams, n): of the points; infinite for the seams being crossed

    def take(self, some: Array) -> "_Feet":
        heights = self.heights.take(some, axis=1)
        return _Feet(self.index[some], pick(self.place, some), self.normals[some], heights)


class Bridge:
    """Improves the plain bound of a combination near its seams."""

    def __init__(self, geometry: Geometry) -> None:
        self.dim, self.size, self.tolerance = geometry.dim, geometry.diagonal, geometry.touching
        seams = geometry.surfaces.take(geometry.seams)
        keys = seams.keys(np.asarray(sum(geometry.box) / 2), self.size)[0]
        self.seams: Surfaces = seams.take(distinct(keys, 2 * self.tolerance)[0])
        self.seamless: Distance = geometry.without_patches(geometry.seams)
        self.nudge = _NUDGE * self.tolerance

    def __call__(self, x: Array, plain: Array) -> Array:
        result = plain.copy()
        batch = max(_LEAST_BATCH, _MOST_HEIGHTS // len(self.seams.side))
        for first in range(0, len(x), batch):
            self._improve(x[first : first + batch], result[first : first + batch])
        return result

    def _heights(self, x: Array) -> Array:
        return np.abs([self.seams.height(row, x) for row in range(len(self.seams.side))])

    def _improve(self, x: Array, best: Array) -> None:
        """Raise the bounds `best` by crossing the nearest seam, then two at once, then three."""
        feet = _Feet(np.arange(len(x)), x, np.empty((len(x), 0, self.dim)), self._heights(x))
        for _ in range(min(self.dim, len(feet.heights), _MOST_AT_ONCE)):
            within = _HEMMED * np.abs(best[feet.index]) + _CLEAR * self.nudge
            feet = feet.take(np.flatnonzero(feet.heights.min(axis=0) <= within))
            if len(feet.index) == 0:
                return
            sign, reach = self._cross_one_more(feet, pick(x, feet.index))
            better = reach > np.maximum(np.abs(best[feet.index]), self.nudge)
            best[feet.index[better]] = (sign * reach)[better]

    def _cross_one_more(self, feet: _Feet, x: Array) -> tuple[Array, Array]:
        """Move the feet onto their next seam. Return the sign and size of the bounds from there."""
        row = feet.heights.argmin(axis=0)
        feet.heights[row, np.arange(len(row))] = np.inf
        seam = self.seams.take(row)
        height, normal = seam.height_and_normal(feet.place)
        feet.normals = np.concatenate([feet.normals, normal[:, None]], axis=1)
        duals, sound = _duals(feet.normals)
        feet.place = np.asfortranarray(feet.place - height[:, None] * duals[:, -1])
        gap = norm(x - feet.place)
        next_seam = feet.heights.min(axis=0)
        if feet.normals.shape[1] == 1:
            sign, reach = self._across_one(feet.place, normal, height, np.isinf(seam.radius))
        else:
            on = self._heights(feet.place) <= _ON_SEAM * self.tolerance
            # A move onto a round seam may have left one of the others.
            sound &= (on | np.isfinite(feet.heights)).all(axis=0)
            sign, reach, next_seam = self._across_several(feet, duals, on)
            reach -= gap
        # The answers hold only if no other seam comes between x and where they were asked.
        sound &= gap + _CLEAR * self.nudge < next_seam
        reach = np.minimum(np.minimum(reach, next_seam), self.size)
        return sign, np.where(sound, reach, 0)

    def _across_several(self, feet: _Feet, duals: Array, on: Array) -> tuple[Array, Array, Array]:
        """Return the sign and the reach around the feet, and the height of the next seam."""
        crossed = feet.normals.shape[1]
        corners = np.array(list(itertools.product([-1.0, 1.0], repeat=crossed)))
        sign, reach = self._around(feet.place, np.einsum("ck,nkd->cnd", corners, duals))
        next_seam = feet.heights.min(axis=0)
        # Where still more seams run through the foot, sample the cells between them.
        crowded = np.flatnonzero((on.sum(axis=0) > crossed) & (next_seam < _CROWDED * self.size))
        if len(crowded):
            fan = _FAN_REACH * scattered(_FAN, self.dim)[:, None]
            sign[crowded], reach[crowded] = self._around(feet.place[crowded], fan, clear=True)
            next_seam[crowded] = np.where(on, np.inf, feet.heights)[:, crowded].min(axis=0)
        return sign, reach, next_seam

    def _across_one(
        self, foot: Array, normal: Array, height: Array, flat: Array
    ) -> tuple[Array, Array]:
        side, height = np.where(height < 0, -1.0, 1.0)[:, None] * normal, np.abs(height)
        own = self.seamless(
            np.asfortranarray(foot + np.maximum(height, self.nudge)[:, None] * side)
        )
        far = self.seamless(np.asfortranarray(foot - self.nudge * side))
        across = np.where(flat, np.sqrt(height**2 + far**2), np.abs(far) - height)
        reach = np.minimum(np.abs(own), across) - self.nudge
        return np.sign(own), np.where((own < 0) == (far < 0), reach, 0)

    def _around(self, foot: Array, offsets: Array, clear: bool = False) -> tuple[Array, Array]:
        """Return the sign and the reach that the probes `foot + nudge * offsets` agree on."""
        probes = np.asfortranarray((foot + self.nudge * offsets).reshape(-1, self.dim))
        value = self.seamless(probes)
        if clear:  # A probe on a seam belongs to no cell.
            value[self._heights(probes).min(axis=0) <= _ON_SEAM * self.tolerance] = np.nan
        value = value.reshape(len(offsets), -1)
        low, high = np.fmin.reduce(value), np.fmax.reduce(value)
        reach = np.maximum(low, -high) - self.nudge * norm(offsets).max(axis=0)
        return np.sign(low), reach


def _duals(normals: Array) -> tuple[Array, Array]:
    """Return moves that each change one height by 1, and where the (n, k, d) normals allow it."""
    if normals.shape[1] == 1:
        return normals, np.ones(len(normals), bool)
    gram = dot(normals[:, :, None], normals[:, None])
    sound = np.linalg.det(gram) > _INDEPENDENT
    gram[~sound] = np.eye(normals.shape[1])
    return np.linalg.solve(gram, normals), sound
