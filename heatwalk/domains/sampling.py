"""Find points of a shape: inside it, and on its wall.

The seeds are fixed, so that what is found depends on the shape alone.
"""

import numpy as np

from heatwalk._checks import Array, norm, pick, unit
from heatwalk.domains.base import Closest, Distance, Domain
from heatwalk.domains.project import probe_length
from heatwalk.domains.rays import along
from heatwalk.domains.segments import SegmentTree
from heatwalk.domains.surfaces import scattered

_NEAREST_CLOUD = 1e-5  # of the domain's size: a tenth of the smallest patch that is sought
_PROJECTED = 1024
_FAN, _FAN_GROWTH = 64, 1.3  # Slow growth keeps a point near a corner of many dimensions.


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


def wall_hits(domain: Domain, x: Array, rng: np.random.Generator) -> Closest:
    """Return the wall points that one ray from each of the (n, d) points meets, if it meets one.

    This is much quicker than finding the nearest, and never lands on an edge.
    """
    x = np.asfortranarray(x)
    jump = domain._diagonal * unit(rng.standard_normal(x.T.shape).T)
    _, share, patch = domain._cross(x, jump)
    met = np.flatnonzero(share <= 1)
    point = along(pick(x, met), pick(jump, met), share[met])
    return Closest(point, *domain._touch(point, patch[met])) if len(met) else domain._nearest(point)


def cloud(domain: Domain, probes: Array, n: int, rng: np.random.Generator) -> Array:
    """Return (n, d) points around the probes, at all distances up to the size of the domain."""
    center = pick(probes, rng.integers(len(probes), size=n))
    reach = domain._diagonal * _NEAREST_CLOUD ** rng.random((n, 1))
    points: Array = center + reach * rng.uniform(-0.5, 0.5, (domain.dim, n)).T
    return points


def many_wall_points(domain: Domain, n: int, probes: Array) -> Closest:
    """Return up to n wall points: half from all over, and half from around the (p, d) probes."""
    rng = np.random.default_rng(n)
    starts = [box_points(domain, n // 2)]
    if len(probes):
        starts.append(cloud(domain, probes, n // 2, rng))
    # In many dimensions rays miss a round shape, so some points are projected.
    found = [wall_hits(domain, x, rng) for x in starts] + [wall_points(domain, min(n, _PROJECTED))]
    return Closest(*(np.asfortranarray(np.concatenate(a)) for a in zip(*found, strict=True)))


def step_inside(domain: Domain, x: Array) -> Array:
    """Return points close to the (n, d) points, off every seam and a clearance inside the wall."""
    clearance = domain._clearance
    # Not along an axis or a normal: those run within seams, and along the other face of an edge.
    x = np.asfortranarray(x + clearance * scattered(1, domain.dim) / 2)
    stuck = np.flatnonzero(domain._bound(x) > -clearance)
    if len(stuck) == 0:
        return x
    point, normal, _ = domain._nearest(pick(x, stuck))
    best, depth = point - 2 * clearance * normal, np.zeros(len(stuck))
    todo = np.flatnonzero(domain._bound(np.asfortranarray(best)) > -clearance)
    reach = 2 * clearance
    # At an edge, the point with the most room in a fan around it is followed ever further.
    while len(todo) and reach < domain._diagonal:
        trial = best[todo] + reach * scattered(_FAN, domain.dim)[:, None]
        room = -domain._bound(np.asfortranarray(trial.reshape(-1, domain.dim))).reshape(_FAN, -1)
        better = np.flatnonzero(room.max(axis=0) > depth[todo])
        best[todo[better]] = trial[room.argmax(axis=0)[better], better]
        depth[todo[better]] = room.max(axis=0)[better]
        todo, reach = todo[depth[todo] < clearance], reach * _FAN_GROWTH
    x[stuck] = best
    return x
