"""Where walks begin: the points and times, and the width of their shells."""

from typing import NamedTuple

import numpy as np

from heatwalk.engine.scene import Scene
from heatwalk.engine.steppers import Stepper, finest
from heatwalk.engine.vetting import slope_at_wall
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array
from heatwalk.support.checks import floats
from heatwalk.support.messages import brief, show

# This governs bias. The default shell is this share of length/√(nd), where the error bar is about
# 1/√n. Fewer walks than the second number get the shell of that many, which costs little.
_SHELL_SHARE, _LEAST_WALKS = 0.1, 1000.0
# Steps are scaled in float32, whose range is not much wider than these.
_SPANS, _DIFFUSIVITIES = (1e-20, 1e30), (1e-36, 1e36)
# In finest shells: a start this near the wall needs heat to have spread at least this far.
_NEAR, _LEAST_SPREAD = 1e5, 1e4


class Starts(NamedTuple):
    """One row for each point and time that walks of its own begin at."""

    x: Array  # (m, d)
    depth: Array  # (m,): distance to the wall; zero on it
    length: Array  # (m,): the shortest length over which the solution may change
    t: Array  # (m,): the time asked for; where times share their walks, the first

    def take(self, index: Array) -> "Starts":
        """Return some rows."""
        return Starts(*(column[index] for column in self))

    def when(self, equation: Equation) -> Array:
        """Return the times that the walks begin at."""
        return np.zeros(len(self.t)) if equation.runs_forward else self.t

    def shell(self, stepper: Stepper, equation: Equation, n: Array | int) -> Array:
        """Return the widths of the shells, for estimates that will have n walks each."""
        if stepper.width is not None:
            return np.full(len(self.t), max(stepper.width, finest(equation)))
        return self.default_shell(equation, n)

    def default_shell(self, equation: Equation, n: Array | int) -> Array:
        """Return the widths that follow the problem."""
        width = _SHELL_SHARE * self.length / np.sqrt(np.maximum(n, _LEAST_WALKS) * equation.dim)
        return np.asarray(np.maximum(width, finest(equation)))


def check_times(t: object) -> Array:
    """Return the times as an array."""
    times = floats(t, "t")
    if not (times >= 0).all():
        raise ValueError(
            f"t must be non-negative and not NaN (np.inf is the steady state), got {brief(t)}"
        )
    return times


def prepare(
    scene: Scene,
    stepper: Stepper,
    x: Array,
    depth: Array,
    times: Array,
    shared: bool,
    length: Array | None = None,
) -> Starts:
    """Return the starts for (p, d) points and sorted times: p if `shared`, else p for each time.

    `length` replaces the points' distances to the fixed walls.
    """
    equation, geometry = scene.equation, scene.equation.geometry
    first = times[:1] if shared else times
    soonest = np.where(first > 0, first, times[times > 0].min(initial=np.inf))
    _check_resolved(equation, x, depth, soonest.min(initial=np.inf))
    reach, detail = depth, geometry.detail
    if fence := scene.fences.fixed:
        reach, detail = np.maximum(fence.distance(np.asfortranarray(x)), 0), fence.detail
    detail = min(detail, equation.transport_length, geometry.diagonal)
    length = np.minimum(reach if length is None else length, detail)
    length = np.minimum(length, np.sqrt(equation.least_diffusivity * soonest)[:, None])
    length = length * slope_at_wall(geometry, x, depth)
    starts = Starts(
        np.tile(x, (len(first), 1)),
        np.tile(depth, len(first)),
        length.ravel(),
        np.repeat(first, len(x)),
    )
    if equation.mover:
        starts = _by_moving_wall(equation, starts)
    stepper.check_starts(starts.x, starts.depth, starts.t)
    return starts


def outside_mover(equation: Equation, starts: Starts, outside: str) -> Array:
    """Return the mask of the starts that a moving shape does not hold, or refuse these."""
    if not equation.mover:
        return np.zeros(len(starts.t), bool)
    t = starts.when(equation)
    is_outside = equation.depth_at(t, np.asfortranarray(starts.x)) < -equation.geometry.tolerance
    if outside == "raise" and is_outside.any():
        first = is_outside.argmax()
        raise ValueError(
            f"x = {show(starts.x[first])} is outside the moving domain at t = {t[first]:g}"
            + ("" if equation.runs_forward else "; outside='nan' marks such points instead")
        )
    return is_outside


def _by_moving_wall(equation: Equation, starts: Starts) -> Starts:
    t = starts.when(equation)
    depth = np.minimum(starts.depth, equation.depth_at(t, np.asfortranarray(starts.x)))
    depth *= depth > finest(equation)
    return starts._replace(depth=np.abs(depth), length=np.minimum(starts.length, np.abs(depth)))


def _check_resolved(equation: Equation, x: Array, depth: Array, soonest: float) -> None:
    diffusivity = equation.diffusivity
    span = equation.geometry.diagonal**2 / diffusivity
    if not (_SPANS[0] < span < _SPANS[1] and _DIFFUSIVITIES[0] < diffusivity < _DIFFUSIVITIES[1]):
        raise ValueError(
            f"size²/diffusivity is {span:g}; choose units that put it within 1e-20 to 1e30"
        )
    near = np.flatnonzero((depth > 0) & (depth < _NEAR * finest(equation)))
    if len(near) and diffusivity * soonest < (_LEAST_SPREAD * finest(equation)) ** 2:
        raise ValueError(
            f"t = {soonest:g} is too short to resolve at x = {show(x[near[0]])}, "
            f"{depth[near[0]]:g} from the wall; choose a smaller domain, or a smaller unit of time"
        )
