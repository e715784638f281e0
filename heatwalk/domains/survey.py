"""Measure how thin, how narrow and how curved a shape is along its wall."""

from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, dot, norm, pick, unit
from heatwalk.domains.base import Closest, Domain
from heatwalk.domains.grid import Grid
from heatwalk.domains.project import probe_length
from heatwalk.domains.sampling import box_points

# A wall counts as bent at the length where it leaves its tangent by this slope.
_SLOPE = 0.1


class Survey(NamedTuple):
    """Samples of the wall, at least one in each cell of a grid that the wall runs through."""

    grid: Grid
    wall: Closest
    tangent: Array  # (m, d): one direction along the wall
    thickness: Array  # (m,): of the solid behind the sample
    opposite: Array  # (m,): the face on the far side of that
    gap: Array  # (m,): to the solid in front of it; infinite if there is none
    radius: Array  # (m,): of curvature; negative in a hole or a groove
    edge: Array  # (m,): distance to an edge that is not a square outer one


def survey(domain: Domain) -> Survey:
    """Sample the wall and probe the distance around each sample."""
    rng = np.random.default_rng(0)
    grid = Grid(domain._lo_hi, 1 << min(15, 7 * domain.dim))
    seeds = grid.centers() + rng.uniform(-0.4, 0.4, (grid.size, domain.dim)) * grid.spacing
    seeds = np.asfortranarray(seeds)
    seeds = seeds[np.abs(domain._bound(seeds)) < 2 * grid.radius]
    seeds = seeds[rng.permutation(len(seeds))[: 1 << (15 if domain.dim <= 3 else 12)]]
    seeds = np.asfortranarray(np.r_[seeds, box_points(domain, 512)])
    wall = domain._nearest(seeds)
    # What lands on an edge has no normal to probe along.
    offset = seeds - wall.point
    square_on = np.abs(dot(offset, wall.normal)) >= (1 - 1e-6) * norm(offset)
    wall = Closest(*(np.asfortranarray(a[square_on | ~square_on.any()]) for a in wall))

    thickness = np.minimum(_march(domain, wall, -1, grid.radius), domain._diagonal)
    opposite = domain._nearest(wall.point - thickness[:, None] * wall.normal).face
    gap = _march(domain, wall, 1, grid.radius)
    tangent = rng.standard_normal(wall.point.shape)
    tangent = np.asfortranarray(unit(tangent - dot(tangent, wall.normal)[:, None] * wall.normal))
    radius, edge = np.full((2, len(gap)), np.inf)
    if domain.dim > 1:
        _bends(domain, wall, tangent, thickness, radius, edge)
    return Survey(grid, wall, tangent, thickness, opposite, gap, radius, edge)


def _march(domain: Domain, wall: Closest, side: int, cell: float) -> Array:
    """Return how far each normal runs, inward (-1) or outward (+1), before it meets a wall."""
    reach = np.full(len(wall.face), 2 * probe_length(domain))
    result, active = np.full(len(reach), np.inf), np.arange(len(reach))
    touch, clear = probe_length(domain) / 4, np.zeros(len(reach), bool)
    while len(active):
        far = reach[active]
        x = pick(wall.point, active) + (side * far)[:, None] * pick(wall.normal, active)
        free = side * domain._bound(x)
        # A ray that has run along a wall from the start has not met one.
        met = free <= np.where(clear[active], touch, -touch)
        clear[active] = free > 2 * touch
        result[active[met]] = np.maximum(far + free, far / 2)[met]
        # The least stride keeps a ray that grazes a wall from creeping.
        reach[active] += np.maximum(free, 0.25 * far)
        active = active[~met & (reach[active] < domain._diagonal)]
    # Wedges and cusps close up altogether. Following them all the way would stall the walkers.
    tight = np.flatnonzero(result < cell)
    beyond = wall.point[tight] + (side * result[tight])[:, None] * wall.normal[tight]
    opening = norm(domain._nearest(np.asfortranarray(beyond)).normal + wall.normal[tight])
    floor = np.maximum(opening * cell * (0.25 if side > 0 else 1), 2e-4 * domain._diagonal)
    result[tight] = np.maximum(result[tight], floor * (opening > 1e-6))
    return result


def _bends(
    domain: Domain, wall: Closest, tangent: Array, thickness: Array, radius: Array, edge: Array
) -> None:
    """Fill in `radius` and `edge`: a curve bends away on both sides, an edge on one."""
    active = np.arange(len(radius))
    for share in 2.0 ** np.arange(-7, 1):
        far = share * thickness[active]
        point, shift = pick(wall.point, active), far[:, None] * pick(tangent, active)
        sag = []
        for x in (point + shift, point - shift):
            value = domain._bound(x)
            size, out = np.abs(value), np.flatnonzero(value > _SLOPE * far)
            # Mirroring is exact at a square outer edge. Beyond one, the distance stays the same
            # on going down along the normal.
            lower = pick(x, out) - (far[out, None] / 4) * pick(wall.normal, active[out])
            size[out[np.abs(domain._bound(lower) - value[out]) < 0.01 * far[out]]] = 0
            sag.append(size)
        least, most = np.minimum(*sag), np.maximum(*sag)
        both = least > _SLOPE * far
        one = ~both & (most > 2 * _SLOPE * far)
        edge[active[one]] = np.minimum(edge[active[one]], far[one] / 2)
        radius[active[both]] = far[both] ** 2 / (2 * np.copysign(least, value)[both])
        active = active[~both]
