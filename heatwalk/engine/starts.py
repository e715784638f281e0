"""Where walks begin: checks of the points and of the distance, and the default shell."""

import math
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, brief, finite, floats, norm, pick, points, show
from heatwalk.domains.base import Domain
from heatwalk.domains.project import probe_length
from heatwalk.domains.surfaces import scattered
from heatwalk.engine.rules import Rule, finest
from heatwalk.problem import Problem

# The default shell is this share of length/√(nd), where the error bar is about 1/√n.
_SHELL_SHARE = 0.1


class Starts(NamedTuple):
    """One row for each point and time that walks of its own begin at."""

    x: Array  # (m, d)
    depth: Array  # (m,): distance to the wall; zero on it
    length: Array  # (m,): the shortest length over which the solution may change
    t: Array  # (m,): the time asked for; where times share their walks, the first

    def take(self, index: Array) -> "Starts":
        """Return some rows."""
        return Starts(*(column[index] for column in self))

    def shell(self, rule: Rule, problem: Problem, n: Array | int) -> Array:
        """Return the widths of the shells, for estimates that will have n walks each."""
        dim = problem.domain.dim
        if (width := rule._width(dim)) is None:
            default = _SHELL_SHARE * self.length / np.sqrt(np.maximum(n, 1000.0) * dim)
            return np.asarray(np.maximum(default, finest(problem)))
        return np.full(len(self.t), max(width, finest(problem)))


def check_times(t: object) -> Array:
    """Return the times as an array."""
    times = floats(t, "t")
    if not (times >= 0).all():
        raise ValueError(
            f"t must be non-negative and not NaN (np.inf is the steady state), got {brief(t)}"
        )
    return times


def instants(times: Array) -> Array:
    """Return a few times at which to sample the data behind the sorted, wanted `times`."""
    finite = times[np.isfinite(times) & (times > 0)]
    spans = np.unique(np.geomspace(finite[0], finite[-1], 3)) if len(finite) else finite
    # These shares line up with no period.
    return np.append(np.outer(spans, [0.07, 0.31, 0.58, 0.83, 1.0]), times[np.isinf(times)])


def check_points(domain: Domain, x: object, outside: str) -> tuple[Array, Array, Array]:
    """Return the points as given, the flat indices of those inside, and their depths."""
    if outside not in ("raise", "nan"):
        raise ValueError(f"outside must be 'raise' or 'nan', got {brief(outside)}")
    given = finite(points(x, "x", domain.dim), "x")
    flat = np.asfortranarray(given.reshape(-1, domain.dim))
    _check_bounded(domain)
    distance = domain._bound(flat) if len(flat) else np.empty(0)
    if len(bad := np.flatnonzero(~np.isfinite(distance))):
        raise ValueError(f"the domain's distance gave NaN or infinity at {show(flat[bad[0]])}")
    # The allowance outside covers walls that were stored in float32.
    inside = distance <= probe_length(domain) / 8
    # A bound can be zero well away from the wall.
    doubt = np.flatnonzero(inside & (distance > -domain._roundoff))
    gap = norm(flat[doubt] - domain._nearest(pick(flat, doubt)).point)
    if len(lost := doubt[gap > 50 * probe_length(domain)]):
        raise false_wall(flat[lost[0]])
    if outside == "raise" and not inside.all():
        first = int(inside.argmin())
        index = [int(i) for i in np.unravel_index(first, given.shape[:-1])]
        far = norm(flat[[first]] - domain._nearest(flat[[first]]).point)[0]
        raise ValueError(
            f"x{index or ''} = {show(flat[first])} is outside the domain, {far:.4g} from its wall "
            f"({np.sum(~inside)} of {len(flat)} points are outside); solve(..., outside='nan') "
            "marks such points instead"
        )
    depth = -distance[inside]
    return given, np.flatnonzero(inside), np.where(depth > 4 * domain._roundoff, depth, 0)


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


