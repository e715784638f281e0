"""What can be said about an estimate when its walks all gave one value, or nearly."""

import math

import numpy as np

from heatwalk._checks import Array, pick
from heatwalk.domains.base import Closest, Domain
from heatwalk.domains.sampling import box_points, wall_points
from heatwalk.engine.starts import instants
from heatwalk.estimate.controls import Control
from heatwalk.problem import Problem


def is_uniform(problem: Problem, times: Array) -> Array:
    """Tell at which times the data leaves u no choice but one constant."""
    levels = {d.constant for w in problem._walls for d in (w.temperature, w.ambient) if d}
    if problem.decay:
        levels.add(0.0)
    if problem._source or any(wall.flux for wall in problem._walls):
        levels.add(None)
    with_initial = levels | {problem._initial.constant if problem._initial else None}
    steady, early = (len(each) == 1 and None not in each for each in (levels, with_initial))
    return np.where(np.isinf(times), steady, early)


def _probes(domain: Domain, n: int) -> tuple[Array, Closest]:
    """Return some points inside the domain, and n on its wall."""
    spread = box_points(domain, n)
    inside = np.r_[spread[domain._bound(spread) < 0], domain._witness]
    return np.asfortranarray(inside), wall_points(domain, n)


def misfit(problem: Problem, times: Array, control: Control) -> Array:
    """Return for each time how far apart the corrected values of two walks can be."""
    finite = np.isfinite(times)
    if problem._source or problem.decay:  # The data alone does not tell.
        return np.where(finite, np.inf, 0)
    inside, wall = _probes(problem.domain, 200)
    span = np.where(finite, times, control.scale**2 / (8 * problem.diffusivity))[:, None]
    elapsed = np.c_[span * np.linspace(0, 0.95, 200), span * np.ones(len(inside))]
    values = np.empty(elapsed.shape)
    values[:, :200] = problem._temperature(times[:, None] - elapsed[:, :200], wall.point, wall.face)
    values[:, 200:] = problem._initial_at(inside) if finite.any() else 0
    x = np.repeat(np.r_[wall.point, inside].T[:, None], len(times), axis=1)
    if problem.velocity is not None:
        x += problem.velocity[:, None, None] * elapsed
    values -= control(x, problem.diffusivity * elapsed)
    values[~finite, 200:] = values[~finite, :1]
    return np.asarray(np.ptp(values, axis=1))


def value_range(problem: Problem, times: Array) -> float:
    """Return roughly how far apart the values of two walks can be, from samples of the data."""
    domain, material = problem.domain, problem.material
    inside, wall = _probes(domain, 2048)
    sampled = instants(times)[:, None]
    depth = min(math.sqrt(problem.diffusivity * times[-1]), domain._diagonal)
    levels, rise = [np.zeros(1 if problem.decay else 0)], 0.0
    if np.isfinite(times[0]):
        levels.append(problem._initial_at(inside))
    if problem._source:
        q = problem._source(sampled * np.ones(len(inside)), inside)
        rise += float(np.abs(q).max(initial=0)) * depth**2 / material.conductivity
    for condition, index in problem._by_wall(wall.face):
        t, x = sampled * np.ones(len(index)), pick(wall.point, index)
        levels += [d(t, x).ravel() for d in (condition.temperature, condition.ambient) if d]
        if condition.flux:
            rise += (
                float(np.abs(condition.flux(t, x)).max(initial=0)) * depth / material.conductivity
            )
    values = np.concatenate(levels)
    return rise + (float(np.ptp(values)) if len(values) else 0.0)
