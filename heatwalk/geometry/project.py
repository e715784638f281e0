"""Find wall points from a signed distance alone, also where it is only a bound."""

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.sampling import witness
from heatwalk.support.arrays import TINY, Array, dot, norm, pick, scattered, unit
from heatwalk.support.messages import show

# These govern how surely and how quickly a wall point is found. One that is found is then checked.
_NEWTON_STEPS, _SLIDES = 10, 4
_ON_WALL = 1e-12  # of the size: where Newton's method stops
_LONGEST_MOVE = 0.25  # of the size, in one step of Newton's method
_ASKEW = 1e-3  # A wall point is the nearest if the way to it leans by less than this slope.
_SLIDE_CUT = 3  # A slide that led further away is tried again at this fraction.
_DIFFERENCE = 100  # Gradients are taken over this fraction of the probe length.
_DIFFERENCE_OF_ROUNDOFF = 10
_GRADIENT_BATCH = 200_000  # numbers in one call of the distance
_TILT, _ASIDE = 0.1, 0.3  # in probe lengths; they break the ties that symmetric shapes are full of
_EDGE_FAN, _SEARCH_FAN = 16, 32  # directions that are tried around an edge, and for the other side
_FIRST_RADIUS, _LEAST_RADIUS = 1.2, 4  # of that search: in distances, and in probe lengths
_SECTIONS, _CUTS = 8, 14  # A line is cut into 8, 14 times over: to 2e-13 of its length.


def _many(geometry: Geometry, x: Array) -> Array:
    """Return the distances of (k, n, d) points by one call, as a call can cost much by itself."""
    return geometry.bound(np.asfortranarray(x.reshape(-1, geometry.dim))).reshape(x.shape[:2])


def is_wall(geometry: Geometry, x: Array, outward: Array) -> Array:
    """Tell where the solid is on one side of `x` only. A zero distance is not proof enough."""
    shift, noise = geometry.probe_length * outward, geometry.roundoff
    inner, outer = _many(geometry, np.stack([x - shift, x + shift]))
    found: Array = (inner <= noise) & (outer >= -noise) & (outer - inner > 2 * noise)
    # On an edge a probe may slide along the other face, so more directions are tried.
    if len(edge := np.flatnonzero(found & ((inner >= -noise) | (outer <= noise)))):
        fan = geometry.probe_length * scattered(_EDGE_FAN, geometry.dim)[:, None]
        ends = np.where(inner[edge, None] >= -noise, -shift[edge], shift[edge])
        value = _many(geometry, x[edge] + ends + np.r_[fan, -fan] / 2)
        found[edge] = np.where(inner[edge] >= -noise, -value, value).max(axis=0) > noise
    return found


def project(geometry: Geometry, x: Array) -> tuple[Array, Array]:
    """Return wall points near the (n, d) points `x`, and the outward normals there."""
    x = np.asfortranarray(x)
    start = geometry.bound(x)
    if not np.isfinite(start).all():
        raise ValueError(f"distance gave NaN or infinity at {show(x[~np.isfinite(start)][0])}")
    point, normal, found = _descend(geometry, x)
    if len(lost := np.flatnonzero(~found)):
        point[lost] = _search(geometry, pick(x, lost), start[lost])
        outward = unit(x[lost] - point[lost]) * np.where(start[lost] > 0, 1, -1)[:, None]
        normal[lost] = _normal(geometry, pick(point, lost), outward)

    # Unless the bound proves a point the nearest, slide it along the wall towards x.
    slack = geometry.probe_length
    index = np.flatnonzero(norm(x - point) > np.abs(start) + slack)
    share = np.ones((len(x), 1))
    for _ in range(_SLIDES):
        gap = x[index] - point[index]
        along = gap - dot(gap, normal[index])[:, None] * normal[index]
        askew = norm(along) > _ASKEW * norm(gap) + slack
        if len(index := index[askew]) == 0:
            break
        trial, turned, found = _descend(geometry, point[index] + share[index] * along[askew])
        better = found & (norm(x[index] - trial) < norm(gap[askew]))
        point[index[better]], normal[index[better]] = trial[better], turned[better]
        share[index[~better]] /= _SLIDE_CUT
    return point, normal


