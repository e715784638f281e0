"""Where rays first cross a wall: of a convex shape, of several parts, or of a bare distance.

A ray is a start `x` and a `jump`, both of shape (n, d). A place on it is a *share* of the jump.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk._checks import Array, norm, pick, read_only

# A doubtful stretch of a marched ray is cut into this many. More means fewer, larger calls.
_PIECES = 4
_MOST_STRETCHES = 1 << 15  # in one call of the distance; it bounds the memory
# Each multiplies the error of a marched crossing by about resolution/(radius of the wall).
_SECANT_STEPS = 3


class Crossing(NamedTuple):
    """The first crossing of the wall by each of n rays, inward or outward."""

    inside: Array  # (n,): whether the ray starts inside the shape
    share: Array  # (n,): above 1, perhaps infinite, if the jump ends before any wall
    patch: Array  # (n,): which patch of the wall is crossed; arbitrary if none is


Caster: TypeAlias = Callable[[Array, Array], Crossing]


def along(x: Array, jump: Array, share: Array) -> Array:
    """Return the (n, d) places at (n,) shares of the jumps."""
    place: Array = x + share[:, None] * jump
    return place


def through_spans(enter: Array, leave: Array) -> Crossing:
    """Cross a convex shape, given the (patches, n) shares between which a ray is behind each."""
    first, last = enter.max(axis=0), leave.min(axis=0)
    inside = (first < 0) & (last > 0)
    meets = (first >= 0) & (first < last)
    share = np.where(inside, last, np.where(meets, first, np.inf))
    patch = np.zeros(len(share), np.intp)
    for row in range(1, len(enter)):
        np.maximum(patch, ((leave[row] == share) | (enter[row] == share)) * row, out=patch)
    return Crossing(inside, share, patch)


def through_box(frame: Array, x: Array, jump: Array) -> Crossing:
    """Cross a box along the axes, whose patches are the low and the high side of each axis.

    `frame` holds the middle and the half-widths: (2, d, 1), or (2, d, n) for a box for each ray.
    """
    offset, step, half = x.T - frame[0], jump.T, frame[1]
    inside = np.logical_and.reduce(np.abs(offset) < half)
    ahead, high_side = np.copysign(half, step), step > 0
    # A ray in the plane of a side gives NaN, and misses the box.
    with np.errstate(divide="ignore", invalid="ignore"):
        meets = (ahead - offset) / step
        share = np.minimum.reduce(meets)
        if np.count_nonzero(inside) < len(inside):
            enters = -(ahead + offset) / step
            last = np.maximum.reduce(enters)
            entry = np.where((last >= 0) & (last < share), last, np.inf)
            share = np.where(inside, share, entry)
            meets, high_side = np.where(inside, meets, enters), high_side == inside
    sides = _low_sides(len(step)) + high_side
    sides *= meets == share
    return Crossing(inside, share, np.maximum.reduce(sides).astype(np.intp))


@cache
def _low_sides(dim: int) -> Array:
    return read_only(np.arange(0, 2 * dim, 2, dtype=np.min_scalar_type(2 * dim))[:, None])


def first_of(n: int, ray: Array, share: Array, label: Array) -> tuple[Array, Array]:
    """Return for each of n rays the least of its shares, infinite with none, and that label."""
    least, chosen = np.full(n, np.inf), np.zeros(n, np.intp)
    np.minimum.at(least, ray, share)
    won = (share == least.take(ray)).nonzero()[0]
    chosen[ray.take(won)] = label.take(won)
    return least, chosen


class Part(NamedTuple):
    """One of the conditions that make up an `Overlap`."""

    cross: Caster
    within: bool  # whether points must be inside this part, or outside it
    first_patch: int  # the number that its first patch has in the whole
    frame: Array | None = None  # if it is a box; see `through_box`


class Overlap:
    """Casts rays at the region that is inside some parts and outside the others.

    Parameters
    ----------
    parts : list of Part
    boxes : ndarray, shape (2, parts, d)
        Low and high corners. A part is not asked about rays that miss its box, so these must be
        infinite for a part that points must be within.
    hop : float
        How far a ray steps over a crossing to see if it counts. Parts that are nearer touch.
    """

    def __init__(self, parts: list[Part], boxes: Array, hop: float) -> None:
        # All the parts that are boxes come first, and are crossed by one call.
        order = np.argsort([part.frame is None for part in parts], kind="stable")
        self.parts, self.hop = [parts[i] for i in order], hop
        self.lo, self.hi = boxes[:, order].transpose(0, 2, 1)[..., None].copy()
        frames = [part.frame for part in self.parts if part.frame is not None]
        self.frames = np.concatenate(frames, axis=2) if frames else np.empty((2, 0, 0))
        self.within = np.array([part.within for part in self.parts])
        self.first_patch = np.array([part.first_patch for part in self.parts])

    def __call__(self, x: Array, jump: Array) -> Crossing:
        inside, share, patch = self._next_chance(x, jump)
        # From outside, a ray may cross many parts before it is in the region.
        unsure = (~inside & (share <= 1)).nonzero()[0]
        while len(unsure):
            heading = pick(jump, unsure)
            past = share.take(unsure) + self.hop / norm(heading)
            ahead = self._next_chance(along(pick(x, unsure), heading, past), heading)
            onward = (~ahead.inside).nonzero()[0]
            unsure = unsure.take(onward)
            share[unsure] = later = (past + ahead.share).take(onward)
            patch[unsure] = ahead.patch.take(onward)
            unsure = unsure[later <= 1]
        return Crossing(inside, share, patch)

    def _next_chance(self, x: Array, jump: Array) -> Crossing:
        """Return where rays leave the region, or the soonest that they might enter it."""
        end = x + jump
        low, high = np.minimum(x, end).T[:, None], np.maximum(x, end).T[:, None]
        near = np.logical_and.reduce((low <= self.hi) & (high >= self.lo))
        part, ray = np.divmod(near.ravel().nonzero()[0], len(x))
        starts_in, share, patch = self._cross_parts(part, pick(x, ray), pick(jump, ray))
        fails = starts_in != self.within.take(part)
        patch += self.first_patch.take(part)
        inside = np.ones(len(x), bool)
        inside[ray[fails]] = False
        # To leave, the first part that is crossed will do. To enter, the last that fails must be.
        rank = np.where(inside.take(ray), share, np.where(fails, -share, np.inf))
        best, patch = first_of(len(x), ray, rank, patch)
        return Crossing(inside, np.abs(best), patch)

    def _cross_parts(self, part: Array, x: Array, jump: Array) -> Crossing:
        """Cross with each ray the part that it is meant for; `part` is sorted."""
        boxes = self.frames.shape[2]
        if boxes == len(self.parts):
            return through_box(self.frames.take(part, axis=2), x, jump)
        edges = np.searchsorted(part, np.arange(boxes, len(self.parts) + 1)).tolist()
        answers = [Crossing(np.zeros(0, bool), np.zeros(0), np.zeros(0, np.intp))]
        if edges[0]:
            some = slice(edges[0])
            answers.append(through_box(self.frames.take(part[some], axis=2), x[some], jump[some]))
        for each, (first, last) in zip(self.parts[boxes:], pairwise(edges), strict=True):
            if first < last:
                answers.append(each.cross(x[first:last], jump[first:last]))
        return Crossing(*map(np.concatenate, zip(*answers, strict=True)))


class _Stretches(NamedTuple):
    """Equal pieces of rays, with the distance at their ends: negative on the side of the start."""

    ray: Array
    share: Array  # where each begins
    before: Array
    after: Array

    def take(self, index: Array | slice) -> "_Stretches":
        return _Stretches(*(column[index] for column in self))


def march(distance: Callable[[Array], Array], x: Array, jump: Array, resolution: float) -> Crossing:
    """Cross a wall that is known by its signed distance alone.

    A stretch of a ray is clear if the balls around its two ends cover it. Other stretches are cut
    up until they are as short as `resolution`, so only a gap or a sheet thinner than that can be
    missed.
    """
    start, length = distance(x), norm(jump)
    inside = start < 0
    side = np.where(inside, 1.0, -1.0)

    def height(ray: Array, share: Array) -> Array:
        value: Array = distance(along(pick(x, ray), pick(jump, ray), share)) * side.take(ray)
        return value

    rays = np.arange(len(x))
    # The ends of the earliest stretch of each ray that is known to cross.
    low, high = np.full((2, len(x)), np.inf)
    before, after = np.zeros((2, len(x)))
    stack = [(1.0, _Stretches(rays, 0 * start, start * side, height(rays, np.ones(len(x)))))]
    while stack:
        width, pieces = stack.pop()
        crosses = pieces.take((pieces.after > 0).nonzero()[0])
        np.minimum.at(high, crosses.ray, crosses.share + width)
        first = crosses.take((crosses.share + width == high.take(crosses.ray)).nonzero()[0])
        first = first.take((first.before <= 0).nonzero()[0])
        low[first.ray], before[first.ray], after[first.ray] = first[1:]

        reach = width * length.take(pieces.ray)
        doubtful = (pieces.after > 0) | (pieces.before + pieces.after > -reach)
        doubtful &= (reach > resolution) & (pieces.before <= 0)
        doubtful &= pieces.share < high.take(pieces.ray)
        pieces = pieces.take(doubtful.nonzero()[0])
        for i in range(0, len(pieces.ray), _MOST_STRETCHES):
            some = pieces.take(slice(i, i + _MOST_STRETCHES))
            stack.append((width / _PIECES, _cut(some, width / _PIECES, height)))

    ray = np.isfinite(low).nonzero()[0]
    share = np.full(len(x), np.inf)
    if len(ray):
        share[ray] = _secant(height, ray, low[ray], high[ray], before[ray], after[ray])
    return Crossing(inside, share, np.zeros(len(x), np.intp))


def _cut(whole: _Stretches, width: float, height: Callable[[Array, Array], Array]) -> _Stretches:
    """Return the pieces of some stretches, each of the given width."""
    ray = np.tile(whole.ray, _PIECES)
    share = (whole.share + width * np.arange(_PIECES)[:, None]).ravel()
    inner = height(ray[len(whole.ray) :], share[len(whole.ray) :])
    return _Stretches(
        ray, share, np.concatenate([whole.before, inner]), np.concatenate([inner, whole.after])
    )


def _secant(
    height: Callable[[Array, Array], Array],
    ray: Array,
    low: Array,
    high: Array,
    before: Array,
    after: Array,
) -> Array:
    """Close in on the zero between two shares, by false position."""
    for _ in range(_SECANT_STEPS - 1):
        share = low + (high - low) * before / (before - after)
        value = height(ray, share)
        beyond = value > 0
        low, before = np.where(beyond, low, share), np.where(beyond, before, value)
        high, after = np.where(beyond, share, high), np.where(beyond, value, after)
    zero: Array = low + (high - low) * before / (before - after)
    return zero
