"""The nearest of many line segments, without a table of points × segments."""

import numpy as np

from heatwalk.support.arrays import Array, unit

# These govern only speed, and were timed on wavy polygons.
_FAN = 4  # children of a node
_FEW = 24  # segments that are quicker to ask one by one
_BATCH, _MOST_PAIRS = 4096, 1 << 14  # points, and pairs of a point and a node, that fit in cache
_WIDER = 1e-12  # Round-off must not let a ray slip between two capsules.


def _pack(start: Array, end: Array) -> Array:
    """Return the rows start (d), span (d) and 1/|span|², for segments given as (d, m)."""
    span = end - start
    square = np.sum(span**2, axis=0)
    return np.concatenate([start, span, [1 / np.where(square > 0, square, 1)]])


def _square_distance(x: Array, packed: Array) -> Array:
    """Return squared distances between points (d, ...) and packed segments (2d + 1, ...)."""
    dim = len(x)
    offset, span = x - packed[:dim], packed[dim:-1]
    along = np.einsum("i...,i...->...", offset, span)
    along *= packed[-1]
    offset -= np.clip(along, 0, 1, out=along) * span
    square: Array = np.einsum("i...,i...->...", offset, offset)
    return square


class SegmentTree:
    """A tree of capsules over the segments from `start` to `end`, both (m, d).

    A capsule hugs a run of a smooth curve far more tightly than a box does.
    """

    def __init__(self, start: Array, end: Array) -> None:
        self.plain = _pack(start.T, end.T)
        depth = 0
        while len(start) > max(_FEW, _FAN**depth):
            depth += 1
        # Repeating segments evenly fills the leaves of a complete tree.
        order = np.arange(_FAN**depth) * len(start) // _FAN**depth
        for level in range(2 * depth):
            rows = order.reshape(2**level, -1)
            order = np.take_along_axis(rows, _along_widest((start + end)[rows]).argsort(), 1)
        self.order = order.ravel()
        self.levels = []
        tips = np.stack([start[self.order], end[self.order]], axis=1)
        for level in range(1, depth + 1):
            groups = tips.reshape(_FAN**level, -1, start.shape[1])
            along, each = _along_widest(groups), np.arange(len(groups))
            chord = _pack(groups[each, along.argmin(1)].T, groups[each, along.argmax(1)].T)
            square = _square_distance(groups.transpose(2, 0, 1), chord[:, :, None])
            capsules = np.concatenate([chord, [np.sqrt(square.max(axis=1))]])
            # Indexed by row, child and parent.
            self.levels.append(capsules.reshape(len(capsules), -1, _FAN).transpose(0, 2, 1).copy())

    def distance(self, x: Array) -> Array:
        """Return the distance from each of the (n, d) points to its nearest segment."""
        if self.levels:
            return self.nearest(x)[0]
        best = np.full(len(x), np.inf)
        for segment in self.plain.T:
            np.minimum(best, _square_distance(x.T, segment[:, None]), out=best)
        np.sqrt(best, out=best)
        return best

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Return, for (n, d) points, the distance to the nearest segment and its index."""
        best, index = np.empty(len(x)), np.empty(len(x), np.intp)
        for first in range(0, len(x), _BATCH):
            part = slice(first, first + _BATCH)
            best[part], index[part] = self._search(np.ascontiguousarray(x[part].T))
        return best, index

    def pierced(self, x: Array, jump: Array) -> tuple[Array, Array]:
        """Return pairs of a ray and a segment: all those that cross, in 2-D, and a few more.

        The rays, of shape (n, 2), go on beyond their jumps.
        """
        rays = np.concatenate([x.T, unit(jump).T])
        who, node = np.arange(len(x)), np.zeros(len(x), np.intp)
        for capsules in self.levels:
            px, py, ux, uy = rays.take(who, axis=1)
            ax, ay, sx, sy, _, radius = capsules.take(node, axis=2)
            # The middle of each capsule's axis, and half of that axis, in the ray's own frame.
            sx, sy = sx / 2, sy / 2
            ax, ay = ax + sx - px, ay + sy - py
            radius = radius + _WIDER * (np.abs(ax) + np.abs(ay))
            beside = np.abs(ax * uy - ay * ux) - np.abs(sx * uy - sy * ux)
            behind = -(ax * ux + ay * uy) - np.abs(sx * ux + sy * uy)
            child, pair = np.nonzero(np.maximum(beside, behind) <= radius)
            who, node = who.take(pair), node.take(pair) * _FAN + child
        return who, self.order.take(node)

    def _children(self, x: Array, level: int, node: Array) -> tuple[Array, Array]:
        capsules = self.levels[level].take(node, axis=2)
        return np.sqrt(_square_distance(x[:, None], capsules[:-1])), capsules[-1]

    def _search(self, x: Array) -> tuple[Array, Array]:
        if not self.levels:
            square = _square_distance(x[:, None], self.plain[:, :, None])
            return np.sqrt(square.min(axis=0)), square.argmin(axis=0)
        # A greedy descent finds a good candidate, which rules out most of the tree.
        leaf = np.zeros(x.shape[1], np.intp)
        skipped = []
        for level in range(len(self.levels)):
            gap, radius = self._children(x, level, leaf)
            child = gap.argmin(axis=0)
            least = gap - radius
            least[child, np.arange(len(leaf))] = np.inf
            skipped.append((least, leaf))
            leaf = leaf * _FAN + child
        best = gap.min(axis=0)
        stack: list[tuple[int, Array, Array]] = []
        for level, (least, parent) in enumerate(skipped[:-1]):
            child, who = np.nonzero(least < best)
            stack.insert(0, (level + 1, who, parent[who] * _FAN + child))
        while stack:
            level, who, node = stack.pop()
            if len(who) > _MOST_PAIRS:
                stack += [(level, who[i::2], node[i::2]) for i in (0, 1)]
                continue
            gap, radius = self._children(x.take(who, axis=1), level, node)
            child, pair = np.nonzero(gap - radius < best[who])
            who, node = who[pair], node[pair] * _FAN + child
            if level + 1 == len(self.levels):
                np.minimum.at(best, who, gap := gap[child, pair])
                won = gap == best[who]
                leaf[who[won]] = node[won]
            elif stack and stack[-1][0] == level + 1 and len(stack[-1][1]) < _MOST_PAIRS:
                _, others, theirs = stack.pop()
                stack.append((level + 1, np.r_[who, others], np.r_[node, theirs]))
            elif len(who):
                stack.append((level + 1, who, node))
        return best, self.order[leaf]


def _along_widest(groups: Array) -> Array:
    """Return each of the (g, m, d) points' coordinate on its group's widest axis."""
    widest = np.ptp(groups, axis=1).argmax(axis=1)
    along: Array = np.take_along_axis(groups, widest[:, None, None], axis=2)[..., 0]
    return along
