"""What can be said about an estimate when its walks all gave one value, or nearly."""

import math

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.reach import fixed_wall
from heatwalk.geometry.contract import Closest
from heatwalk.geometry.sampling import box_points, wall_points, witness
from heatwalk.physics.equation import Equation
from heatwalk.stats.controls import Control
from heatwalk.support.arrays import Array, pick

# These govern only how wide an allowance for rare events is.
_MISFIT_SAMPLES, _RANGE_SAMPLES = 200, 2048
_SPANS = 3  # of time, each of which is sampled at these shares; they line up with no period
_SHARES = (0.07, 0.31, 0.58, 0.83, 1.0)
_STEADY_SPAN = 1 / 8  # of size²/κ: longer than most walks
_LATEST = 0.95  # of a span


def _instants(times: Array) -> Array:
    """Return a few times at which to sample the data behind the sorted, wanted `times`."""
    finite = times[np.isfinite(times) & (times > 0)]
    spans = np.unique(np.geomspace(finite[0], finite[-1], _SPANS)) if len(finite) else finite
    return np.append(np.outer(spans, _SHARES), times[np.isinf(times)])


def is_uniform(equation: Equation, times: Array) -> Array:
    """Tell at which times the data leaves u no choice but one constant."""
    levels = {data.constant for data in equation.boundary.data("temperature", "ambient")}
    if equation.decay:
        levels.add(0.0)
    if equation.source or equation.boundary.data("flux") or equation.boundary.has_laws:
        levels.add(None)
    with_initial = levels | {equation.initial.constant if equation.initial else None}
    with_far = levels | {equation.far} if equation.far is not None else levels
    steady, early = (len(each) == 1 and None not in each for each in (with_far, with_initial))
    return np.where(np.isinf(times), steady, early)


def _probes(equation: Equation, n: int) -> tuple[Array, Closest]:
    """Return some points inside the domain, and about n on its wall; both at t = 0."""
    geometry = equation.geometry
    spread = np.asfortranarray(np.r_[box_points(geometry, n), witness(geometry)])
    inside = pick(spread, np.flatnonzero(equation.depth_at(np.zeros(n + 1), spread) > 0))
    if equation.mover:
        return inside, fixed_wall(equation, np.zeros(len(inside)), inside, np.zeros(len(inside)))
    return inside, wall_points(geometry, n)


def misfit(equation: Equation, times: Array, control: Control) -> Array:
    """Return for each time how far apart the corrected values of two walks can be."""
    finite = np.isfinite(times)
    if equation.source or equation.decay or equation.mover:  # The data alone does not tell.
        return np.where(finite, np.inf, 0)
    inside, wall = _probes(equation, _MISFIT_SAMPLES)
    n = len(wall.face)
    span = np.where(finite, times, _STEADY_SPAN * control.scale**2 / equation.diffusivity)[:, None]
    elapsed = np.c_[span * np.linspace(0, _LATEST, n), span * np.ones(len(inside))]
    values = np.empty(elapsed.shape)
    values[:, :n] = equation.boundary.temperature(
        times[:, None] - elapsed[:, :n], wall.point, wall.face
    )
    values[:, n:] = equation.initial_at(inside) if finite.any() else 0
    x = np.repeat(np.r_[wall.point, inside].T[:, None], len(times), axis=1)
    if equation.velocity is not None:
        x += equation.velocity[:, None, None] * elapsed
    values -= control(x, equation.diffusivity * elapsed)
    values[~finite, n:] = values[~finite, :1]
    return np.asarray(np.ptp(values, axis=1))


def levels(equation: Equation, times: Array) -> tuple[float, float]:
    """Return the lowest and the highest temperature among samples of the data; NaN with none."""
    inside, wall = _probes(equation, _RANGE_SAMPLES)
    found = [np.zeros(1 if equation.decay else 0)]
    if equation.far is not None and np.isinf(times[-1]):
        found.append(np.array([equation.far]))
    if np.isfinite(times[0]):
        found.append(equation.initial_at(inside))
    for condition, index in equation.boundary.with_points(wall.face):
        t, x = _instants(times)[:, None] * np.ones(len(index)), pick(wall.point, index)
        found += [data(t, x).ravel() for data in (condition.temperature, condition.ambient) if data]
    values = np.concatenate(found)
    return (float(values.min()), float(values.max())) if len(values) else (math.nan, math.nan)


def value_range(equation: Equation, times: Array) -> float:
    """Return roughly how far apart the values of two walks can be, from samples of the data."""
    inside, wall = _probes(equation, _RANGE_SAMPLES)
    sampled = _instants(times)[:, None]
    depth = min(math.sqrt(equation.diffusivity * times[-1]), equation.geometry.diagonal)

    def largest(data: Data | None, x: Array) -> float:
        return float(np.abs(data(sampled * np.ones(len(x)), x)).max(initial=0)) if data else 0.0

    flux = depth * largest(equation.source, inside)
    for condition, index in equation.boundary.with_points(wall.face):
        flux += largest(condition.flux, pick(wall.point, index))
    low, high = levels(equation, times)
    return flux * depth / equation.least_conductivity + float(np.nan_to_num(high - low))
