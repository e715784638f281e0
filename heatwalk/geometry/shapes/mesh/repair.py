"""Turn triangles as files have them into closed bodies that face outward."""

from typing import NamedTuple

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import Edges, members_of, same_rows, sheets_of
from heatwalk.geometry.shapes.mesh.rounding import ROUNDINGS
from heatwalk.geometry.shapes.mesh.skin import area_vectors, is_sliver
from heatwalk.support.arrays import Array, dot, groups, norm, scattered, unit
from heatwalk.support.messages import show

# Shares of the mesh's size within which the ends of open edges are welded, tried in turn.
_WELDS = (0, 1e-10, 1e-7, 1e-6, 1e-5)
_WIDEST_WELD = 1e-3  # if the file's own rounding asks for it
_HAIR = 1e-3  # of the size: a triangle that is no wider may have been turned over by rounding
_MOST_SPLITS = 12  # Each halves the edges that it splits, so this allows 4,000 junctions on one.
FLAT_FOLD = 1e-10  # Neighbours whose normals have a cosine this near to −1 lie on each other.
_SPOT = np.array([0.29, 0.34, 0.37])  # A place in a triangle that lies on no line of symmetry.
_BESIDE = 1e-5  # of the triangle's size


def _candidates(vertices: Array, triangles: Array) -> list[Array]:
    """Return the ways to read doubled and zero-area triangles, the likeliest first."""
    triangles = triangles[(triangles != triangles[:, [1, 2, 0]]).all(axis=1)]
    if len(triangles) == 0:
        raise ValueError("it is empty: no triangle has an area")
    first, group = same_rows(np.sort(triangles, axis=1))
    # A doubled triangle is a slip, or the face that two bodies share. A sliver may be litter, or
    # may close a crack.
    single = np.bincount(group) % 2 == 1
    readings = [triangles[np.sort(first)]]
    if not single.all():
        readings.append(triangles[np.sort(first[single])])
    slivers = [is_sliver(vertices, each) for each in readings]
    return readings + [each[~bad] for each, bad in zip(readings, slivers, strict=True) if bad.any()]


def stitch(vertices: Array, triangles: Array, rounding: float) -> tuple[Array, Array]:
    """Weld and clean the mesh until it has no open edge, or until that helps no further."""
    from scipy.spatial import KDTree

    first, group = same_rows(vertices)
    vertices, triangles = vertices[first], group[triangles]
    size = float(norm(np.ptp(vertices[np.unique(triangles)], axis=0)))
    if size == 0:
        raise ValueError("it is empty: no triangle has an area")
    loose = np.zeros((0, 2), np.intp)
    for weld in sorted([*_WELDS, min(ROUNDINGS * rounding / size, _WIDEST_WELD)]):
        if weld:
            ends = np.unique(loose)
            near = KDTree(vertices[ends])
            pairs = near.query_pairs(weld * size, output_type="ndarray")
            if len(pairs) == 0:
                continue
            label = groups(len(vertices), *ends[pairs].T)
            triangles = np.unique(label, return_index=True)[1][label][triangles]
        for i, candidate in enumerate(_candidates(vertices, triangles)):
            unmatched = Edges.of(candidate).open()
            if len(candidate) and len(unmatched) == 0:
                return vertices, candidate
            if i == 0:
                loose = unmatched
    slack = min(max(ROUNDINGS * rounding / size, _WELDS[-1]), _WIDEST_WELD) * size
    triangles = _candidates(vertices, triangles)[0]
    for _ in range(_MOST_SPLITS):
        count, triangles = len(triangles), _split_at_junctions(vertices, triangles, slack)
        if len(triangles) == count or len(Edges.of(triangles).open()) == 0:
            break
    return vertices, triangles


def _check_closed(vertices: Array, triangles: Array) -> None:
    if len(loose := Edges.of(triangles).open()) == 0:
        return
    places = vertices[loose]
    raise ValueError(
        f"it is not closed: it has {len(loose)} open edges, "
        f"between {show(places.min(axis=(0, 1)))} "
        f"and {show(places.max(axis=(0, 1)))}, such as the one from {show(places[0, 0])} to "
        f"{show(places[0, 1])}. Close its holes, or export it again as a solid"
    )


def _split_at_junctions(vertices: Array, triangles: Array, slack: float) -> Array:
    """Cut in two each triangle that has the corner of another within one of its open edges."""
    from scipy.spatial import KDTree

    edges = Edges.of(triangles)
    single = edges.first[edges.length == 1]
    ends, owner = edges.ends[single], edges.triangle[single]
    if len(single) == 0:
        return triangles
    apex, corners = triangles[owner].sum(axis=1) - ends.sum(axis=1), np.unique(ends)
    along = vertices[ends[:, 1]] - vertices[ends[:, 0]]
    middle, half = vertices[ends].mean(axis=1), norm(along) / 2
    near = KDTree(vertices[corners]).query_ball_point(middle, np.maximum(half - slack, 0))
    edge = np.repeat(np.arange(len(single)), [len(each) for each in near])
    point = corners[np.concatenate(near).astype(np.intp)]
    offset = vertices[point] - middle[edge]
    is_on = norm(np.cross(offset, unit(along)[edge])) <= slack
    is_on &= (point != apex[edge]) & (half[edge] > slack)
    # Each triangle is cut once, at the junction that is nearest to the middle of an edge.
    found = np.flatnonzero(is_on)[np.argsort(norm(offset[is_on]) / half[edge[is_on]])]
    chosen = found[np.unique(owner[edge[found]], return_index=True)[1]]
    edge, point = edge[chosen], point[chosen]
    halves = np.c_[ends[edge, 0], point, apex[edge]], np.c_[point, ends[edge, 1], apex[edge]]
    return np.concatenate([np.delete(triangles, owner[edge], axis=0), *halves])


