"""Cut the facets of sheets wherever others meet them, into cells that are each all of one kind.

Shapely does the Boolean work, within the plane of each triangle. So no sheet need be closed, and
surfaces that agree within a tolerance count as one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.facets.simplices import area_vectors, edge_lengths, frames, halves
from heatwalk.geometry.index import Boxes
from heatwalk.support.arrays import TINY, Array, dot, groups, norm, run_starts, unit

# Speed only. A triangle with more traces is halved first, and so many are cut between interrupts.
_MOST_TRACES, _MOST_HALVINGS, _AT_ONCE = 200, 24, 2000
# Of the tolerance. Corners are rounded to this, so that traces which lie along one another meet.
# It is no round number, as those would all be borderline.
_PIXEL = 0.731e-6
_SKEW = np.array([1.0, 1.07, 0.89])  # It keeps a cell's point off every line of symmetry.


class Cells(NamedTuple):
    """Pieces of facets, and the cells that they make up."""

    corners: Array  # (m, d, d)
    cell: Array  # (m,)
    point: Array  # (cells, d): well within each
    facet: Array  # (cells,): which each is a part of


def overlay(sheets: Sequence[Array], is_wall: Sequence[bool], tolerance: float) -> Cells:
    """Return the cells of the sheets that may be wall. Of those that coincide, the first stays."""
    corners = np.concatenate(sheets)
    kept = np.repeat(is_wall, [len(each) for each in sheets])
    own, other = _near_pairs(sheets, is_wall, tolerance)
    frame = frames(corners)

    def seen_from(facet: Array, points: Array) -> Array:
        return np.asarray((points - corners[facet, :1]) @ frame[facet].swapaxes(1, 2))

    local, back = seen_from(own, corners[other]), seen_from(other, corners[own])
    coincide = (
        np.minimum(*(np.abs(each[..., -1]).max(axis=1) for each in (local, back))) < tolerance
    )
    coincide &= np.abs(dot(frame[own, -1], frame[other, -1])) > 1 / 2  # A sliver lies in any plane.
    covers = coincide & (other < own) & kept[other]
    owner, traces = _traces(own[~coincide], local[~coincide], tolerance)
    cover_owner, outlines = own[covers], local[covers, :, :-1]
    edges = np.stack([outlines, np.roll(outlines, -1, axis=1)], axis=2)[:, :, : traces.shape[1]]
    owner = np.r_[owner, np.repeat(cover_owner, edges.shape[1])]
    traces = np.r_[traces, edges.reshape(-1, *traces.shape[1:])]

    flat = seen_from(np.arange(len(corners)), corners)[..., :-1]
    cut = _cut_segments if corners.shape[1] == 2 else _cut_triangles
    pieces, cell, facet = cut(flat, owner, traces, tolerance)
    whole = np.setdiff1d(np.flatnonzero(kept), facet)
    spot, room = _best_points(pieces, cell)
    # Which side of a seam a sliver is on cannot be told.
    stays = np.r_[room > tolerance, np.ones(len(whole), bool)]
    pieces = corners[facet[cell], :1] + pieces @ frame[facet[cell], :-1]
    spot = np.r_[spot, _best_points(flat[whole], np.arange(len(whole)))[0]]
    pieces, cell = np.r_[pieces, corners[whole]], np.r_[cell, len(facet) + np.arange(len(whole))]
    facet = np.r_[facet, whole]
    stays &= ~_is_covered(facet, spot, cover_owner, outlines)
    point = corners[facet, 0] + np.einsum("ni,nij->nj", spot, frame[facet, :-1])
    number = np.cumsum(stays) - 1
    return Cells(pieces[stays[cell]], number[cell[stays[cell]]], point[stays], facet[stays])


def _near_pairs(sheets: Sequence[Array], is_wall: Sequence[bool], slack: float) -> Array:
    """Return the (2, pairs) facets of a wall and of any other sheet, whose boxes meet."""
    corners, first = np.concatenate(sheets), np.cumsum([0, *map(len, sheets)])
    lo, hi = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    around = Boxes(np.minimum.reduceat(lo, first[:-1]), np.maximum.reduceat(hi, first[:-1]))
    sheet, facet = around.meeting(lo, hi)
    is_foreign = (facet < first[sheet]) | (facet >= first[sheet + 1])
    wanted = is_foreign & np.take(is_wall, sheet)
    order = np.argsort(sheet[wanted], kind="stable")
    sheet, facet = sheet[wanted][order], facet[wanted][order]
    pairs, starts = [np.empty((2, 0), np.intp)], run_starts(sheet)
    for number, others in zip(sheet[starts], np.split(facet, starts[1:]), strict=False):
        own = np.arange(first[number], first[number + 1])
        few, many = sorted([own, others], key=len)
        i, j = Boxes(lo[few], hi[few]).meeting(lo[many], hi[many])
        pairs.append(np.array([few[i], many[j]] if few is own else [many[j], few[i]]))
    return np.concatenate(pairs, axis=1)


def _traces(owner: Array, local: Array, tolerance: float) -> tuple[Array, Array]:
    """Return where (m, d, d) facets meet the plane of the last coordinate: (k, d − 1, d − 1)."""
    dim, height = local.shape[1], local[..., -1]
    side = np.sign(height) * (np.abs(height) >= tolerance)
    meets = (side.min(axis=1) <= 0) & (side.max(axis=1) >= 0)
    owner, place, height, side = owner[meets], local[meets, :, :-1], height[meets], side[meets]
    crosses = side * np.roll(side, -1, axis=1) < 0
    share = crosses * height / np.where(crosses, height - np.roll(height, -1, axis=1), 1)
    point = place + share[..., None] * (np.roll(place, -1, axis=1) - place)
    is_end = crosses | (side == 0)
    enough = is_end.sum(axis=1) >= dim - 1
    ends = np.argsort(~is_end[enough], axis=1, kind="stable")[:, : dim - 1]
    return owner[enough], np.take_along_axis(point[enough], ends[..., None], axis=1)


def _cut_segments(flat: Array, owner: Array, traces: Array, tolerance: float) -> tuple[Array, ...]:
    """Return the pieces of the segments that are cut, the cell of each, and each cell's facet."""
    place, length = traces.ravel(), flat[:, 1, 0]
    within = (place > tolerance) & (place < length[owner] - tolerance)
    cut = np.unique(owner[within])
    owner, place = np.r_[owner[within], cut, cut], np.r_[place[within], 0 * cut, length[cut]]
    order = np.lexsort([place, owner])
    first = np.flatnonzero(np.diff(owner[order]) == 0)
    pieces = np.column_stack([place[order[first]], place[order[first + 1]]])
    return pieces[..., None], np.arange(len(first)), owner[order[first]]


