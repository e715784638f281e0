"""What can be said about an estimate when its walks all gave one value, or nearly."""

import math

import numpy as np

from heatwalk._checks import Array, pick
from heatwalk.domains.sampling import box_points, wall_points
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


def value_range(problem: Problem, last: float, initial: bool) -> float:
    """Return roughly how far apart the values of two walks can be, from samples of the data."""
    domain, material = problem.domain, problem.material
    inside = box_points(domain, 2048)
    inside = np.asfortranarray(np.r_[inside[domain._bound(inside) < 0], domain._witness])
    wall = wall_points(domain, 2048)
    instants = last * np.array([[0.07], [0.31], [0.58], [0.83], [1.0]])
    depth = min(math.sqrt(problem.diffusivity * last), domain._size)
    levels, rise = [np.zeros(1 if problem.decay else 0)], 0.0
    if initial:
        levels.append(problem._initial_at(inside))
    if problem._source:
        q = problem._source(instants * np.ones(len(inside)), inside)
        rise += float(np.abs(q).max()) * depth**2 / material.conductivity
    for condition, index in problem._by_wall(wall.face):
        t, x = instants * np.ones(len(index)), pick(wall.point, index)
        levels += [d(t, x).ravel() for d in (condition.temperature, condition.ambient) if d]
        if condition.flux:
            rise += float(np.abs(condition.flux(t, x)).max()) * depth / material.conductivity
    values = np.concatenate(levels)
    return rise + (float(np.ptp(values)) if len(values) else 0.0)
