"""Find wall points from a signed distance alone, also where it is only a bound."""

from typing import TYPE_CHECKING

import numpy as np

from heatwalk._checks import Array, dot, norm, pick, show, unit
from heatwalk.domains.surfaces import scattered

if TYPE_CHECKING:
    from heatwalk.domains.base import Domain


def probe_length(domain: "Domain") -> float:
    """Return a length well above round-off and well below every feature."""
    return max(min(1e-6 * domain._diagonal, 1e-2 * domain._detail), 100 * domain._roundoff)


def _many(domain: "Domain", x: Array) -> Array:
    """Return the distances of (k, n, d) points by one call, as a call can cost much by itself."""
    return domain._bound(np.asfortranarray(x.reshape(-1, domain.dim))).reshape(x.shape[:2])


def is_wall(domain: "Domain", x: Array, outward: Array) -> Array:
    """Tell where the solid is on one side of `x` only. A zero distance is not proof enough."""
    shift, noise = probe_length(domain) * outward, domain._roundoff
    inner, outer = _many(domain, np.stack([x - shift, x + shift]))
    found: Array = (inner <= noise) & (outer >= -noise) & (outer - inner > 2 * noise)
    # On an edge a probe may slide along the other face, so more directions are tried.
    if len(edge := np.flatnonzero(found & ((inner >= -noise) | (outer <= noise)))):
        fan = probe_length(domain) * scattered(16, domain.dim)[:, None]
        ends = np.where(inner[edge, None] >= -noise, -shift[edge], shift[edge])
        value = _many(domain, x[edge] + ends + np.r_[fan, -fan] / 2)
        found[edge] = np.where(inner[edge] >= -noise, -value, value).max(axis=0) > noise
    return found


def project(domain: "Domain", x: Array) -> tuple[Array, Array]:
    """Return wall points near the (n, d) points `x`, and the outward normals there."""
    x = np.asfortranarray(x)
    start = domain._bound(x)
    if not np.isfinite(start).all():
        raise ValueError(f"distance gave NaN or infinity at {show(x[~np.isfinite(start)][0])}")
    point, normal, found = _descend(domain, x)
    if len(lost := np.flatnonzero(~found)):
        point[lost] = _search(domain, pick(x, lost), start[lost])
        outward = unit(x[lost] - point[lost]) * np.where(start[lost] > 0, 1, -1)[:, None]
        normal[lost] = _normal(domain, pick(point, lost), outward)

    # Unless the bound proves a point the nearest, slide it along the wall towards x.
    slack = probe_length(domain)
    index = np.flatnonzero(norm(x - point) > np.abs(start) + slack)
    share = np.ones((len(x), 1))
    for _ in range(4):
        gap = x[index] - point[index]
        along = gap - dot(gap, normal[index])[:, None] * normal[index]
        askew = norm(along) > 1e-3 * norm(gap) + slack
        if len(index := index[askew]) == 0:
            break
        trial, turned, found = _descend(domain, point[index] + share[index] * along[askew])
        better = found & (norm(x[index] - trial) < norm(gap[askew]))
        point[index[better]], normal[index[better]] = trial[better], turned[better]
        share[index[~better]] /= 3
    return point, normal


def _gradient(domain: "Domain", x: Array) -> tuple[Array, Array]:
    """Return the distances and their gradients."""
    step, dim = max(probe_length(domain) / 100, 10 * domain._roundoff), domain.dim
    value, gradient = np.empty(len(x)), np.empty(x.shape, order="F")
    for first in range(0, len(x), batch := 200_000 // (dim * dim) + 1):
        part = slice(first, first + batch)
        moved = np.repeat(x[part].T[:, None], dim + 1, axis=1)
        moved[np.arange(dim), np.arange(dim) + 1] += step
        values = domain._bound(moved.reshape(dim, -1).T).reshape(dim + 1, -1)
        value[part] = values[0]
        gradient[part] = (values[1:] - values[0]).T / ((x[part] + step) - x[part])
    return value, gradient


def wall_normal(domain: "Domain", point: Array) -> Array:
    """Return the outward normals at (n, d) points that are on the wall and off its edges."""
    return unit(_gradient(domain, point)[1])


def _normal(domain: "Domain", point: Array, outward: Array) -> Array:
    # Just inside an edge the gradient is one face's normal, and not a blend of two.
    # The tilt breaks the ties that symmetric shapes are full of.
    inner = point - probe_length(domain) * (outward + 0.1 * scattered(1, domain.dim))
    return unit(_gradient(domain, inner)[1])


def _descend(domain: "Domain", x: Array) -> tuple[Array, Array, Array]:
    """Run Newton's method to a zero; return the points, normals, and which are on the wall."""
    point, outward = np.array(x, order="F"), np.zeros(x.shape, order="F")
    active, value = np.arange(len(x)), domain._bound(point)
    # On the middle line of a shape there is no gradient, so the first is taken just beside it.
    gradient = _gradient(domain, x + 0.3 * probe_length(domain) * scattered(1, domain.dim))[1]
    for _ in range(10):
        length = value / np.maximum(norm(gradient), np.abs(value) * 4 / domain._diagonal + 1e-300)
        direction = unit(gradient)
        point[active] -= length[:, None] * direction
        outward[active] += (np.abs(length) + domain._roundoff)[:, None] * direction
        value = domain._bound(pick(point, active))
        if len(active := active[np.abs(value) > 1e-12 * domain._diagonal + domain._roundoff]) == 0:
            break
        value, gradient = _gradient(domain, pick(point, active))
    outward = unit(outward)
    found = is_wall(domain, point, outward)
    found[active] = False
    return point, _normal(domain, point, outward), found


def _search(domain: "Domain", x: Array, start: Array) -> Array:
    """Look ever further for a point on the other side of the wall, and close in towards it."""
    inside = start < 0
    lo, hi = domain._lo_hi
    other = np.where(inside[:, None], hi + (hi - lo), domain._witness)
    radius = np.maximum(1.2 * np.abs(start), 4 * probe_length(domain))
    fan, active = scattered(32, domain.dim), np.arange(len(x))
    while len(active := active[radius[active] < norm(other[active] - x[active])]):
        trial = x[active] + fan[:, None] * radius[active, None]
        value = _many(domain, trial) * np.where(inside[active], 1, -1)
        hit = value.max(axis=0) > domain._roundoff
        other[active[hit]] = trial[value.argmax(axis=0)[hit], hit]
        active = active[~hit]
        radius *= 2
    near, each = x, np.arange(len(x))
    for _ in range(14):
        stops = near + np.linspace(0, 1, 9)[:, None, None] * (other - near)
        # A zero counts for x's own side, so that a sheet of zeros is not taken for the wall.
        crossed = _many(domain, stops[1:]) * np.where(inside, 1, -1) > domain._roundoff
        crossed[-1] = True
        near, other = stops[crossed.argmax(axis=0), each], stops[crossed.argmax(axis=0) + 1, each]
    return other