def _check_bounded(domain: Domain) -> None:
    lo, hi = domain._lo_hi
    directions = scattered(64, domain.dim)
    beyond = (lo + hi) / 2 + 0.51 * (hi - lo) * directions / np.abs(directions).max(1)[:, None]
    value = domain._bound(np.asfortranarray(beyond))
    if (value < 0).any():
        raise ValueError(
            f"the domain's distance is negative at {show(beyond[(value < 0).argmax()])}, beyond "
            "its bounds, so a walk might never end; it must be negative inside only, and bounds "
            "must hold the whole shape"
        )


def _slope(domain: Domain, x: Array, depth: Array) -> float:
    """Return how steeply the distance rises at the wall, refusing one that is plainly wrong."""
    some = np.flatnonzero(depth)[:: len(x) // 16 + 1]
    if len(some) == 0:
        return 1.0
    point, normal, _ = domain._nearest(pick(x, some))
    true, step = norm(x[some] - point), probe_length(domain)
    if (over := depth[some] > 1.001 * true + step).any():
        i = over.argmax()
        raise too_large(x[some[i]], f"it is {depth[some[i]]:.4g}, the wall {true[i]:.4g} away")
    slopes = np.abs(domain._bound(np.asfortranarray(point - step * normal))) / step
    # On an edge the step along one normal stays on the wall, so the depth speaks too.
    slope = float(np.max(np.maximum(slopes, depth[some] / np.maximum(true, depth[some]))))
    if slope < 0.02:
        raise ValueError(
            f"the domain's distance is only {slope:.2g} of the true one near {show(x[some[0]])}, "
            "so walks would never end; scale it to a slope of about 1 at the wall"
        )
    return min(slope, 1.0)


def prepare(
    problem: Problem, rule: Rule, x: Array, depth: Array, times: Array, *, shared: bool
) -> Starts:
    """Return the starts for (p, d) points and sorted times: p if `shared`, else p for each time."""
    domain, diffusivity = problem.domain, problem.diffusivity
    # Steps are scaled in float32, whose range is narrower.
    if not (
        1e-20 < (span := domain._diagonal**2 / diffusivity) < 1e30 and 1e-36 < diffusivity < 1e36
    ):
        raise ValueError(
            f"size²/diffusivity is {span:g}; choose units that put it within 1e-20 to 1e30"
        )
    first = times[:1] if shared else times
    soonest = np.where(first > 0, first, times[times > 0].min(initial=np.inf))
    near = np.flatnonzero((depth > 0) & (depth < 1e5 * finest(problem)))
    if len(near) and diffusivity * soonest.min(initial=np.inf) < (1e4 * finest(problem)) ** 2:
        raise ValueError(
            f"t = {soonest.min():g} is too short to resolve at x = {show(x[near[0]])}, "
            f"{depth[near[0]]:g} from the wall; choose a smaller domain, or a smaller unit of time"
        )
    reach, detail = depth, domain._detail
    if fence := problem._fences.fixed:
        reach, detail = np.maximum(fence.distance(np.asfortranarray(x)), 0), fence.detail
    length = np.minimum(reach, min(detail, transport_length(problem)))
    length = np.minimum(length, np.sqrt(diffusivity * soonest)[:, None]) * _slope(domain, x, depth)
    starts = Starts(
        np.tile(x, (len(first), 1)),
        np.tile(depth, len(first)),
        length.ravel(),
        np.repeat(first, len(x)),
    )
    rule._check_starts(problem, starts.x, starts.depth, starts.t)
    return starts


def transport_length(problem: Problem) -> float:
    """Return the width of the layers that drift and decay make; infinite without them."""
    speed = 0.0 if problem.velocity is None else float(norm(problem.velocity))
    steepness = max(speed / problem.diffusivity, math.sqrt(problem.decay / problem.diffusivity))
    return 1 / steepness if steepness else math.inf