class Body(NamedTuple):
    """One connected surface."""

    triangles: Array  # (m, 3): facing out of what it encloses
    was_inward: bool  # whether the file had them all the other way round, as for a cavity


def mend(vertices: Array, triangles: Array, rounding: float) -> tuple[Array, list[Body]]:
    """Return vertices, and the closed surfaces on them; a coordinate may be off by `rounding`."""
    welded, closed = stitch(vertices, triangles, rounding)
    _check_closed(welded, closed)
    try:
        return welded, _bodies(welded, closed)
    except ValueError:
        # Welding may tangle bodies whose faces overlap, and that the file itself keeps apart.
        if (Edges.of(triangles).length != 2).any():
            raise
        return vertices, _bodies(vertices, triangles)


def _bodies(vertices: Array, given: Array) -> list[Body]:
    """Return the closed surfaces that some triangles make."""
    edges = Edges.of(given)
    flipped, sheet = sheets_of(edges, len(given))
    triangles = np.where(flipped[:, None], given[:, ::-1], given)
    area, kept = area_vectors(vertices, triangles), ~_turned_over(vertices, triangles, edges)
    result = []
    for members in _surfaces(edges, sheet):
        own = triangles[members]
        if np.ptp(sheet[members]) == 0:
            volume = np.sum(dot(vertices[own[:, 0]] - vertices[own[0, 0]], area[members]))
            facing = np.full(len(own), np.sign(volume))
        else:
            as_given = np.where(flipped[members], -1, 1) if _is_oriented(given[members]) else None
            facing = _facing(vertices[own], area[members], sheet[members], as_given)
        outward = np.where(facing[:, None] < 0, own[:, ::-1], own)[(facing != 0) & kept[members]]
        if len(outward):
            result.append(Body(outward, bool(((facing < 0) != flipped[members]).all())))
    if not result:
        raise ValueError("it is empty: it encloses no volume")
    return result


def _turned_over(vertices: Array, triangles: Array, edges: Edges) -> Array:
    """Tell which triangles are hairs that lie back on their neighbours, and refuse wider ones."""
    pair, a, b = edges.neighbours()
    area, solid = area_vectors(vertices, triangles), ~is_sliver(vertices, triangles)
    folded = solid[a] & solid[b] & (dot(unit(area[a]), unit(area[b])) < -1 + FLAT_FOLD)
    pair, a, b = pair[folded], a[folded], b[folded]
    corners = vertices[triangles[np.r_[a, b]]]
    width = norm(area[np.r_[a, b]]) / norm(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    width, size = width.reshape(2, -1), norm(np.ptp(vertices[np.unique(triangles)], axis=0))
    if len(wide := np.flatnonzero(width.min(axis=0) > _HAIR * size)):
        raise ValueError(
            f"it folds flat onto itself at {show(vertices[edges.ends[pair[wide[0]], 0]])}: "
            "it has no thickness there, or a concave face was cut up wrongly; export it again"
        )
    # Its neighbours cover the place of such a hair, so it leaves no crack.
    return np.isin(np.arange(len(triangles)), np.where(width[0] < width[1], a, b))


def _surfaces(edges: Edges, sheet: Array) -> list[Array]:
    """Return the triangles of each sheet that is closed, and of each set of others that meet."""
    edge = np.repeat(np.arange(len(edges.first)), edges.length)
    shared = np.flatnonzero(edges.length[edge] > 2)
    uses, times = np.unique(
        np.c_[sheet[edges.triangle[shared]], edge[shared]], axis=0, return_counts=True
    )
    uses = uses[np.isin(uses[:, 0], uses[times % 2 == 1, 0])]
    count = int(sheet.max()) + 1
    whole = groups(count + len(edges.first), uses[:, 0], count + uses[:, 1])[sheet]
    return members_of(whole)


def _is_oriented(triangles: Array) -> bool:
    """Tell whether each edge is run through as often one way as the other."""
    edges = Edges.of(triangles)
    return not np.add.reduceat(np.sign(edges.ends[:, 1] - edges.ends[:, 0]), edges.first).any()


def _facing(corners: Array, area: Array, sheet: Array, as_given: Array | None) -> Array:
    """For sheets that meet in edges: +1 where one faces out, -1 in, 0 if it is an inner wall.

    `as_given` holds the signs that bring back the file's own windings, if these can be trusted.
    Then a place within two bodies is solid, as slicers have it.
    """
    facing, direction = np.zeros(len(area)), scattered(1, 3)[0]
    for each in np.unique(sheet):
        i = np.argmax(norm(area) * (sheet == each))
        spot, solid = _SPOT @ corners[i], []
        for side in (-_BESIDE, _BESIDE):
            # Count the triangles that a ray from just beside the sheet passes through.
            rays = corners - (spot + side * area[i] / np.sqrt(norm(area[i])))
            turns = np.sign(dot(np.cross(rays, rays[:, [1, 2, 0]]), direction))
            ahead = np.sign(dot(rays[:, 0], area))
            passed = ahead * (turns == ahead[:, None]).all(axis=1)
            solid.append(int((passed.sum() % 2 if as_given is None else passed @ as_given) != 0))
        facing[sheet == each] = solid[0] - solid[1]
    return facing
