"""Number the smooth faces of a wall, from the largest to the smallest."""

from functools import partial

import numpy as np

from heatwalk.geometry.contract import RESOLVED, Geometry
from heatwalk.geometry.facets.links import neighbours
from heatwalk.geometry.facets.resolve import facets_of
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.simplices import edge_lengths
from heatwalk.geometry.folds import SMOOTH_COSINE
from heatwalk.support.arrays import TINY, Array, dot, groups, run_starts, scattered

# Areas within this share are equal, as are middles within this share of the size. That is more
# than round-off, and than the error of facets, so equal faces are numbered by their places.
_TIE = 1e-4
_CRACK, _ACROSS = 2, 8  # sags: the widest crack; and the corners that are tried across it


class Numbering:
    """The smooth faces of a shape. Equal ones are in the order of their middles: by x, y and z.

    Attributes
    ----------
    facets : Facets
    sag : float
        How far a facet can be from its true surface.
    number : ndarray of int, shape (facets,)
        The face of each facet.
    areas : ndarray, shape (faces,)
    """

    def __init__(self, body: Geometry) -> None:
        self.body, self.facets = body, facets_of(body)
        self.sag = self.facets.sag()
        area = self.facets.areas()
        one, other = neighbours(self.facets, body)
        gentle = dot(self._normals(one, other), self._normals(other, one)) >= SMOOTH_COSINE
        group = groups(len(area), one[gentle], other[gentle])
        if self.facets.is_round.any():
            group = groups(group.max() + 1, *self._across_cracks(group))[group]
        self.number = self._ranks(group, area)[group]
        self.areas = np.bincount(self.number, area)

    def _normals(self, own: Array, other: Array) -> Array:
        """Return the true normals of some facets where they meet others; a round one's turn."""
        normal, pair = self.facets.normal[own], np.flatnonzero(self.facets.is_round[own])
        curved, beside = self.facets.take(own[pair]), self.facets.take(other[pair])
        height = dot(curved.corners - beside.corners[:, :1], beside.normal[:, None])
        common = curved.corners[np.arange(len(pair)), np.abs(height).argmin(axis=1)]
        normal[pair] = curved.shadows(common)[1]
        return np.asarray(normal)

    def _across_cracks(self, group: Array) -> tuple[Array, Array]:
        """Return pairs of groups that are one smooth wall, though their facets do not meet.

        Where a round surface runs tangentially into another, its facets end beside that one.
        """
        from scipy.spatial import KDTree

        dim, probe = self.body.dim, self.body.probe_length
        corners, owner = self.facets.corners.reshape(-1, dim), np.repeat(np.arange(len(group)), dim)
        key = np.column_stack([np.round(corners / probe), self.facets.radius[owner], group[owner]])
        kept = np.unique(key, axis=0, return_index=True)[1]
        facets, group = self.facets.take(owner[kept]), group[owner[kept]]
        point, normal, _ = facets.shadows(corners[kept])
        curved, reach = np.flatnonzero(facets.is_round), _CRACK * self.sag
        gap, near = KDTree(point).query(point[curved], _ACROSS, distance_upper_bound=reach)
        one, other = curved[np.nonzero(np.isfinite(gap))[0]], near[np.isfinite(gap)]
        chord, turn = point[other] - point[one], normal[other] - normal[one]
        # A circle leaves its tangent by half its radius times the square of its turn.
        is_level = np.abs(dot(chord, normal[one])) <= probe + facets.radius[one] * dot(turn, turn)
        smooth = is_level & (dot(normal[one], normal[other]) >= SMOOTH_COSINE)
        return group[one[smooth]], group[other[smooth]]

    def _ranks(self, group: Array, area: Array) -> Array:
        total = np.bincount(group, area)
        offsets = (self.facets.corners.mean(axis=1) - self.body.box[0]) / self.body.diagonal
        middle = np.array([np.bincount(group, area * each) for each in offsets.T]) / (total + TINY)
        place = np.round(middle / _TIE + scattered(1, self.body.dim).T)
        by_size = np.argsort(-total, kind="stable")
        is_smaller = total[by_size[1:]] < (1 - _TIE) * total[by_size[:-1]]
        size = np.r_[0, np.cumsum(is_smaller)][np.argsort(by_size)]
        return np.argsort(np.lexsort([*place[::-1], size]))

    def spots(self) -> tuple[Array, Array]:
        """Return a point well within each face, (faces, d), and the outward normal there."""
        longest = edge_lengths(self.facets.corners).max(axis=1)
        width = self.facets.areas() / (longest + TINY) ** (self.body.dim - 2)
        order = np.lexsort([-width, self.number])
        widest = self.facets.take(order[run_starts(self.number[order])])
        return widest.shadows(widest.corners.mean(axis=1))[:2]

    def nearest(self, point: Array, normal: Array) -> int:
        """Return the face of one (1, d) wall point. By an edge its normal decides."""
        facing = np.flatnonzero(dot(self.facets.normal, normal) >= SMOOTH_COSINE)
        nearby = Nearby(self.facets.take(facing), self.body.box, self.body.finder, 1)
        return int(self.number[facing[nearby.nearest(point)[1][0]]])

    def at(self, point: Array, normal: Array, patch: Array) -> Array:
        """Return the faces of (n, d) wall points; −1 for one too near to an edge to tell."""
        if self.body.whole_patches:
            of_patch = np.full(self.body.patch_count, -1)
            of_patch[self.facets.patch] = self.number
            return np.asarray(of_patch[patch])
        nearby = Nearby(self.facets, self.body.box, self.body.finder, len(point))
        _, facet = nearby.nearest(np.asfortranarray(point))
        is_alike = dot(self.facets.normal[facet], normal) >= SMOOTH_COSINE
        return np.where(is_alike, self.number[facet], -1)


def numbering_of(body: Geometry, asker: str = "list_faces") -> Numbering:
    """Return the smooth faces of a shape, or tell the `asker` why it has none."""
    instead = "name a face by tag(name, at=point), or by a condition"
    if body.dim not in RESOLVED:
        raise ValueError(
            f"{asker} needs a shape of two or three dimensions, got dimension {body.dim}; {instead}"
        )
    if not body.sheets:
        raise ValueError(
            f"{asker} needs a shape whose surfaces are known, but this is or holds an Implicit or "
            f"a Domain of your own; {instead}"
        )
    return body.remember("numbering", partial(Numbering, body))
