"""Find the holes of a surface, tell which of them are one missing face, and span them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import Edges
from heatwalk.geometry.shapes.mesh.patches import (
    bridged,
    flat_patch,
    in_plane,
    least_patch,
    lies_back,
    loop_area,
    sharpest_crease,
    smooth_patch,
)
from heatwalk.geometry.shapes.mesh.skin import area_vectors, areas_of
from heatwalk.support.arrays import Array, dot, norm, unit

# These keep a hopeless mesh from taking more than a few seconds. The work of spanning a loop that
# is not flat is the cube of its length.
_MOST_EDGES, _MOST_HOLES, _MOST_WORK = 100_000, 2000, 500**3
_FLAT = 1e-5  # of a loop's size, unless the rounding of the file is more
_FACING = -0.2  # The two rims of a band have normals with a lesser cosine.
_SMOOTH = 0.75  # The facets of one face have normals with a greater cosine.
_DETOUR = 2  # times the least area: a creased patch that is larger is not what is missing
_NARROW = 0.9  # of the area of two caps: a band with less is likelier than they, even if creased
_WITHIN = 0.9  # of an inner loop's area. Its chords may cross those of the outer one.
_ROUND = 9  # A loop of fewer edges is no rim of a smooth band.


def span_holes(vertices: Array, triangles: Array, slack: float) -> list[Array]:
    """Return a patch for each face that a surface lacks. Its triangles must agree in winding.

    Points within `slack` of a plane lie in it.
    """
    rim, owner = _rim(triangles)
    if len(rim) > _MOST_EDGES:
        raise ValueError("it has too many open edges")
    # A patch runs through each open edge against the surface.
    holes = _Holes(vertices, rim[:, ::-1], unit(area_vectors(vertices, triangles[owner])), slack)
    return [*holes.flat_rings(), *holes.bands(), *holes.caps()]


def cut_anew(vertices: Array, face: Array, slack: float) -> list[Array]:
    """Return patches with the outline of some triangles that lie in one plane."""
    rim, _ = _rim(face)
    holes = _Holes(vertices, rim, np.zeros((len(rim), 3)), slack)
    return [*holes.flat_rings(), *holes.caps()]


def _rim(triangles: Array) -> tuple[Array, Array]:
    """Return the open edges as most of their triangles run through them, and one of these."""
    edges = Edges.of(triangles)
    net = np.add.reduceat(np.sign(edges.ends[:, 1] - edges.ends[:, 0]), edges.first)
    is_open = net % 2 == 1
    rows = edges.first[is_open]
    rising = np.sort(edges.ends[rows], axis=1)
    return np.where(net[is_open, None] > 0, rising, rising[:, ::-1]), edges.triangle[rows]


def _loops(rim: Array) -> list[Array]:
    """Return loops that pass no vertex twice, from directed edges."""
    onward = defaultdict(list)
    for start, end in rim.tolist():
        onward[start].append(end)
    loops = []
    for start in list(onward):
        path, place = [start], {start: 0}
        while onward[path[-1]]:
            end = onward[path[-1]].pop()
            if end in place:
                loops.append(np.array(path[place[end] :]))
                for passed in path[place[end] + 1 :]:
                    del place[passed]
                del path[place[end] + 1 :]
            else:
                place[end] = len(path)
                path.append(end)
        if len(path) > 1:
            raise ValueError("its open edges make no loops")
    return loops


class _Holes:
    """The loops of some edges, beyond which the surface has the given normals.

    Each method spans some loops, and leaves the rest to the next.
    """

    def __init__(self, vertices: Array, rim: Array, normals: Array, slack: float) -> None:
        self._normal_beyond = dict(zip(map(tuple, rim.tolist()), normals, strict=True))
        self._vertices, self._loops, self._work = vertices, _loops(rim), 0
        if len(self._loops) > _MOST_HOLES:
            raise ValueError(f"it has {len(self._loops):,} holes")
        areas = np.reshape([loop_area(vertices, loop) for loop in self._loops], (-1, 3))
        self._area, self._normal = norm(areas) / 2, unit(areas)
        self._middle = np.reshape([vertices[loop].mean(axis=0) for loop in self._loops], (-1, 3))
        self._radius = np.array([norm(np.ptp(vertices[loop], axis=0)) / 2 for loop in self._loops])
        self._slack = np.maximum(slack, _FLAT * self._radius)
        self._is_open = np.ones(len(self._loops), bool)

    def flat_rings(self) -> Iterator[Array]:
        """Yield the flat faces that have holes of their own."""
        for i in np.argsort(-self._area).tolist():
            if self._is_open[i] and self._lies_in(i, i) and (inner := self._islands(i)):
                patch = self._flat_patch([self._loops[j] for j in [i, *inner]])
                # The ring may be there, and have lost its neighbours.
                if not self._lies_back(patch, self._loops[i]):
                    self._is_open[[i, *inner]] = False
                    yield patch

    def bands(self) -> Iterator[Array]:
        """Yield the faces between two rims, such as a bore or a chamfer. Caps would block these."""
        for i, j in self._facing_pairs():
            if not self._is_open[[i, j]].all():
                continue
            loop = bridged(self._vertices, self._loops[i], self._loops[j])
            patch = self._curved_patch(loop)
            is_narrow = self._area_of(patch) < _NARROW * (self._area[i] + self._area[j])
            is_likely = is_narrow or sharpest_crease(self._vertices, patch) > _SMOOTH
            if is_likely and not self._lies_back(patch, loop):
                self._is_open[[i, j]] = False
                yield patch

    def caps(self) -> Iterator[Array]:
        """Yield a face for each loop that is left."""
        for i in np.flatnonzero(self._is_open).tolist():
            loop = self._loops[i]
            yield self._flat_patch([loop]) if self._lies_in(i, i) else self._curved_patch(loop)

    def _lies_in(self, i: int, plane: int) -> bool:
        heights = dot(self._vertices[self._loops[i]] - self._middle[plane], self._normal[plane])
        return bool(np.abs(heights).max() <= self._slack[plane])

    def _islands(self, i: int) -> list[int]:
        """Return the outermost loops that lie within a flat one, and run the other way round."""
        import shapely

        def outline(j: int) -> shapely.Polygon:
            points = in_plane(self._vertices[self._loops[j]], self._normal[i])
            return shapely.make_valid(shapely.Polygon(points), method="structure")

        offset = self._middle - self._middle[i]
        near = self._is_open & (dot(self._normal, self._normal[i]) < _FACING)
        near &= np.abs(dot(offset, self._normal[i])) <= self._slack[i]
        near &= norm(offset) < 2 * self._radius[i]
        near &= self._area < self._area[i]
        if not near.any():
            return []
        room, found = outline(i), []
        for j in sorted(np.flatnonzero(near).tolist(), key=lambda j: -self._area[j]):
            own = outline(j)
            if self._lies_in(j, i) and (own & room).area > _WITHIN * own.area:
                room -= own
                found.append(j)
        return found

    def _facing_pairs(self) -> list[tuple[int, int]]:
        """Return the loops that lie over one another and run opposite ways, the nearest first."""
        lengths = np.array([len(loop) for loop in self._loops])
        found = []
        for i in np.flatnonzero(self._is_open).tolist():
            offset = self._middle - self._middle[i]
            # Either rim may be cut at a slant, or both.
            axes = self._normal[i], self._normal, unit(self._normal[i] - self._normal)
            aside = np.min([norm(np.cross(offset, axis)) for axis in axes], axis=0)
            radius = np.minimum(self._radius, self._radius[i])
            apart = norm(offset) + np.abs(self._radius - self._radius[i])
            fits = self._is_open & (dot(self._normal, self._normal[i]) < _FACING)
            fits &= aside < radius / 2
            fits &= (np.minimum(lengths, lengths[i]) >= _ROUND) | (apart < radius)
            found += [(apart[j], i, j) for j in np.flatnonzero(fits).tolist() if j > i]
        return [(i, j) for _, i, j in sorted(found)]

    def _lies_back(self, patch: Array, loop: Array) -> bool:
        return lies_back(self._vertices, patch, loop, self._beside(loop))

    def _beside(self, loop: Array) -> Array:
        steps = pairwise([*loop.tolist(), int(loop[0])])
        return np.array([self._normal_beyond.get(step, np.zeros(3)) for step in steps])

    def _flat_patch(self, loops: list[Array]) -> Array:
        if (patch := flat_patch(self._vertices, loops)) is not None:
            return patch
        loop = reduce(partial(bridged, self._vertices), loops)
        self._afford(loop)
        return least_patch(self._vertices, loop)

    def _curved_patch(self, loop: Array) -> Array:
        self._afford(loop)
        smooth = smooth_patch(self._vertices, loop, self._beside(loop))
        if sharpest_crease(self._vertices, smooth) > _SMOOTH:
            return smooth
        # No one face spans the loop, so it may be a ragged crack.
        least = least_patch(self._vertices, loop)
        return least if self._area_of(smooth) > _DETOUR * self._area_of(least) else smooth

    def _area_of(self, patch: Array) -> float:
        return float(areas_of(self._vertices, patch).sum())

    def _afford(self, loop: Array) -> None:
        self._work += len(loop) ** 3
        if self._work > _MOST_WORK:
            raise ValueError("its holes are too intricate")
