"""Turn triangles as files have them into closed bodies that face outward."""

from typing import NamedTuple

import numpy as np

from heatwalk.shapes.mesh.extra import need
from heatwalk.shapes.mesh.skin import area_vectors, is_sliver
from heatwalk.support.arrays import (
    Array,
    dot,
    groups,
    norm,
    run_lengths,
    run_starts,
    scattered,
    unit,
)
from heatwalk.support.messages import show

# Shares of the mesh's size within which the ends of open edges are welded, tried in turn.
_WELDS = (0, 1e-10, 1e-7, 1e-6, 1e-5)
_FLAT_FOLD = 1e-10  # Neighbours whose normals have a cosine this near to −1 lie on each other.
_SPOT = np.array([0.29, 0.34, 0.37])  # A place in a triangle that lies on no line of symmetry.
_BESIDE = 1e-5  # of the triangle's size


class _Edges(NamedTuple):
    """The three edges of every triangle, sorted so that those that coincide are adjacent."""

    ends: Array  # (3m, 2), as the triangle runs through them
    triangle: Array  # (3m,)
    first: Array  # where each run of coinciding edges begins
    length: Array  # and its length

    @classmethod
    def of(cls, triangles: Array) -> "_Edges":
        ends = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        low, high = np.minimum(*ends.T), np.maximum(*ends.T)
        key = low * (high.max(initial=0) + 1) + high
        order = np.argsort(key)
        first = run_starts(key[order])
        return cls(ends[order], order // 3, first, run_lengths(first, len(key)))

    def open(self) -> Array:
        """Return the ends of the edges that an odd number of triangles meet in."""
        return np.asarray(self.ends[self.first[self.length % 2 == 1]])


def _same_rows(rows: Array) -> tuple[Array, Array]:
    """Return the first of each set of equal rows, and every row's set."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    group = np.empty(len(rows), np.intp)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def _candidates(vertices: Array, triangles: Array) -> list[Array]:
    """Return the ways to read doubled and zero-area triangles, the likeliest first."""
    triangles = triangles[(triangles != triangles[:, [1, 2, 0]]).all(axis=1)]
    if len(triangles) == 0:
        raise ValueError("it is empty: no triangle has an area")
    first, group = _same_rows(np.sort(triangles, axis=1))
    # A doubled triangle is a slip, or the face that two bodies share. A sliver may be litter, or
    # may close a crack.
    single = np.bincount(group) % 2 == 1
    readings = [triangles[np.sort(first)]]
    if not single.all():
        readings.append(triangles[np.sort(first[single])])
    slivers = [is_sliver(vertices, each) for each in readings]
    return readings + [each[~bad] for each, bad in zip(readings, slivers, strict=True) if bad.any()]


def close(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Weld and clean the mesh until it has no open edge, or refuse it."""
    first, group = _same_rows(vertices)
    vertices, triangles = vertices[first], group[triangles]
    size = float(norm(np.ptp(vertices[np.unique(triangles)], axis=0)))
    loose = np.zeros((0, 2), np.intp)
    for weld in _WELDS:
        if weld:
            ends = np.unique(loose)
            near = need("scipy.spatial").KDTree(vertices[ends])
            pairs = near.query_pairs(weld * size, output_type="ndarray")
            if len(pairs) == 0:
                continue
            label = groups(len(vertices), *ends[pairs].T)
            triangles = np.unique(label, return_index=True)[1][label][triangles]
        for i, candidate in enumerate(_candidates(vertices, triangles)):
            unmatched = _Edges.of(candidate).open()
            if len(candidate) and len(unmatched) == 0:
                return vertices, candidate
            if i == 0:
                loose = unmatched
    places = vertices[loose]
    raise ValueError(
        f"it is not closed: it has {len(loose)} open edges, "
        f"between {show(places.min(axis=(0, 1)))} "
        f"and {show(places.max(axis=(0, 1)))}, such as the one from {show(places[0, 0])} to "
        f"{show(places[0, 1])}. Close its holes, or export it again as a solid"
    )


def bodies(vertices: Array, triangles: Array) -> list[Array]:
    """Return the triangles of each connected surface, facing out of what it encloses."""
    m, edges = len(triangles), _Edges.of(triangles)
    pair = edges.first[edges.length == 2]
    a, b = edges.triangle[pair], edges.triangle[pair + 1]
    # Each triangle has a node for either winding; neighbours run through an edge in opposite ways.
    clash = m * (edges.ends[pair, 0] == edges.ends[pair + 1, 0])
    label = groups(2 * m, np.r_[a, a + m], np.r_[b + clash, b + m - clash])
    if (label[:m] == label[m:]).any():
        raise ValueError("its surface is one-sided, so it has no inside")
    triangles = np.where((label[:m] > label[m:])[:, None], triangles[:, ::-1], triangles)
    sheet = np.minimum(label[:m], label[m:])
    area = area_vectors(vertices, triangles)
    solid = ~is_sliver(vertices, triangles)
    folded = solid[a] & solid[b] & (dot(unit(area[a]), unit(area[b])) < -1 + _FLAT_FOLD)
    if folded.any():
        raise ValueError(
            f"it folds flat onto itself at {show(vertices[edges.ends[pair[folded.argmax()], 0]])}: "
            "it has no thickness there, or a concave face was cut up wrongly; export triangles"
        )

    whole = groups(m, edges.triangle, np.repeat(edges.triangle[edges.first], edges.length))
    order = np.argsort(whole, kind="stable")
    result = []
    for members in np.split(order, np.cumsum(np.bincount(whole))[:-1]):
        own = triangles[members]
        if np.ptp(sheet[members]) == 0:
            volume = np.sum(dot(vertices[own[:, 0]] - vertices[own[0, 0]], area[members]))
            facing = np.full(len(own), np.sign(volume))
        else:
            facing = _facing(vertices[own], area[members], sheet[members])
        result.append(np.where(facing[:, None] < 0, own[:, ::-1], own)[facing != 0])
    if not (result := [body for body in result if len(body)]):
        raise ValueError("it is empty: it encloses no volume")
    return result


def _facing(corners: Array, area: Array, sheet: Array) -> Array:
    """For sheets that meet in edges: +1 where one faces out, -1 in, 0 if it is an inner wall."""
    facing, direction = np.zeros(len(area)), scattered(1, 3)[0]
    for each in np.unique(sheet):
        i = np.argmax(norm(area) * (sheet == each))
        spot = _SPOT @ corners[i]
        odd = []
        for side in (-_BESIDE, _BESIDE):
            # Count the triangles that a ray from just beside the sheet passes through.
            rays = corners - (spot + side * area[i] / np.sqrt(norm(area[i])))
            turns = np.sign(dot(np.cross(rays, rays[:, [1, 2, 0]]), direction))
            ahead = np.sign(dot(rays[:, 0], area))
            odd.append(np.sum((turns == ahead[:, None]).all(axis=1) & (ahead != 0)) % 2)
        facing[sheet == each] = odd[0] - odd[1]
    return facing
