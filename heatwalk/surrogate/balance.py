"""The surrogate's heat balance: the integral of its residual over the body, which takes no walk.

In a weakly cooled part the dual is nearly constant, and large. Its constant part then makes nearly
all of the noise of the residual samples, and its mean is this integral: a control variate.
"""

from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.wall.resolved import ResolvedWall
from heatwalk.support.arrays import Array
from heatwalk.surrogate.build import Surrogate

_MOST_READINGS = 1e8  # Speed only: of a law, at all wall points and knots together.


class Residual(NamedTuple):
    """The power that enters the body and does not show in the surrogate."""

    knots: Array  # (k,): finite times
    ends: Array  # (2, k − 1): the power just after each and just before the next; linear between
    initial: float  # the heat that the surrogate lacks at t = 0
    steady: float


def has_balance(surrogate: Surrogate) -> bool:
    """Tell whether all heat that enters follows from exact areas, volumes and courses in time."""
    equation = surrogate.space.equation
    data = [each for _, each in [*equation.sources, *equation.initials]]
    data += equation.boundary.data("flux", "h", "ambient")
    is_even = not any(each.placed or (each.timed and not each.has_bounds) for each in data)
    is_exact = isinstance(equation.wall, ResolvedWall) or equation.dim == 1
    readings = len(surrogate.field.knots) * len(surrogate.sides.zone) * equation.boundary.has_laws
    is_closed = not (equation.boundary.stops or equation.has_velocity)
    return is_even and is_exact and is_closed and readings < _MOST_READINGS


def residual_power(surrogate: Surrogate, marks: Array) -> Residual:
    """Return the residual, with some sorted times among its knots."""
    field, equation, capacity = surrogate.field, surrogate.space.equation, _capacities(surrogate)
    knots = np.union1d(field.knots, marks[marks >= field.knots[0]])
    finite = knots[np.isfinite(knots)]
    t = np.r_[knots, (finite[1:] + finite[:-1]) / 2]
    courses = field.courses_at(t)
    # A quadratic's mean over a cell is its value in the middle, plus H·side²/24.
    hessian = field.slopes[:, equation.dim :: equation.dim + 1]
    means = field.values + np.einsum("eir,ie->er", hessian, surrogate.space.sides**2) / 24
    stored = courses @ (capacity @ means)
    power = _inflow(surrogate, t, courses)
    power -= equation.decay * (stored + field.level * capacity.sum())

    at_knots, in_middle = power[: len(finite)], power[len(knots) :]
    ends = np.array([at_knots[:-1], at_knots[1:]])
    # By Simpson's rule, the power bows by two thirds of what it does in the middle.
    ends += 2 / 3 * (in_middle - ends.mean(axis=0)) - np.diff(stored[: len(finite)]) / np.diff(
        finite
    )
    initial = _initial_heat(surrogate, capacity) - stored[0] if len(finite) else 0.0
    return Residual(finite, ends, initial, power[len(knots) - 1])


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
    for heated, source in equation.sources:
        power += equation.wall.volume(heated).value * _course(source, t, equation.dim)
    on_wall = np.flatnonzero(sides.beyond == OUTSIDE)
    for condition, own in equation.boundary.with_points(sides.found.face[on_wall]):
        _, flux, h, ambient = (_course(data, t, equation.dim) for data in condition.linear)
        wall, zone = sides.found.take(on_wall[own]), sides.zone[on_wall[own]]
        power += wall.total * (flux + h * (ambient - field.level))
        if not (condition.h or condition.law):
            continue
        inner = wall.point - equation.geometry.tolerance * wall.normal
        shapes = field.shapes_at(wall.point, inner, zone)
        power -= h * (courses @ (wall.weight @ shapes))
        if law := condition.law:
            element = surrogate.space.element_at(inner.T, zone)
            for k, (when, course) in enumerate(zip(t, courses, strict=True)):
                u, now = field.level + shapes @ course, np.full(len(zone), when)
                glow = field.irradiation_of(now, element, law, u)
                power[k] += wall.weight @ law.inflow(now, wall.point, u, glow)[0]
    return power


def _initial_heat(surrogate: Surrogate, capacity: Array) -> float:
    space, heat = surrogate.space, -surrogate.field.level * capacity.sum()
    for zone, initial in space.equation.initials:
        own = capacity.sum() if zone is None else capacity[space.zone == zone].sum()
        heat += own * _course(initial, np.zeros(1), space.equation.dim)[0]
    return float(heat)
