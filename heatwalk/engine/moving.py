"""How far a step may reach where walls move.

A heat ball fits if no wall can come into it for as long as it lasts. Nothing else changes, so the
step stays exact.
"""

import numpy as np

from heatwalk.data.intervals import Interval
from heatwalk.engine.law import sheared, size_per_area
from heatwalk.engine.population import Walkers
from heatwalk.engine.readings import now, until
from heatwalk.engine.vetting import false_wall
from heatwalk.geometry.contract import Closest
from heatwalk.geometry.moving import View, numbers_among
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array

# Speed only. A radius will do if it is this share of the one that was tried; if not, the next
# that is tried is cut by a factor between these two.
_ENOUGH, _LEAST_CUT, _MOST_CUT = 0.5, 0.6, 1 / 16
_BY_CORNERS = 0.1  # So many of the stops may seem to be on no wall. More show that parts touch.


def room_by_mover(equation: Equation, walkers: Walkers, room: Array) -> Array:
    """Return the radii that fit, up to those of `room`; zero where a moving wall stops a walker."""
    assert equation.mover
    view = equation.mover.view(now(equation, walkers), walkers.x.T)
    depth, time_per_area = -view.distance, size_per_area(equation.dim) / equation.diffusivity
    has_arrived = depth <= walkers.shell
    if view.speed is None:
        radius = _by_bounds(
            equation, walkers, view, np.where(has_arrived, 0, np.minimum(depth, room))
        )
    else:
        radius = sheared(depth, view.speed, time_per_area)
    # A wall that jumps is met by a step of the shell's width, as no step would be safe.
    np.minimum(np.maximum(radius, walkers.shell, out=radius), room, out=radius)
    if walkers.bouncing:
        has_arrived &= walkers.between_steps
    radius[has_arrived.nonzero()[0]] = 0
    return radius


def _by_bounds(equation: Equation, walkers: Walkers, view: View, depth: Array) -> Array:
    """Try ever smaller balls, until the wall's bounds leave a good part of one free."""
    t, time_per_area = now(equation, walkers), size_per_area(equation.dim) / equation.diffusivity

    def lasting(index: Array | slice, radius: Array) -> Array:
        end = until(equation, walkers, time_per_area * radius**2, index)
        span = Interval(t[index], end) if equation.runs_forward else Interval(end, t[index])
        return np.asarray(np.minimum(-view.lasting(index, span), radius))

    radius = lasting(slice(None), depth)
    some = (radius < _ENOUGH * depth).nonzero()[0]
    some = some[depth[some] > 0]
    tried, found = depth[some], radius[some]
    while len(some):
        # At a steady speed, the wall takes up room in proportion to the square of the radius.
        steady = sheared(depth[some], (depth[some] - found) / tried**2, 1.0)
        tried = np.clip(steady, _MOST_CUT * tried, _LEAST_CUT * tried)
        found = lasting(some, tried)
        radius[some] = np.maximum(radius[some], found)
        again = (radius[some] < _ENOUGH * tried) & (tried > walkers.shell[some])
        some, tried, found = some[again], tried[again], found[again]
    return radius


def moving_wall(equation: Equation, t: Array, x: Array) -> Closest:
    """Return the nearest points on the moving wall, with the equation's numbers of their faces."""
    mover, geometry = equation.mover, equation.geometry
    assert mover
    point, normal, face = mover.nearest(t, x)
    beyond = np.asfortranarray(point + geometry.probe_length * normal)
    seams = np.flatnonzero(mover.view(t, beyond).distance < -geometry.probe_length / 2)
    if len(seams) > _BY_CORNERS * len(x) + 1:
        raise false_wall(point[seams[0]])
    return Closest(point, normal, numbers_among(geometry.faces, mover.faces)[face])
