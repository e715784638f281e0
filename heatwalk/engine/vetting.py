"""Refuse points that are outside, and a user's distance that is plainly wrong."""

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.support.arrays import Array, norm, pick, scattered
from heatwalk.support.checks import finite, points
from heatwalk.support.messages import brief, show

# These decide only what is refused. Lengths are in probe lengths unless said.
_ON_WALL = 4  # round-offs: a point that is no deeper is on the wall
_FALSE_WALL = 50  # A distance that vanishes this far from any wall is wrong.
_DIRECTIONS, _BEYOND = 64, 0.51  # Points are tried at this share of the bounds from their middle.
_SLOPE_SAMPLES = 16
_TOO_STEEP, _TOO_FLAT = 1.001, 0.02  # slopes of the distance


def check_points(geometry: Geometry, x: object, outside: str) -> tuple[Array, Array, Array]:
    """Return the points as given, the flat indices of those inside, and their depths."""
    if outside not in ("raise", "nan"):
        raise ValueError(f"outside must be 'raise' or 'nan', got {brief(outside)}")
    given = finite(points(x, "x", geometry.dim), "x")
    flat = np.asfortranarray(given.reshape(-1, geometry.dim))
    _check_bounded(geometry)
    distance = geometry.bound(flat) if len(flat) else np.empty(0)
    if len(bad := np.flatnonzero(~np.isfinite(distance))):
        raise ValueError(f"the domain's distance gave NaN or infinity at {show(flat[bad[0]])}")
    # The allowance outside covers walls that were stored in float32.
    inside = distance <= geometry.touching / 2
    # A bound can be zero well away from the wall.
    doubt = np.flatnonzero(inside & (distance > -geometry.roundoff))
    gap = norm(flat[doubt] - geometry.nearest(pick(flat, doubt)).point)
    if len(lost := doubt[gap > _FALSE_WALL * geometry.probe_length]):
        raise false_wall(flat[lost[0]])
    if outside == "raise" and not inside.all():
        first = int(inside.argmin())
        index = [int(i) for i in np.unravel_index(first, given.shape[:-1])]
        far = norm(flat[[first]] - geometry.nearest(flat[[first]]).point)[0]
        raise ValueError(
            f"x{index or ''} = {show(flat[first])} is outside the domain, {far:.4g} from its wall "
            f"({np.sum(~inside)} of {len(flat)} points are outside); solve(..., outside='nan') "
            "marks such points instead"
        )
    depth = -distance[inside]
    return given, np.flatnonzero(inside), np.where(depth > _ON_WALL * geometry.roundoff, depth, 0)


def false_wall(x: Array) -> ValueError:
    """Return the error for a distance that vanishes where there is no wall."""
    return ValueError(
        f"the domain's distance is about zero at {show(x)}, far from any wall. If parts only "
        "touch there and one is Implicit or your own Domain, let them overlap"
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
    if len(some) == 0:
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
