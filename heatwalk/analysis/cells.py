"""Cells on which a field shows: those of the wall in space, and else those of the body too."""

from typing import NamedTuple

import numpy as np

from heatwalk.analysis.slices import flat_walls, stretches
from heatwalk.geometry.facets.simplices import area_vectors, edge_lengths, halves
from heatwalk.geometry.facets.table import Facets
from heatwalk.geometry.wall.partition import Partition
from heatwalk.support.arrays import Array, dot

NO_FACE = -1  # of a cell within the body

_HALVINGS = 7  # No edge of a facet stays longer than the size, halved so many times,
_ENOUGH_FACETS = 100_000  # unless there are this many before.
_GRID = {1: 1000, 2: 250, 3: 100}  # cells along the longest side, by the dimension
_INSET = 1e-3  # Corners are read this share of the way to the middles of their cells.
_CROWDED = 0.3  # of a cell: a line of the grid gives way to a wall that is this near
# The corners of a point, a segment and a rectangle, in turn.
_CORNERS: tuple[list[list[int]], ...] = [[]], [[0], [1]], [[0, 0], [1, 0], [1, 1], [0, 1]]


class Cells(NamedTuple):
    """Points, segments, triangles or quadrilaterals, by their number k of corners."""

    corners: Array  # (m, k, d)
    probes: Array  # (m, k, d): by each corner, a place on the true body and in the cell's zone
    face: Array  # (m,)
    zone: Array  # (m,)


def cells_of(partition: Partition) -> list[Cells]:
    """Return the cells of a body of up to three dimensions, by kind."""
    if partition.body.dim == 3 and partition.is_resolved:
        return [_of_facets(partition)]
    return _of_grid(partition)


def _inset(corners: Array) -> Array:
    return np.asarray(corners + _INSET * (corners.mean(axis=1, keepdims=True) - corners))


def _of_facets(partition: Partition) -> Cells:
    facets = partition.facets().around(None)
    for halving in range(1, _HALVINGS + 1):
        if len(facets.face) < _ENOUGH_FACETS:
            facets = _refined(facets, partition.body.diagonal / 2**halving)
    corners = facets.corners
    is_inward = dot(area_vectors(corners), facets.normal) < 0
    corners = np.where(is_inward[:, None, None], corners[:, ::-1], corners)
    on_wall = (facets.shadows(x) for x in _inset(corners).swapaxes(0, 1))
    probes = np.stack([point - 2 * partition.hop * normal for point, normal, _ in on_wall], axis=1)
    return Cells(corners, probes, facets.face, facets.zone)


def _refined(facets: Facets, longest: float) -> Facets:
    """Halve all longer edges. Neighbours then cut their common edge alike, and leave no crack."""
    corners, origin, done = facets.corners, np.arange(len(facets.face)), []
    while len(origin):
        is_long = edge_lengths(corners).max(axis=1) > longest
        done.append((corners[~is_long], origin[~is_long]))
        corners, origin = halves(corners[is_long]), np.tile(origin[is_long], 2)
    return facets.cut(*map(np.concatenate, zip(*done, strict=True)))


def _lines(partition: Partition) -> list[Array]:
    """Return the lines of a grid that follows the flat walls and interfaces, along each axis."""
    body, lines = partition.body, []
    spans = body.box[1] - body.box[0]
    drawn = spans * stretches(spans)
    for axis, cells in enumerate(np.ceil(_GRID[body.dim] * drawn / drawn.max()).astype(int)):
        even, step = np.linspace(body.box[0][axis], body.box[1][axis], cells + 1, retstep=True)
        walls = flat_walls(body, partition.shapes, axis)
        is_clear = np.abs(even[:, None] - walls).min(axis=1, initial=np.inf) > _CROWDED * step
        lines.append(np.union1d(even[is_clear], walls))
    return lines


def _of_grid(partition: Partition) -> list[Cells]:
    """Return the sides that enclose the cells whose middles are inside, drawn onto the wall."""
    body, lines = partition.body, _lines(partition)
    node = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    middle = np.stack(np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in lines), indexing="ij"), axis=-1)
    inside = body.contains(np.asfortranarray(middle.reshape(-1, body.dim)))
    inside = inside.reshape(middle.shape[:-1])
    if not inside.any():
        raise ValueError("the shape fills too little of its bounds to be written; give tighter")
    sides, owners = _sides(inside)
    rim = tuple(np.unique(sides.reshape(-1, body.dim), axis=0).T)
    node[rim] = body.nearest(np.asfortranarray(node[rim])).point

    def cells(index: Array, owner: Array) -> Cells:
        corners, center = node[tuple(np.moveaxis(index, -1, 0))], middle[tuple(owner.T)]
        probes = corners + _INSET * (center[:, None] - corners)
        zone = partition.zone_at(np.asfortranarray(center))
        return Cells(corners, probes, np.full(len(zone), NO_FACE), zone)

    wall = cells(sides, owners)
    wall = wall._replace(face=body.nearest(np.asfortranarray(wall.probes.mean(axis=1))).face)
    if body.dim == 3:
        return [wall]
    within = np.argwhere(inside)
    return [cells(within[:, None] + _CORNERS[body.dim], within), wall]


def _sides(inside: Array) -> tuple[Array, Array]:
    """Return the nodes, (m, k, d), of the sides around some cells of a grid, and the cells."""
    dim, sides, owners = inside.ndim, [], []
    steps = np.eye(dim, dtype=int)
    for axis in range(dim):
        change = np.diff(inside.astype(np.int8), axis=axis, prepend=0, append=0)
        others = np.roll(steps, -axis, axis=0)[1:]
        corners = np.array(_CORNERS[dim - 1], int) @ others
        # A side where the body begins is turned over, so that all face outward.
        begins, ends = np.argwhere(change > 0), np.argwhere(change < 0)
        sides += [begins[:, None] + corners[::-1], ends[:, None] + corners]
        owners += [begins, ends - steps[axis]]
    return np.concatenate(sides), np.concatenate(owners)
