"""Find points of a shape: inside it, and on its wall.

The seeds are fixed, so that what is found depends on the shape alone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.rays import Distance, along
from heatwalk.support.arrays import Array, joined, norm, pick, scattered, unit

_NEAREST_CLOUD = 1e-5  # of the domain's size: a tenth of the smallest patch that is sought
_PROJECTED = 1024  # wall points that are found by projection, beside those that rays find
_AROUND = 0.05  # Points that are projected onto the wall come from this far around the box.
_SCATTERED, _MOST_HALVED = 256, 4096  # points and cells that are tried in the search for the inside
_FAN, _FAN_GROWTH = 64, 1.3  # Slow growth keeps a point near a corner of many dimensions.


class EmptyShape(ValueError):
    """A combination has no inside."""


def box_points(geometry: Geometry, n: int, margin: float = 0.0) -> Array:
    """Return (n, d) points spread over the bounds, widened by a share `margin` on each side."""
    lo, hi = geometry.box
    share = np.random.default_rng(n).uniform(-margin, 1 + margin, (geometry.dim, n)).T
    spread: Array = lo + share * (hi - lo)
    return spread


def wall_points(geometry: Geometry, n: int) -> Closest:
    """Return n points spread over the wall, if there is one."""
    return geometry.nearest(box_points(geometry, n if geometry.patch_count else 0, margin=_AROUND))


def witness(geometry: Geometry, find: Callable[[], Array] | None = None) -> Array:
    """Return one (1, d) point inside. A caller that knows a quicker way to `find` one gives it."""
    return geometry.remember("witness", find or partial(find_inside, geometry, geometry.bound))


def find_inside(geometry: Geometry, distance: Distance) -> Array:
    """Return a (1, d) point inside, by halving the cells that the distance cannot rule out."""
    lo, hi = geometry.box
    depth, half = geometry.touching, (hi - lo) / 2
    centers, scatter = ((lo + hi) / 2)[None], box_points(geometry, _SCATTERED)
    while True:
        trial = np.asfortranarray(np.concatenate([centers, scatter]))
        value = distance(trial)
        if value.min() < -depth:
            return trial[[value.argmin()]]
        best = np.argsort(value[: len(centers)], kind="stable")[:_MOST_HALVED]
        centers, scatter = centers[best[value[best] < norm(half)]], scatter[:0]
        if len(centers) == 0 or half.max() < depth:
            raise EmptyShape("the shape is empty: no point inside it was found")
        shift = np.where(np.arange(geometry.dim) == half.argmax(), half / 2, 0)
        centers, half = np.concatenate([centers - shift, centers + shift]), half - shift


def wall_hits(geometry: Geometry, x: Array, rng: np.random.Generator) -> Closest:
    """Return the wall points that one ray from each of the (n, d) points meets, if it meets one.

    This is much quicker than finding the nearest, and never lands on an edge.
    """
    x = np.asfortranarray(x)
    jump = geometry.diagonal * unit(rng.standard_normal(x.T.shape).T)
    _, share, patch = geometry.cross(x, jump)
    met = np.flatnonzero(share <= 1)
    point = along(pick(x, met), pick(jump, met), share[met])
    return (
        Closest(point, *geometry.touch(point, patch[met])) if len(met) else geometry.nearest(point)
    )


def cloud(geometry: Geometry, probes: Array, n: int, rng: np.random.Generator) -> Array:
    """Return (n, d) points around the probes, at all distances up to the size of the domain."""
    center = pick(probes, rng.integers(len(probes), size=n))
    reach = geometry.diagonal * _NEAREST_CLOUD ** rng.random((n, 1))
    points: Array = center + reach * rng.uniform(-0.5, 0.5, (geometry.dim, n)).T
    return points


def many_wall_points(geometry: Geometry, n: int, probes: Array) -> Closest:
    """Return up to n wall points: half from all over, and half from around the (p, d) probes."""
    rng = np.random.default_rng(n)
    starts = [box_points(geometry, n // 2)]
    if len(probes):
        starts.append(cloud(geometry, probes, n // 2, rng))
    # In many dimensions rays miss a round shape, so some points are projected.
    found = [wall_hits(geometry, x, rng) for x in starts] + [
        wall_points(geometry, min(n, _PROJECTED))
    ]
    return Closest(*map(joined, zip(*found, strict=True)))


def step_inside(geometry: Geometry, x: Array) -> Array:
    """Return points close to the (n, d) points, off every seam and a clearance inside the wall."""
    clearance = geometry.clearance
    # Not along an axis or a normal: those run within seams, and along the other face of an edge.
    x = np.asfortranarray(x + clearance * scattered(1, geometry.dim) / 2)
    stuck = np.flatnonzero(geometry.bound(x) > -clearance)
    if len(stuck) == 0:
        return x
    point, normal, _ = geometry.nearest(pick(x, stuck))
    best, depth = point - 2 * clearance * normal, np.zeros(len(stuck))
    todo = np.flatnonzero(geometry.bound(np.asfortranarray(best)) > -clearance)
    reach = 2 * clearance
    # At an edge, the point with the most room in a fan around it is followed ever further.
    while len(todo) and reach < geometry.diagonal:
        trial = best[todo] + reach * scattered(_FAN, geometry.dim)[:, None]
        room = -geometry.bound(np.asfortranarray(trial.reshape(-1, geometry.dim))).reshape(_FAN, -1)
        better = np.flatnonzero(room.max(axis=0) > depth[todo])
        best[todo[better]] = trial[room.argmax(axis=0)[better], better]
        depth[todo[better]] = room.max(axis=0)[better]
        todo, reach = todo[depth[todo] < clearance], reach * _FAN_GROWTH
    x[stuck] = best
    return x
