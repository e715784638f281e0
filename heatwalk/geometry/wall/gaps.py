"""Close the narrow gaps between the bodies of an assembly.

The triangles of a pin and of its bore seldom match, and leave slivers of air between them. So one
of the two is pushed out into the other, by no more than the gap, and they overlap instead.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.resolve import facets_of
from heatwalk.geometry.wall.quadrature import on_facets
from heatwalk.support.arrays import Array, dot, groups, joined, norm, pick

_SAMPLES = 2000  # on the facets of one body that are near another, beside a few on each
_FACING = -0.8  # Two walls face each other if their normals have less than this cosine.
# A gap is told of if it is under this share of the smaller body; or of the whole, if it parts that.
_NEAR_MISS = 0.02
_OVERLAP, _MARGIN = 8, 1.2  # A gap is closed by so many probe lengths more, and by this factor.
_EARLIER = 3.0  # The later body keeps its shape, unless the other would change so much more.


class _Facing(NamedTuple):
    """Places where the walls of two bodies face each other."""

    patches: Array  # (2, n): of each body
    gap: Array  # (n,): negative where they overlap
    overlap: bool  # whether they do so anywhere, by more than their facets can err


class Closed(NamedTuple):
    """Bodies whose gaps are closed, and the least gaps of the pairs that are still apart."""

    bodies: dict[str, Geometry]
    near_misses: dict[tuple[str, str], float]
    growth: dict[str, float]  # of the bodies' volumes, as a share of these


def close_gaps(bodies: Mapping[str, Geometry], gap: float | None) -> Closed:
    """Make bodies touch that are nearer than `gap`; by default, than their facets can tell."""
    depths = {name: np.zeros(body.patch_count) for name, body in bodies.items()}
    size = float(norm(np.ptp(np.array([each.box for each in bodies.values()]), axis=(0, 1))))
    apart, touching = {}, []
    for names in combinations([name for name, body in bodies.items() if body.sheets], 2):
        pair = bodies[names[0]], bodies[names[1]]
        reach = max(_NEAR_MISS * size, _MARGIN * (gap or 0))
        if (
            found := _facing(*pair, reach, [b for n, b in bodies.items() if n not in names])
        ) is None:
            continue
        needed = _depths_to_close(pair, found, gap or 0)
        growth = [_growth(body, depth) for body, depth in zip(pair, needed, strict=True)]
        which = int(growth[0] > _EARLIER * growth[1])
        is_closed = 0 < growth[which] < np.inf
        if is_closed:
            np.maximum(depths[names[which]], needed[which], out=depths[names[which]])
        least = found.gap.min(initial=np.inf)
        if is_closed or found.overlap or least <= pair[1].touching:
            touching.append(names)
        elif least < np.inf:
            apart[names] = float(least)
    return Closed(
        {name: body.pushed(depths[name]) or body for name, body in bodies.items()},
        _worth_telling(bodies, apart, touching),
        {name: _growth(body, depths[name]) for name, body in bodies.items()},
    )


def _depths_to_close(pair: tuple[Geometry, Geometry], found: _Facing, gap: float) -> list[Array]:
    """Return how far the patches of either body would have to move, if the other stayed."""
    slack = max(each.tolerance for each in pair)
    sag = sum(body.sags.take(patch) for body, patch in zip(pair, found.patches, strict=True))
    is_close = found.gap <= np.maximum(sag + slack, gap)
    is_open = is_close & (found.gap > min(each.touching for each in pair) / 4)
    is_moved = (is_open | (is_close & (sag > slack))) & is_open.any()
    depth = np.maximum(_MARGIN * found.gap, sag) + _OVERLAP * max(b.probe_length for b in pair)
    depths = [np.zeros(body.patch_count) for body in pair]
    for own, patch in zip(depths, found.patches, strict=True):
        np.maximum.at(own, patch[is_moved], depth[is_moved])
    return depths


def _growth(body: Geometry, depth: Array) -> float:
    """Return by what share a body grows if it is pushed out; infinite if it cannot be."""
    if not depth.any():
        return 0.0
    if body.pushed(depth) is None:
        return np.inf
    facets = facets_of(body)
    return float(facets.areas() @ depth[facets.patch] / facets.volumes(1)[0])


def _worth_telling(
    bodies: Mapping[str, Geometry],
    apart: Mapping[tuple[str, str], float],
    touching: list[tuple[str, str]],
) -> dict[tuple[str, str], float]:
    number = {name: i for i, name in enumerate(bodies)}
    links = np.reshape([number[name] for names in touching for name in names], (-1, 2))
    piece = groups(len(bodies), *links.T)
    return {
        (one, other): gap
        for (one, other), gap in apart.items()
        if piece[number[one]] != piece[number[other]]
        or gap < _NEAR_MISS * min(bodies[one].diagonal, bodies[other].diagonal)
    }


def _facing(one: Geometry, other: Geometry, reach: float, rest: list[Geometry]) -> _Facing | None:
    """Return where two walls face each other within a reach, as rays from either of them tell."""
    if (one.box[0] > other.box[1] + reach).any() or (other.box[0] > one.box[1] + reach).any():
        return None
    ahead, back = _rays_to(one, other, reach, rest), _rays_to(other, one, reach, rest)
    patches = np.c_[ahead.patches, back.patches[::-1]]
    return _Facing(patches, np.r_[ahead.gap, back.gap], ahead.overlap or back.overlap)


def _rays_to(body: Geometry, other: Geometry, reach: float, rest: list[Geometry]) -> _Facing:
    facets = facets_of(body)
    lo, hi = facets.corners.min(axis=1) - reach, facets.corners.max(axis=1) + reach
    facets = facets.take(((lo <= other.box[1]) & (hi >= other.box[0])).all(axis=1))
    if len(facets.patch) == 0:
        return _Facing(np.empty((2, 0), np.intp), np.empty(0), False)
    spread, facet = on_facets(facets, _SAMPLES, np.random.default_rng(0))
    samples = [(point, normal, facets.patch) for point, normal, _ in facets.gauss_points()]
    samples.append((spread.point, spread.normal, facets.patch[facet]))
    point, normal, patch = map(joined, zip(*samples, strict=True))
    # Rays start under the wall, by as much as the facets of the two may overlap.
    under = body.sags[patch] + other.sags.max() + max(body.tolerance, other.tolerance)
    start, jump = point - under[:, None] * normal, (under + reach)[:, None] * normal
    inside, share, hit = other.cross(start, jump)
    met = np.flatnonzero(~inside & (share <= 1))
    gap, normal = share[met] * (under[met] + reach) - under[met], pick(normal, met)
    facing, _ = other.touch(pick(point, met) + gap[:, None] * normal, hit[met])
    kept = dot(normal, facing) < _FACING
    middle = pick(point, met) + gap[:, None] / 2 * normal
    for third in rest:  # What another body fills is no gap.
        near = np.flatnonzero(kept & (gap > 0) & (third.beyond_box(middle) <= body.tolerance))
        kept[near] = third.distance(pick(middle, near)) > body.tolerance if len(near) else False
    # A ray that grazes a wall may seem to start inside.
    is_within = other.distance(pick(start, np.flatnonzero(inside))) < -other.tolerance
    return _Facing(np.array([patch[met], hit[met]])[:, kept], gap[kept], bool(is_within.any()))
