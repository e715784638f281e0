"""The surrogate's heat balance: the integral of its residual over the body, which takes no walk.

In a weakly cooled part the dual is nearly constant, and large. Its constant part then makes nearly
all of the noise of the residual samples, and its mean is this integral: a control variate.
"""

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.wall.resolved import ResolvedWall
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array
from heatwalk.surrogate.build import Surrogate
from heatwalk.surrogate.modes import step_exactly


def has_balance(equation: Equation) -> bool:
    """Tell whether all heat that enters follows from exact areas, volumes and courses in time."""
    data = [each for _, each in [*equation.sources, *equation.initials]]
    data += equation.boundary.data("flux", "h", "ambient")
    is_even = not any(each.placed or (each.timed and not each.has_bounds) for each in data)
    is_exact = isinstance(equation.wall, ResolvedWall) or equation.dim == 1
    return is_even and is_exact and not equation.boundary.stops


def missing_heat(surrogate: Surrogate, rate: float, times: Array) -> Array:
    """Return the heat that the surrogate lacks at some sorted times, if that fades at a rate."""
    field, equation = surrogate.field, surrogate.space.equation
    knots = np.union1d(field.knots, times)
    courses, capacity = field.courses_at(knots), _capacities(surrogate)
    # A quadratic's mean over a cell is its value in the middle, plus H·side²/24.
    hessian = field.slopes[:, equation.dim :: equation.dim + 1]
    means = field.values + np.einsum("eir,ie->er", hessian, surrogate.space.sides**2) / 24
    stored = courses @ (capacity @ means)
    power = _inflow(surrogate, knots, courses)
    power -= equation.decay * (stored + field.level * capacity.sum())

    heat, is_timed = np.zeros(len(times)), np.isfinite(knots)
    if np.isinf(times[-1]):
        heat[-1] = power[-1] / rate
    if is_timed.any():
        # By parts, the rise of the stored heat needs no derivative.
        t, force = knots[is_timed], (power + rate * stored)[is_timed, None]
        _, gain = step_exactly(np.array([rate]), np.diff(t), force[:-1], force[1:])
        total, first = _initial_heat(surrogate, capacity), 0
        for k, last in enumerate(np.searchsorted(t, times[np.isfinite(times)])):
            fading = np.exp(-rate * (t[last] - t[first : last + 1]))
            total = total * fading[0] + fading[1:] @ gain[first:last, 0]
            heat[k], first = total - stored[last], last
    return heat


def _capacities(surrogate: Surrogate) -> Array:
    """Return the elements' heat capacities, made to add up to that of each zone."""
    space, wall = surrogate.space, surrogate.wall
    volume = space.volume.copy()
    for zone in np.unique(space.zone).tolist():
        own = space.zone == zone
        volume[own] *= wall.volume(zone if space.equation.zones else None).value / volume[own].sum()
    return np.asarray(surrogate.system.capacity * volume)


def _course(data: Data | None, t: Array, dim: int) -> Array:
    return data.lenient(t, np.zeros((len(t), dim))) if data else np.zeros(len(t))


def _inflow(surrogate: Surrogate, t: Array, courses: Array) -> Array:
    """Return the power that enters at some times, where the field has these courses."""
    field, equation, sides = surrogate.field, surrogate.space.equation, surrogate.sides
    power = np.zeros(len(t))
    for zone, source in equation.sources:
        power += equation.wall.volume(zone).value * _course(source, t, equation.dim)
    on_wall = np.flatnonzero(sides.beyond == OUTSIDE)
    outer = sides.found.take(on_wall)
    for condition, own in equation.boundary.with_points(outer.face):
        _, flux, h, ambient = (_course(data, t, equation.dim) for data in condition)
        wall = outer.take(own)
        power += wall.total * (flux + h * (ambient - field.level))
        if condition.h:
            inner = wall.point - equation.geometry.tolerance * wall.normal
            shapes = field.shapes_at(wall.point, inner, sides.zone[on_wall[own]])
            power -= h * (courses @ (wall.weight @ shapes))
    return power


def _initial_heat(surrogate: Surrogate, capacity: Array) -> float:
    space, heat = surrogate.space, -surrogate.field.level * capacity.sum()
    for zone, initial in space.equation.initials:
        own = capacity.sum() if zone is None else capacity[space.zone == zone].sum()
        heat += own * _course(initial, np.zeros(1), space.equation.dim)[0]
    return float(heat)