def _cut_triangles(flat: Array, owner: Array, traces: Array, tolerance: float) -> tuple[Array, ...]:
    """Return what `_cut_segments` does, for (m, 3, 2) triangles and (k, 2, 2) traces."""
    enters = _enters(flat[owner], traces, tolerance)
    facet, owner = np.unique(owner[enters], return_inverse=True)
    flat, traces = flat[facet], traces[enters]
    for _ in range(_MOST_HALVINGS):
        crowded = np.bincount(owner, minlength=len(flat)) > _MOST_TRACES
        if not crowded.any():
            break
        flat[crowded], second = np.split(halves(flat[crowded]), 2)
        shared = crowded[owner]
        owner = np.r_[owner, len(flat) + np.cumsum(crowded)[owner[shared]] - 1]
        flat, facet = np.r_[flat, second], np.r_[facet, facet[crowded]]
        traces = np.r_[traces, traces[shared]]
        enters = _enters(flat[owner], traces, tolerance)
        owner, traces = owner[enters], traces[enters]
    pieces, cell, origin = [flat[:0]], [facet[:0]], [facet[:0]]
    for first in range(0, len(flat), _AT_ONCE):
        some = (owner >= first) & (owner < first + _AT_ONCE)
        found = _arrange(
            flat[first : first + _AT_ONCE], owner[some] - first, traces[some], tolerance
        )
        pieces.append(found[0])
        cell.append(found[1] + sum(map(len, origin)))
        origin.append(facet[first + found[2]])
    return tuple(map(np.concatenate, (pieces, cell, origin)))


def _depths(triangles: Array, points: Array) -> Array:
    """Return how far (m, k, 2) points are within each side of their (m, 3, 2) triangles."""
    side = np.roll(triangles, -1, axis=1) - triangles
    inward = side[..., ::-1] * [-1, 1] / (norm(side)[..., None] + TINY)
    inward *= np.sign(dot(inward[:, 0], side[:, 1]))[:, None, None]
    return dot(points[:, :, None] - triangles[:, None], inward[:, None])


