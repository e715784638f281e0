"""Span loops of vertices with triangles, which run through each loop in its own direction."""

from collections.abc import Sequence

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import Edges
from heatwalk.geometry.shapes.mesh.skin import area_vectors
from heatwalk.support.arrays import Array, dot, norm, unit

_FOLDED = -0.98  # Neighbours whose normals have a lesser cosine lie back on each other.
# Costs, beside that of a crease, which is one less its cosine. Area only settles ties.
_COST_OF_FOLD, _COST_OF_AREA = 10.0, 1e-3
_NO_AREA = 1e-9  # of the square of a loop's size


def loop_area(vertices: Array, loop: Array) -> Array:
    """Return the mean normal of what spans a loop, scaled to twice the area of its shadow."""
    points = vertices[loop] - vertices[loop[0]]
    return np.asarray(np.cross(points, np.roll(points, -1, axis=0)).sum(axis=0))


def in_plane(points: Array, normal: Array) -> Array:
    """Return two coordinates for each point, as seen from where `normal` points."""
    one = unit(np.cross(normal, np.eye(3)[[np.abs(normal).argmin()]]))[0]
    return np.column_stack([dot(points, one), dot(points, np.cross(normal, one))])


def flat_patch(vertices: Array, loops: Sequence[Array]) -> Array | None:
    """Return triangles within the first loop and around the others, or None if any cross."""
    import shapely
    from scipy.spatial import KDTree

    normal = unit(loop_area(vertices, loops[0])[None])[0]
    rings = [in_plane(vertices[loop], normal) for loop in loops]
    polygon = shapely.Polygon(rings[0], rings[1:])
    if not polygon.is_valid:
        return None
    try:
        pieces = shapely.constrained_delaunay_triangles(polygon)
    except shapely.errors.GEOSException:
        return None
    corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    triangles = np.concatenate(loops)[KDTree(np.concatenate(rings)).query(corners)[1]]
    # Shapely winds all alike, which the thinnest of them could not tell for themselves.
    is_backward = dot(area_vectors(vertices, triangles), normal).sum() < 0
    return np.asarray(triangles[:, ::-1] if is_backward else triangles)


def bridged(vertices: Array, one: Array, other: Array) -> Array:
    """Return one loop around the band between two, which is cut open where it is narrowest."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(vertices[other]).query(vertices[one])
    i = gaps.argmin()
    j = nearest[i]
    return np.concatenate([np.roll(one, -i), one[[i]], np.roll(other, -j), other[[j]]])


def least_patch(vertices: Array, loop: Array) -> Array:
    """Return the triangles of the least area. In a loop that crosses itself they overlap least."""
    return _cheapest(vertices, loop, None)


def smooth_patch(vertices: Array, loop: Array, beside: Array) -> Array:
    """Return the triangles with the least creases, as a face of a CAD model has none.

    The least area would cut across a fillet. `beside` is the normal of the surface beyond each
    edge of the loop, or zero.
    """
    return _cheapest(vertices, loop, beside)


def _cheapest(vertices: Array, loop: Array, beside: Array | None) -> Array:
    """Build up the best patch from those of shorter stretches; creases count if `beside` is given.

    The work grows with the cube of the loop's length.
    """
    count = len(loop)
    points = vertices[loop] - vertices[loop[0]]
    points /= norm(np.ptp(points, axis=0))
    # For the stretch of the loop from i to j: its best patch's cost, and the triangle on i and j.
    cost, apex = np.zeros((count, count)), np.zeros((count, count), np.intp)
    normals = np.zeros((count, count, 3))
    for span in range(2, count):
        rows = np.arange(count - span)
        i = rows[:, None]
        j, k = i + span, i + np.arange(1, span)
        area = np.cross(points[k] - points[i], points[j] - points[i])
        size = norm(area)
        normal = area / np.maximum(size, _NO_AREA)[..., None]
        total = cost[i, k] + cost[k, j] + _COST_OF_AREA * size
        if beside is not None:
            before, after = 1 - dot(normal, normals[i, k]), 1 - dot(normal, normals[k, j])
            # A face may meet its neighbours at any angle, but not lie back on them.
            before[:, 0] = _fold_cost(normal[:, 0], beside[rows])
            after[:, -1] = _fold_cost(normal[:, -1], beside[rows + span - 1])
            total += before + after + _COST_OF_FOLD * (size < _NO_AREA)
            if span == count - 1:
                total += _fold_cost(normal, beside[-1])
        best = total.argmin(axis=1)
        cost[rows, rows + span] = total[rows, best]
        apex[rows, rows + span] = k[rows, best]
        normals[rows, rows + span] = normal[rows, best]
    triangles, waiting = [], [(0, count - 1)]
    while waiting:
        first, last = waiting.pop()
        if last - first > 1:
            middle = int(apex[first, last])
            triangles.append([first, middle, last])
            waiting += [(first, middle), (middle, last)]
    return np.asarray(loop[triangles])


def _fold_cost(normals: Array, others: Array) -> Array:
    return _COST_OF_FOLD * (dot(normals, others) < _FOLDED)


def sharpest_crease(vertices: Array, patch: Array) -> float:
    """Return the least cosine between the normals of neighbours."""
    _, a, b = Edges.of(patch).neighbours()
    normals = unit(area_vectors(vertices, patch))
    return float(dot(normals[a], normals[b]).min(initial=1))


def lies_back(vertices: Array, patch: Array, loop: Array, beside: Array) -> bool:
    """Tell whether a patch lies back on the surface around it, along most of its loop."""
    edges = Edges.of(patch)
    owner = dict(zip(map(tuple, edges.ends.tolist()), edges.triangle.tolist(), strict=True))
    along = [owner.get(ends, 0) for ends in zip(loop, np.roll(loop, -1), strict=True)]
    normals = unit(area_vectors(vertices, patch))[along]
    return bool(np.median(dot(normals, beside)) < _FOLDED)
