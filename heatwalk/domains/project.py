"""Find wall points from a signed distance alone, also where it is only a bound."""

from typing import TYPE_CHECKING

import numpy as np

from heatwalk._checks import Array, dot, norm, pick, show, unit
from heatwalk.domains.surfaces import scattered

if TYPE_CHECKING:
    from heatwalk.domains.base import Domain


def probe_length(domain: "Domain") -> float:
    """Return a length well above round-off and well below every feature."""
    return max(min(1e-6 * domain._size, 1e-2 * domain._detail), 100 * domain._roundoff)


def is_wall(domain: "Domain", x: Array, outward: Array) -> Array:
    """Tell where the solid is on one side of `x` only. A zero distance is not proof enough."""
    shift, noise = probe_length(domain) * outward, domain._roundoff
    inner, outer = domain._bound(x - shift), domain._bound(x + shift)
    found: Array = (inner <= noise) & (outer >= -noise) & (outer - inner > 2 * noise)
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
    for share in (1, 1, 0.5, 0.5, 0.25):
        gap = x[index] - point[index]
        along = gap - dot(gap, normal[index])[:, None] * normal[index]
        askew = norm(along) > 1e-3 * norm(gap) + slack
        if len(index := index[askew]) == 0:
            break
        trial, turned, found = _descend(domain, point[index] + share * along[askew])
        better = found & (norm(x[index] - trial) < norm(gap[askew]))
        point[index[better]], normal[index[better]] = trial[better], turned[better]
    return point, normal


def _gradient(domain: "Domain", x: Array, value: Array) -> Array:
    step = max(probe_length(domain) / 100, 10 * domain._roundoff)
    moved, gradient = np.array(x, order="F"), np.empty(x.shape, order="F")
    for i in range(domain.dim):
        moved[:, i] += step
        gradient[:, i] = (domain._bound(moved) - value) / (moved[:, i] - x[:, i])
        moved[:, i] = x[:, i]
    return gradient


def _normal(domain: "Domain", point: Array, outward: Array) -> Array:
    # Just inside an edge the gradient is one face's normal, which is what mirroring needs.
    inner = np.asfortranarray(point - probe_length(domain) * _askew(domain, outward))
    return unit(_gradient(domain, inner, domain._bound(inner)))


def _askew(domain: "Domain", direction: Array) -> Array:
    """Break the ties that symmetric shapes are full of."""
    tilted: Array = direction + 0.1 * scattered(1, domain.dim)
    return tilted


def _descend(domain: "Domain", x: Array) -> tuple[Array, Array, Array]:
    """Run Newton's method to a zero; return the points, normals, and which are on the wall."""
    point = np.asfortranarray(x + 0.3 * probe_length(domain) * scattered(1, domain.dim))
    outward, active = np.zeros_like(point), np.arange(len(x))
    for iteration in range(30):
        here = pick(point, active)
        value = domain._bound(here)
        if iteration:
            far = np.flatnonzero(np.abs(value) > domain._roundoff)
            active, here, value = active[far], pick(here, far), value[far]
            if len(active) == 0:
                break
        gradient = _gradient(domain, here, value)
        direction = unit(gradient)
        if iteration == 0:  # The shift was only to choose a direction.
            here = np.asfortranarray(x)
            value = domain._bound(here)
        length = value / np.maximum(norm(gradient), np.abs(value) * 4 / domain._size + 1e-300)
        point[active] = here - length[:, None] * direction
        outward[active] += (np.abs(length) + domain._roundoff)[:, None] * direction
    outward = unit(outward)
    found = is_wall(domain, point, outward)
    found[active] = False
    return point, _normal(domain, point, outward), found


def _search(domain: "Domain", x: Array, start: Array) -> Array:
    """Look ever further for a point on the other side of the wall, and bisect towards it."""
    inside = start < 0
    lo, hi = domain._box
    other = np.where(inside[:, None], hi + (hi - lo), domain._witness)
    radius = np.maximum(1.2 * np.abs(start), probe_length(domain))
    fan, active = scattered(32, domain.dim), np.arange(len(x))
    while len(active := active[radius[active] < norm(other[active] - x[active])]):
        trial = x[active] + fan[:, None] * radius[active, None]
        value = domain._bound(np.asfortranarray(trial.reshape(-1, domain.dim)))
        value = value.reshape(len(fan), -1) * np.where(inside[active], 1, -1)
        hit = value.max(axis=0) > domain._roundoff
        other[active[hit]] = trial[value.argmax(axis=0)[hit], hit]
        active = active[~hit]
        radius *= 1.5
    near, other = np.array(x, order="F"), np.asfortranarray(other)
    for _ in range(52):
        middle = (near + other) / 2
        # A zero counts for x's own side, so that a sheet of zeros is not taken for the wall.
        crossed = (domain._bound(middle) * np.where(inside, 1, -1) > domain._roundoff)[:, None]
        np.copyto(other, middle, where=crossed)
        np.copyto(near, middle, where=~crossed)
    return other