def _enters(triangles: Array, traces: Array, depth: float) -> Array:
    """Tell which traces get deeper than this into their triangles."""
    start, end = (_depths(triangles, traces) - depth).swapaxes(0, 1)
    zero = start / np.where(start == end, 1, start - end)
    first = np.where(start < 0, np.where(end < 0, 1, zero), 0).max(axis=1)
    return np.asarray(first < np.where(end < 0, zero, 1).min(axis=1))


def _linked(owner: Array, traces: Array, tolerance: float) -> Array:
    """Return lines of four points, which surely meet where the (k, 2, 2) traces nearly do.

    Ends that are near become one, and each trace goes on a little beyond them.
    """
    from scipy.spatial import KDTree

    ends = traces.reshape(-1, 2)
    apart = np.column_stack([ends, 2 * tolerance * np.repeat(owner, 2)])
    group = groups(len(ends), *KDTree(apart).query_pairs(tolerance, output_type="ndarray").T)
    start, end = (
        ends[np.unique(group, return_index=True)[1][group]].reshape(-1, 2, 2).swapaxes(0, 1)
    )
    beyond = tolerance * unit(traces[:, 1] - traces[:, 0])
    return np.stack([start - beyond, start, end, end + beyond], axis=1)


def _arrange(flat: Array, owner: Array, traces: Array, tolerance: float) -> tuple[Array, ...]:
    """Return the triangles of all cells, the cell of each, and which of `flat` each cell is in."""
    import shapely

    lines = shapely.linestrings(np.r_[flat[:, [0, 1, 2, 0]], _linked(owner, traces, tolerance)])
    owner = np.r_[np.arange(len(flat)), owner]
    order = np.argsort(owner, kind="stable")
    drawings = shapely.multilinestrings(lines[order], indices=owner[order])
    noded = shapely.union_all(drawings[:, None], grid_size=_PIXEL * tolerance, axis=1)
    cells, origin = shapely.get_parts(shapely.polygonize(noded[:, None]), return_index=True)
    spot = shapely.get_coordinates(shapely.point_on_surface(cells))
    kept = _depths(flat[origin], spot[:, None]).min(axis=(1, 2)) > 0
    kept &= shapely.area(cells) > tolerance * shapely.length(cells) / 2
    cells = shapely.simplify(cells[kept], 2 * _PIXEL * tolerance)
    pieces, cell = shapely.get_parts(
        shapely.constrained_delaunay_triangles(cells), return_index=True
    )
    return shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3], cell, origin[kept]


def _best_points(pieces: Array, cell: Array) -> tuple[Array, Array]:
    """Return for each cell a point of its roomiest piece, and about how much room that has."""
    dim, lengths = pieces.shape[1], edge_lengths(pieces)
    room = lengths[:, 0] / 2
    if dim == 3:
        area = norm(area_vectors(np.pad(pieces, [(0, 0), (0, 0), (0, 1)])))
        room = 2 * area / (lengths.sum(axis=1) + TINY)
    order = np.lexsort([-room, cell])
    best = order[run_starts(cell[order])]
    # The centre of the inscribed circle weighs each corner by the side across from it.
    weight = np.roll(lengths[best], -1, axis=1) * _SKEW[:dim] + TINY
    return np.einsum("nk,nki->ni", weight / weight.sum(axis=1)[:, None], pieces[best]), room[best]


def _is_covered(facet: Array, spot: Array, owner: Array, outlines: Array) -> Array:
    """Tell which cells have their spots within one of the outlines that lie on their facets."""
    from scipy.sparse import csr_matrix

    def membership(of: Array) -> csr_matrix:
        return csr_matrix((np.ones(len(of), bool), (np.arange(len(of)), of)), shape=(len(of), size))

    size = max(facet.max(initial=0), owner.max(initial=0)) + 1
    cell, cover = (membership(facet) @ membership(owner).T).nonzero()
    if spot.shape[1] == 1:
        within = np.prod(outlines[cover, :, 0] - spot[cell], axis=1) <= 0
    else:
        within = _depths(outlines[cover], spot[cell, None]).min(axis=(1, 2), initial=np.inf) >= 0
    return np.isin(np.arange(len(facet)), cell[within])
