"""Refuse points that are outside, and a user's distance that is plainly wrong."""

from typing import NamedTuple

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.support.arrays import Array, norm, pick, scattered
from heatwalk.support.checks import finite, points
from heatwalk.support.messages import brief, show

# These decide only what is refused. Lengths are in probe lengths unless said.
_ON_WALL = 4  # round-offs: a point that is no deeper is on the wall
# A point counts as on the wall if it is outside by no more than six digits leave open, in its own
# coordinates and in the shape's; but at most by the second share of the size.
_SIX_DIGITS, _MOST_TYPED = 1.5e-5, 1e-3
_FALSE_WALL = 50  # A distance that vanishes this far from any wall is wrong.
_DIRECTIONS, _BEYOND = 64, 0.51  # Points are tried at this share of the bounds from their middle.
_SLOPE_SAMPLES = 16
_TOO_STEEP, _TOO_FLAT = 1.001, 0.02  # slopes of the distance


class Probes(NamedTuple):
    """Points that were asked for."""

    given: Array  # (..., d)
    inside: Array  # (p,): the flat indices of those that are inside, or on the wall
    x: Array  # (p, d): those points; one that was a hair outside is moved onto the wall
    depth: Array  # (p,)


def check_points(geometry: Geometry, x: object, outside: str) -> Probes:
    """Check a user's points against a shape."""
    if outside not in ("raise", "nan"):
        raise ValueError(f"outside must be 'raise' or 'nan', got {brief(outside)}")
    given = finite(points(x, "x", geometry.dim), "x")
    flat = np.array(given.reshape(-1, geometry.dim), order="F")
    if geometry.span.is_bounded:
        _check_bounded(geometry)
    distance = geometry.bound(flat) if len(flat) else np.empty(0)
    if len(bad := np.flatnonzero(~np.isfinite(distance))) and geometry.patch_count:
        raise ValueError(f"the domain's distance gave NaN or infinity at {show(flat[bad[0]])}")
    typed = min(_SIX_DIGITS * np.abs(geometry.box).max(), _MOST_TYPED * geometry.diagonal)
    allowance = max(typed, geometry.touching)
    inside = distance <= allowance
    # A bound can be zero well away from the wall.
    doubt = np.flatnonzero(inside & (distance > -geometry.roundoff))
    wall = geometry.nearest(pick(flat, doubt)).point if len(doubt) else flat[doubt]
    far = norm(flat[doubt] - wall) > _FALSE_WALL * geometry.probe_length + 2 * allowance
    if len(lost := doubt[far & (distance[doubt] <= geometry.touching)]):
        raise false_wall(flat[lost[0]])
    inside[doubt[far]] = False
    if outside == "raise" and not inside.all():
        raise _outside(geometry, flat, inside, given.shape[:-1])
    beyond = distance[doubt] > 0
    flat[doubt[beyond]] = wall[beyond]
    index, depth = np.flatnonzero(inside), -distance[inside]
    return Probes(
        given, index, pick(flat, index), np.where(depth > _ON_WALL * geometry.roundoff, depth, 0)
    )


def _outside(geometry: Geometry, x: Array, inside: Array, shape: tuple[int, ...]) -> ValueError:
    first = int(inside.argmin())
    index = [int(i) for i in np.unravel_index(first, shape)]
    far = norm(x[[first]] - geometry.nearest(x[[first]]).point)[0]
    advice = "solve(..., outside='nan') marks such points instead"
    if far > geometry.diagonal or (geometry.is_unscaled_file and not inside.any()):
        lo, hi = geometry.span.bounds
        advice = (
            f"the domain spans {show(lo)} to {show(hi)}, so check the units. If x is in mm, "
            "divide it by 1000; if the shape is, "
            "Mesh.load(path, scale=0.001) or shape.scale(0.001) turns it into m"
        )
    return ValueError(
        f"x{index or ''} = {show(x[first])} is outside the domain, {far:.4g} from its wall "
        f"({np.sum(~inside)} of {len(x)} points are outside); {advice}"
    )


def false_wall(x: Array) -> ValueError:
    """Return the error for a distance that vanishes where there is no wall."""
    return ValueError(
        f"the domain's distance is about zero at {show(x)}, far from any wall. If parts only "
        "touch there and one moves, or is Implicit or your own Domain, let them overlap"
    )


def too_large(x: Array, evidence: str) -> ValueError:
    """Return the error for a distance that overstates."""
    return ValueError(
        f"the domain's distance is too large near {show(x)}: {evidence}. Its size must never "
        "exceed the true distance to the wall; divide it by its steepest slope"
    )


def _check_bounded(geometry: Geometry) -> None:
    lo, hi = geometry.box
    directions = scattered(_DIRECTIONS, geometry.dim)
    beyond = (lo + hi) / 2 + _BEYOND * (hi - lo) * directions / np.abs(directions).max(1)[:, None]
    value = geometry.bound(np.asfortranarray(beyond))
    if (value < 0).any():
        raise ValueError(
            f"the domain's distance is negative at {show(beyond[(value < 0).argmax()])}, beyond "
            "its bounds, so a walk might never end; it must be negative inside only, and bounds "
            "must hold the whole shape"
        )


def slope_at_wall(geometry: Geometry, x: Array, depth: Array) -> float:
    """Return how steeply the distance rises at the wall, refusing one that is plainly wrong."""
    some = np.flatnonzero(depth)[:: len(x) // _SLOPE_SAMPLES + 1]
    if len(some) == 0 or not geometry.patch_count:
        return 1.0
    point, normal, _ = geometry.nearest(pick(x, some))
    true, step = norm(x[some] - point), geometry.probe_length
    if (over := depth[some] > _TOO_STEEP * true + step).any():
        i = over.argmax()
        raise too_large(x[some[i]], f"it is {depth[some[i]]:.4g}, the wall {true[i]:.4g} away")
    slopes = np.abs(geometry.bound(np.asfortranarray(point - step * normal))) / step
    # On an edge the step along one normal stays on the wall, so the depth speaks too.
    slope = float(np.max(np.maximum(slopes, depth[some] / np.maximum(true, depth[some]))))
    if slope < _TOO_FLAT:
        raise ValueError(
            f"the domain's distance is only {slope:.2g} of the true one near {show(x[some[0]])}, "
            "so walks would never end; scale it to a slope of about 1 at the wall"
        )
    return min(slope, 1.0)