def _gradient(geometry: Geometry, x: Array) -> tuple[Array, Array]:
    """Return the distances and their gradients."""
    dim = geometry.dim
    step = max(geometry.probe_length / _DIFFERENCE, _DIFFERENCE_OF_ROUNDOFF * geometry.roundoff)
    value, gradient = np.empty(len(x)), np.empty(x.shape, order="F")
    batch = _GRADIENT_BATCH // (dim * dim) + 1
    for first in range(0, len(x), batch):
        part = slice(first, first + batch)
        moved = np.repeat(x[part].T[:, None], dim + 1, axis=1)
        moved[np.arange(dim), np.arange(dim) + 1] += step
        values = geometry.bound(moved.reshape(dim, -1).T).reshape(dim + 1, -1)
        value[part] = values[0]
        gradient[part] = (values[1:] - values[0]).T / ((x[part] + step) - x[part])
    return value, gradient


def wall_normal(geometry: Geometry, point: Array) -> Array:
    """Return the outward normals at (n, d) points that are on the wall and off its edges."""
    return unit(_gradient(geometry, point)[1])


def _normal(geometry: Geometry, point: Array, outward: Array) -> Array:
    # Just inside an edge the gradient is one face's normal, and not a blend of two.
    inner = point - geometry.probe_length * (outward + _TILT * scattered(1, geometry.dim))
    return unit(_gradient(geometry, inner)[1])


def _descend(geometry: Geometry, x: Array) -> tuple[Array, Array, Array]:
    """Run Newton's method to a zero; return the points, normals, and which are on the wall."""
    point, outward = np.array(x, order="F"), np.zeros(x.shape, order="F")
    active, value = np.arange(len(x)), geometry.bound(point)
    # On the middle line of a shape there is no gradient, so the first is taken just beside it.
    gradient = _gradient(geometry, x + _ASIDE * geometry.probe_length * scattered(1, geometry.dim))[
        1
    ]
    for _ in range(_NEWTON_STEPS):
        least_slope = np.abs(value) / _LONGEST_MOVE / geometry.diagonal + TINY
        length = value / np.maximum(norm(gradient), least_slope)
        direction = unit(gradient)
        point[active] -= length[:, None] * direction
        outward[active] += (np.abs(length) + geometry.roundoff)[:, None] * direction
        value = geometry.bound(pick(point, active))
        active = active[np.abs(value) > _ON_WALL * geometry.diagonal + geometry.roundoff]
        if len(active) == 0:
            break
        value, gradient = _gradient(geometry, pick(point, active))
    outward = unit(outward)
    found = is_wall(geometry, point, outward)
    found[active] = False
    return point, _normal(geometry, point, outward), found


def _search(geometry: Geometry, x: Array, start: Array) -> Array:
    """Look ever further for a point on the other side of the wall, and close in towards it."""
    inside = start < 0
    lo, hi = geometry.box
    other = np.where(inside[:, None], hi + (hi - lo), witness(geometry))
    radius = np.maximum(_FIRST_RADIUS * np.abs(start), _LEAST_RADIUS * geometry.probe_length)
    fan, active = scattered(_SEARCH_FAN, geometry.dim), np.arange(len(x))
    while len(active := active[radius[active] < norm(other[active] - x[active])]):
        trial = x[active] + fan[:, None] * radius[active, None]
        value = _many(geometry, trial) * np.where(inside[active], 1, -1)
        hit = value.max(axis=0) > geometry.roundoff
        other[active[hit]] = trial[value.argmax(axis=0)[hit], hit]
        active = active[~hit]
        radius *= 2
    near, each = x, np.arange(len(x))
    for _ in range(_CUTS):
        stops = near + np.linspace(0, 1, _SECTIONS + 1)[:, None, None] * (other - near)
        # A zero counts for x's own side, so that a sheet of zeros is not taken for the wall.
        crossed = _many(geometry, stops[1:]) * np.where(inside, 1, -1) > geometry.roundoff
        crossed[-1] = True
        first = crossed.argmax(axis=0)
        near, other = stops[first, each], stops[first + 1, each]
    return other
