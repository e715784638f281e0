"""Find wall points of a combination by moving from the wall of one part to that of the next."""

from collections.abc import Callable

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.project import is_wall, project
from heatwalk.geometry.rays import Distance
from heatwalk.support.arrays import Array, dot, norm, pick, scattered, unit

# These govern how a wall point is found on an edge, by moving from one part's wall to the next.
_MOST_MOVES = 8
_PARALLEL = 0.01  # Two walls count as parallel if the squared sine between them is less.
_ON_WALL = 1e-4  # in probe lengths
# In probe lengths: a point on the rim of a seam is asked about from so far out, and so far aside,
# and the answer must be so near.
_OUT, _ASIDE, _NEAR, _TRIES = 3, 5, 20, 12


class PartFollower:
    """`envelope` is zero on the parts' walls, and `deciding` gives the nearest part's own answer.

    With `may_touch`, the envelope may be zero where the `whole` has no wall.
    """

    def __init__(
        self,
        whole: Geometry,
        envelope: Distance,
        deciding: Callable[[Array], tuple[Array, Closest]],
        *,
        may_touch: bool,
    ) -> None:
        self.whole, self._envelope = whole, envelope
        self._deciding, self._may_touch = deciding, may_touch

    def nearest(self, x: Array) -> Closest:
        """Return wall points near some (n, d) points."""
        result, lost = self._follow_parts(x)
        if len(lost):
            point, normal = project(self.whole, pick(x, lost))
            result.point[lost], result.normal[lost] = point, normal
            result.face[lost] = self._deciding(point)[1].face
            # On the rim of a seam a part may name its hidden face, so ask from close by.
            for shift in _ASIDE * self.whole.probe_length * scattered(_TRIES, self.whole.dim):
                nearby = (
                    result.point[lost]
                    + _OUT * self.whole.probe_length * result.normal[lost]
                    + shift
                )
                answer, unsure = self._follow_parts(nearby, rounds=1)
                good = norm(answer.point - nearby) < _NEAR * self.whole.probe_length
                good[unsure] = False
                result.normal[lost[good]] = answer.normal[good]
                result.face[lost[good]] = answer.face[good]
                if len(lost := lost[~good]) == 0:
                    break
        return result

    def _follow_parts(self, x: Array, rounds: int = _MOST_MOVES) -> tuple[Closest, Array]:
        """Project on one part after another; return the answers, and the indices without one."""
        start, result = self._deciding(x)
        index = np.flatnonzero(~self._holds(result.point, result.normal, start))
        point, last = result.point[index], result.normal[index]
        for _ in range(rounds - 1):
            if len(index) == 0:
                break
            following = self._deciding(point)[1]
            gap = x[index] - following.point
            outward = unit(
                gap * np.sign(start[index])[:, None] + self.whole.roundoff * following.normal
            )
            done = self._holds(following.point, outward, start[index])
            for whole, part in zip(result, following, strict=True):
                whole[index[done]] = part[done]
            # Stay in the last plane on the way to the new one: that finds an edge in one move.
            along = following.normal - dot(following.normal, last)[:, None] * last
            square = dot(along, along)
            move = dot(following.point - point, following.normal) / np.maximum(square, _PARALLEL)
            point = np.where(
                square[:, None] > _PARALLEL, point + move[:, None] * along, following.point
            )
            index, point, last = index[~done], point[~done], following.normal[~done]
        return result, index

    def is_off(self, point: Array) -> Array:
        """Tell which points the parts do not put on the wall."""
        slack = self.whole.probe_length * _ON_WALL + 4 * self.whole.roundoff
        return np.asarray(np.abs(self._envelope(np.asfortranarray(point))) > slack)

    def _holds(self, point: Array, outward: Array, start: Array) -> Array:
        """Tell which points are on the wall; `start` is the distance that each was found from."""
        holds = ~self.is_off(point)
        # From outside, a line in which two parts of an intersection merely touch may be nearest.
        if len(doubt := np.flatnonzero(holds & ((start > 0) | self._may_touch))):
            holds[doubt] = is_wall(self.whole, pick(point, doubt), pick(outward, doubt))
        return holds
