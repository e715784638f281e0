"""How triangles hang together."""

from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import Array, groups, run_lengths, run_starts, runs


class Edges(NamedTuple):
    """The three edges of every triangle, sorted so that those that coincide are adjacent.

    Those that coincide are in the order of their triangles.
    """

    ends: Array  # (3m, 2), as the triangle runs through them
    triangle: Array  # (3m,)
    first: Array  # where each run of coinciding edges begins
    length: Array  # and its length

    @classmethod
    def of(cls, triangles: Array) -> "Edges":
        """Return the edges of (m, 3) triangles."""
        ends = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        low, high = np.minimum(*ends.T), np.maximum(*ends.T)
        key = low * (high.max(initial=0) + 1) + high
        order = np.argsort(key, kind="stable")
        first = run_starts(key[order])
        return cls(ends[order], order // 3, first, run_lengths(first, len(key)))

    def open(self) -> Array:
        """Return the ends of the edges that an odd number of triangles meet in."""
        return np.asarray(self.ends[self.first[self.length % 2 == 1]])

    def neighbours(self) -> tuple[Array, Array, Array]:
        """Return the rows where just two triangles meet, and the one and the other triangle."""
        pair = self.first[self.length == 2]
        return pair, self.triangle[pair], self.triangle[pair + 1]


def same_rows(rows: Array) -> tuple[Array, Array]:
    """Return the first of each set of equal rows, and every row's set."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    group = np.empty(len(rows), np.intp)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def sheets_of(edges: Edges, count: int) -> tuple[Array, Array]:
    """Return which triangles to flip so that neighbours agree, and the sheet that each is in.

    A sheet ends at the edges in which more than two triangles meet.
    """
    pair, a, b = edges.neighbours()
    # Each triangle has a node for either winding; neighbours run through an edge in opposite ways.
    clash = count * (edges.ends[pair, 0] == edges.ends[pair + 1, 0])
    label = groups(2 * count, np.r_[a, a + count], np.r_[b + clash, b + count - clash])
    as_given, flipped = label[:count], label[count:]
    if (as_given == flipped).any():
        raise ValueError("its surface is one-sided, so it has no inside")
    return as_given > flipped, np.minimum(as_given, flipped)


def members_of(labels: Array) -> list[Array]:
    """Return the indices that have each label, for any number of labels."""
    order = np.argsort(labels, kind="stable")
    return [order[part] for _, part in runs(labels[order])]
