"""Pick smooth faces of a wall: by a point, or by their numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from heatwalk.geometry.composite.markers import Marker, around
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.numbering import numbering_of
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.table import Facets
from heatwalk.geometry.folds import SMOOTH_COSINE
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.sampling import many_wall_points, step_inside
from heatwalk.support.arrays import Array, dot, groups, norm, pick, scattered, unit
from heatwalk.support.frozen import without_caches
from heatwalk.support.messages import brief

_TILT = 0.01  # of the clearance: it keeps a ray off the diagonal of a rectangle
# Where a shape has only a distance: the samples of its wall, how many each is linked to, and the
# places between two of them that are tried.
_SAMPLES, _NEIGHBOURS, _STATIONS = 1 << 15, 12, 9
_TURN_LENGTH = 0.2  # A normal that is turned by one radian counts as this share of the size away.


def smooth_face(geometry: Geometry, at: Array) -> Marker:
    """Return a marker for the smooth face that is nearest to the point `at`, of shape (d,)."""
    # From just inside, the nearest wall point is on one face and not on an edge.
    inner = step_inside(geometry, geometry.nearest(at[None]).point)
    point, normal, _ = geometry.nearest(inner)
    if not geometry.whole_patches:
        if not geometry.sheets:
            return _BySamples(geometry, point, normal)
        return numbered_faces(geometry, numbering_of(geometry).nearest(point, normal))
    jump = 2 * (point - inner) + geometry.clearance * scattered(1, geometry.dim) * _TILT
    patch = int(geometry.cross(inner, jump).patch[0])
    return _ByPatches(geometry, geometry.smooth_with(patch))


def numbered_faces(geometry: Geometry, number: object) -> Marker:
    """Return a marker for the smooth faces with this number, or these, of an unlabelled shape."""
    numbering = numbering_of(geometry, "tag(number=...)")
    facets, wanted = numbering.facets, _checked(number, len(numbering.areas))
    if geometry.whole_patches:
        patches = np.zeros(geometry.patch_count, bool)
        patches[facets.patch[np.isin(numbering.number, wanted)]] = True
        return _ByPatches(geometry, patches)
    # Each face is asked alone: by an edge, the nearest facet may be one of the face around it.
    return _Several([_ByFacets(geometry, facets.take(numbering.number == n)) for n in wanted])


def _checked(number: Any, count: int) -> Array:
    """Return the distinct numbers that a user gave, of `count` faces."""
    given = list(number) if np.iterable(number) else [number]
    if any(isinstance(n, bool) or not isinstance(n, int | np.integer) for n in given):
        raise TypeError(
            f"number must be an int or a list of ints, as in list_faces(); got {brief(number)}"
        )
    if not given or not all(0 <= n < count for n in given):
        raise ValueError(
            f"number must name one or more of the faces 0 to {count - 1}, as in list_faces(); "
            f"got {brief(number)}"
        )
    return np.unique(given)


class _Several(Marker):
    """Picks what any of some markers picks."""

    def __init__(self, markers: list[Marker]) -> None:
        corners = np.concatenate([marker.box for marker in markers])
        self.markers, self.box = markers, (corners.min(axis=0), corners.max(axis=0))

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        held = np.zeros(len(point), bool)
        for marker in self.markers:
            lo, hi = marker.box
            if len(near := np.flatnonzero(((lo <= point) & (point <= hi)).all(axis=1))):
                held[near] |= marker.holds(pick(point, near), pick(normal, near), None)
        return held


class _ByPatches(Marker):
    """Picks whole patches of a shape."""

    def __init__(self, geometry: Geometry, patches: Array) -> None:
        self.geometry, self.patches, self.box = geometry, patches, around(geometry)

    __getstate__ = without_caches

    @cached_property
    def distance(self) -> Distance:
        return self.geometry.distance_to_patches(self.patches)

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        if patch is None:
            return self.distance(point) <= self.geometry.clearance
        return self.patches.take(patch)


class _ByFacets(Marker):
    """Picks the facets of one smooth face of a resolved wall."""

    def __init__(self, geometry: Geometry, picked: Facets) -> None:
        self.slack = numbering_of(geometry).sag + geometry.probe_length
        self.box = (
            picked.corners.min(axis=(0, 1)) - self.slack,
            picked.corners.max(axis=(0, 1)) + self.slack,
        )
        self.nearby = Nearby(picked, self.box, geometry.finder)

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        foot, facet = self.nearby.nearest(point)
        is_alike = dot(self.nearby.facets.normal[facet], normal) >= SMOOTH_COSINE
        return np.asarray(is_alike & (norm(foot - point) <= self.slack))


class _BySamples(Marker):
    """Picks by flooding samples of the wall from the given point."""

    def __init__(self, geometry: Geometry, point: Array, normal: Array) -> None:
        from scipy.spatial import KDTree

        self.turn_length, self.box = _TURN_LENGTH * geometry.diagonal, around(geometry)
        found = many_wall_points(geometry, _SAMPLES, point)
        point, normal = np.r_[point, found.point], np.r_[normal, found.normal]
        samples = self._lifted(point, normal)
        kept = np.sort(np.unique(samples.astype(np.float32), axis=0, return_index=True)[1])
        point, normal, samples = point[kept], normal[kept], samples[kept]
        near = KDTree(samples).query(samples, min(_NEIGHBOURS, len(point)))[1]
        one, other = np.repeat(np.arange(len(point)), near.size // len(point)), near.ravel()
        linked = _joined(geometry, point, normal, one, other)
        group = groups(len(point), one[linked], other[linked])
        # A sample on an edge may link to no other, and would then speak for no face.
        kept = (np.bincount(group)[group] > 1) | (group == group[0])
        self.samples, self.picked = samples[kept], (group == group[0])[kept]

    __getstate__ = without_caches

    def _lifted(self, point: Array, normal: Array) -> Array:
        """Return coordinates in which two faces are far apart even along their common edge."""
        return np.column_stack([point, self.turn_length * normal])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.samples)

    def holds(self, point: Array, normal: Array, patch: Array | None) -> Array:
        return np.asarray(self.picked.take(self._tree.query(self._lifted(point, normal))[1]))


def _joined(geometry: Geometry, point: Array, normal: Array, one: Array, other: Array) -> Array:
    """Tell which pairs of near wall points have smooth wall between them.

    A line just under the wall must meet no groove, and one just over it no rib.
    """
    joined = dot(pick(normal, one), pick(normal, other)) >= SMOOTH_COSINE
    for side in (-1, 1):
        pair = np.flatnonzero(joined)
        a, b = one[pair], other[pair]
        chord, turn = pick(point, b) - pick(point, a), pick(normal, b) - pick(normal, a)
        # An arc sags by an eighth of its chord times its turn. Twice that clears it.
        lift = side * (norm(chord) * norm(turn) / 4 + 4 * geometry.clearance)
        start = pick(point, a) + lift[:, None] * unit(pick(normal, a) + pick(normal, b))
        jump = chord + geometry.clearance * scattered(1, geometry.dim)
        # To march a ray that skims the wall takes very long, so it is tried at a few places.
        for along in np.linspace(0, 1, _STATIONS):
            joined[pair] &= side * geometry.bound(np.asfortranarray(start + along * jump)) > 0
    return joined
