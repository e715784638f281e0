"""Find points of a shape: inside it, on its wall, and on the rims of its faces.

The seeds are fixed, so that what is found depends on the shape alone.
"""

import numpy as np

from heatwalk._checks import Array, norm, pick, unit
from heatwalk.domains.base import Closest, Distance, Domain, nowhere
from heatwalk.domains.grid import FarField
from heatwalk.domains.project import probe_length
from heatwalk.domains.segments import SegmentTree


def box_points(domain: Domain, n: int, margin: float = 0.0) -> Array:
    """Return (n, d) points spread over the bounds, widened by a share `margin` on each side."""
    lo, hi = domain._lo_hi
    share = np.random.default_rng(n).uniform(-margin, 1 + margin, (domain.dim, n)).T
    spread: Array = lo + share * (hi - lo)
    return spread


def wall_points(domain: Domain, n: int) -> Closest:
    """Return n points spread over the wall."""
    return domain._nearest(box_points(domain, n, margin=0.05))


def find_inside(domain: Domain, distance: Distance) -> Array:
    """Return a (1, d) point inside, by halving the cells that the distance cannot rule out."""
    lo, hi = domain._lo_hi
    depth, half = probe_length(domain) / 4, (hi - lo) / 2
    centers, scatter = ((lo + hi) / 2)[None], box_points(domain, 256)
    while True:
        trial = np.asfortranarray(np.concatenate([centers, scatter]))
        value = distance(trial)
        if value.min() < -depth:
            return trial[[value.argmin()]]
        best = np.argsort(value[: len(centers)], kind="stable")[:4096]
        centers, scatter = centers[best[value[best] < norm(half)]], scatter[:0]
        if len(centers) == 0 or half.max() < depth:
            raise ValueError("the shape is empty: no point inside it was found")
        shift = np.where(np.arange(domain.dim) == half.argmax(), half / 2, 0)
        centers, half = np.concatenate([centers - shift, centers + shift]), half - shift


def is_buried_by_wall(whole: Domain, part: Domain, faces: Array) -> bool:
    """Tell whether a part's faces run, within a union, up to a wall far from where they show."""
    wall = wall_points(part, 1024)
    x = pick(wall.point, np.flatnonzero(faces[wall.face]))
    depth = -whole._bound(x)
    buried = depth > probe_length(whole)
    if not buried.any():
        return False
    shown = x[~buried]
    far = SegmentTree(shown, shown).distance(x[buried]) if len(shown) else part._diagonal
    return bool((far > 4 * depth[buried] + 0.15 * part._diagonal).any())


def distance_by_rim(domain: Domain, faces: Array) -> Distance:
    """Return the distance to some faces, for shapes that can only name the nearest one.

    Near another face, the way to these leads over their rim, which is sampled densely. Faces
    that lie opposite are left to the wall step, which keeps below the thickness.
    """
    rim = _rim(domain, faces)
    to_rim = FarField(SegmentTree(rim, rim).distance, domain._lo_hi) if len(rim) else nowhere

    def distance(x: Array) -> Array:
        point, _, face = domain._nearest(x)
        result, other = np.abs(domain._bound(x)), np.flatnonzero(~faces[face])
        # In a square corner, a face is at least 1/√2 as far as the edge.
        reach = 0.7 * to_rim(pick(x, other))
        result[other] = np.maximum(norm(x - point)[other], reach)
        return result

    return distance


def _rim(domain: Domain, faces: Array) -> Array:
    """Return wall points where the faces under a mask meet the others."""
    rng = np.random.default_rng(0)
    seeds = wall_points(domain, 20_000)
    chosen = faces[seeds.face]
    if chosen.all() or not chosen.any():
        return seeds.point[:0]
    # Pair some points of each kind with the nearest of the other kind.
    a, b = seeds.point[chosen][:4000], seeds.point[~chosen][:4000]
    near_a, near_b = SegmentTree(a, a).nearest(b[:400])[1], SegmentTree(b, b).nearest(a[:400])[1]
    rim = _bisect(domain, faces, np.r_[a[:400], a[near_a]], np.r_[b[near_b], b[:400]])
    # Then creep along what was found, in ever finer strides, and thin out the crowded places.
    for stride in domain._diagonal / np.array([20, 20, 60, 200, 600]) if domain.dim > 2 else ():
        rim = _thin(rim, stride / 2)
        if len(rim) == 0:
            break
        starts = np.repeat(rim, 8, axis=0)
        starts += stride * rng.uniform(-1, 1, starts.shape)
        offset = 2 * stride * unit(rng.standard_normal(starts.shape))
        one, two = domain._nearest(starts + offset), domain._nearest(starts - offset)
        first, split = faces[one.face][:, None], faces[one.face] != faces[two.face]
        a, b = np.where(first, one.point, two.point), np.where(first, two.point, one.point)
        rim = np.r_[rim, _bisect(domain, faces, a[split], b[split])]
    return _thin(rim, domain._diagonal / 4000)


def _thin(x: Array, spacing: float) -> Array:
    kept = np.unique(np.floor(x / spacing), axis=0, return_index=True)[1]
    return x[np.sort(kept)[:20_000]]


def _bisect(domain: Domain, faces: Array, a: Array, b: Array) -> Array:
    """Close in on the rim from wall points `a`, on the faces, and `b`, off them."""
    for _ in range(26 if domain.dim < 3 else 14):
        point, _, face = domain._nearest(np.asfortranarray((a + b) / 2))
        on = faces[face][:, None]
        a, b = np.where(on, point, a), np.where(on, b, point)
    # Pairs on opposite walls never meet.
    met: Array = a[norm(a - b) < domain._diagonal / 4000]
    return met
