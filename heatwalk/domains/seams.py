"""See through the surfaces on which the parts of a combination touch.

The minimum or maximum of the parts' distances is zero on such a seam, wall or not. So the parts
are asked for their distance without their patches on seams. That holds on one side of a seam;
where the answers from all sides agree in sign, the seam is no wall and the least of them holds.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from heatwalk._checks import Array, dot, norm, pick
from heatwalk.domains.base import Distance, Domain
from heatwalk.domains.project import probe_length
from heatwalk.domains.surfaces import Surfaces, distinct, matches, scattered


def _tolerance(domain: Domain) -> float:
    """Surfaces this close are one; it covers the round-off of float32 mesh files."""
    return probe_length(domain) / 4


def find_seams(whole: Domain, parts: Sequence[Domain], signs: Sequence[float]) -> list[Array]:
    """Return for each part the mask of its patches that lie back to back with another's."""
    tolerance, center = _tolerance(whole), sum(whole._lo_hi) / 2
    masks = [part._seams.copy() for part in parts]
    lo, hi = np.array([part._lo_hi for part in parts]).transpose(1, 0, 2)
    tables = []
    for part, sign in zip(parts, signs, strict=True):
        keys, side = part._surfaces.keys(np.asarray(center), whole._diagonal)
        keys = np.column_stack([keys, sign * side * whole._diagonal])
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


class Bridge:
    """Improves the plain bound of a combination near its seams."""

    def __init__(self, domain: Domain) -> None:
        self.dim, self.size, self.tolerance = domain.dim, domain._diagonal, _tolerance(domain)
        seams = domain._surfaces.take(domain._seams)
        keys = seams.keys(np.asarray(sum(domain._lo_hi) / 2), self.size)[0]
        self.seams: Surfaces = seams.take(distinct(keys, 2 * self.tolerance)[0])
        self.seamless: Distance = domain._without(domain._seams)
        self.nudge = 6 * self.tolerance

    def __call__(self, x: Array, plain: Array) -> Array:
        result = plain.copy()
        batch = max(256, (1 << 20) // len(self.seams.side))
        for first in range(0, len(x), batch):
            self._improve(x[first : first + batch], result[first : first + batch])
        return result

    def _heights(self, x: Array) -> Array:
        return np.abs([self.seams.height(row, x) for row in range(len(self.seams.side))])

    def _improve(self, x: Array, best: Array) -> None:
        """Cross the nearest seam, then the two nearest at once, then three."""
        heights, index = self._heights(x), np.arange(len(x))
        foot, normals = x, np.empty((len(x), 0, self.dim))
        for level in range(min(self.dim, len(heights), 3)):
            # The factor allows for parts that give only half their distance.
            hemmed = np.flatnonzero(
                heights.min(axis=0) <= 2.1 * np.abs(best[index]) + 3 * self.nudge
            )
            if len(hemmed) == 0:
                return
            index, heights = index[hemmed], heights.take(hemmed, axis=1)
            row = heights.argmin(axis=0)
            heights[row, np.arange(len(row))] = np.inf
            seam, foot = self.seams.take(row), pick(foot, hemmed)
            height, normal = seam.height_and_normal(foot)
            normals = np.concatenate([normals[hemmed], normal[:, None]], axis=1)
            duals, sound = _duals(normals)
            foot = np.asfortranarray(foot - height[:, None] * duals[:, -1])
            here, beyond = pick(x, index), heights.min(axis=0)
            gap = norm(here - foot)
            if level == 0:
                sign, reach = self._across_one(foot, normal, height, np.isinf(seam.radius))
            else:
                on = self._heights(foot) <= 3 * self.tolerance
                sound &= (on | np.isfinite(heights)).all(axis=0)
                corners = np.array(list(itertools.product([-1.0, 1.0], repeat=level + 1)))
                sign, reach = self._around(foot, np.einsum("ck,nkd->cnd", corners, duals))
                # Where still more seams run through the foot, sample the cells between them.
                crowded = (on.sum(axis=0) > level + 1) & (beyond < 1e-3 * self.size)
                if len(crowded := np.flatnonzero(crowded)):
                    fan = 50 * scattered(256, self.dim)[:, None]
                    sign[crowded], reach[crowded] = self._around(foot[crowded], fan, clear=True)
                    beyond[crowded] = np.where(on, np.inf, heights)[:, crowded].min(axis=0)
                reach -= gap
            # The answers hold only if no other seam comes between x and where they were asked.
            sound &= gap + 3 * self.nudge < beyond
            reach = np.minimum(np.minimum(reach, beyond), self.size)
            better = sound & (reach > np.maximum(np.abs(best[index]), self.nudge))
            best[index[better]] = (sign * reach)[better]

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
            value[self._heights(probes).min(axis=0) <= 3 * self.tolerance] = np.nan
        value = value.reshape(len(offsets), -1)
        low, high = np.fmin.reduce(value), np.fmax.reduce(value)
        reach = np.maximum(low, -high) - self.nudge * norm(offsets).max(axis=0)
        return np.sign(low), reach


def _duals(normals: Array) -> tuple[Array, Array]:
    """Return moves that each change one height by 1, and where the (n, k, d) normals allow it."""
    if normals.shape[1] == 1:
        return normals, np.ones(len(normals), bool)
    gram = dot(normals[:, :, None], normals[:, None])
    sound = np.linalg.det(gram) > 1e-4
    gram[~sound] = np.eye(normals.shape[1])
    return np.linalg.solve(gram, normals), sound
