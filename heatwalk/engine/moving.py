"""How far a step may reach where walls move.

A heat ball fits if no wall can come into it for as long as it lasts. Nothing else changes, so the
step stays exact.
"""

import numpy as np

from heatwalk.data.intervals import Interval
from heatwalk.engine.law import size_per_area
from heatwalk.engine.population import Walkers
from heatwalk.engine.readings import now, until
from heatwalk.engine.vetting import false_wall
from heatwalk.geometry.contract import Closest
from heatwalk.geometry.moving import numbers_among
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array

# Speed only. A radius will do if it is this share of the one that was tried; if not, the next
# that is tried is cut by a factor between these two.
_ENOUGH, _LEAST_CUT, _MOST_CUT = 0.5, 0.6, 1 / 16
_BY_CORNERS = 0.1  # So many of the stops may seem to be on no wall. More show that parts touch.


def room_by_mover(equation: Equation, walkers: Walkers, room: Array) -> Array:
    """Return the radii that fit, up to those of `room`; zero where a moving wall stops a walker."""
    assert equation.mover
    t, time_per_area = now(equation, walkers), size_per_area(equation.dim) / equation.diffusivity
    view = equation.mover.view(t, walkers.x.T)
    depth = -view.distance

    def lasting(index: Array | slice, radius: Array) -> Array:
        end = until(equation, walkers, time_per_area * radius**2, index)
        span = Interval(t[index], end) if equation.runs_forward else Interval(end, t[index])
        return np.asarray(np.minimum(-view.lasting(index, span), radius))

    has_arrived = depth <= walkers.shell
    tried = np.maximum(np.minimum(depth, room), 0)
    radius = lasting(slice(None), tried)
    some = ((radius < _ENOUGH * tried) & ~has_arrived).nonzero()[0]
    depth = np.minimum(depth, room)
    tried, found = tried[some], radius[some]
    while len(some):
        # At a steady speed, the wall takes up room in proportion to the square of the radius.
        lost = (depth[some] - found) / tried**2
        steady = depth[some] / (0.5 + np.sqrt(0.25 + lost * depth[some]))
        tried = np.clip(steady, _MOST_CUT * tried, _LEAST_CUT * tried)
        found = lasting(some, tried)
        radius[some] = np.maximum(radius[some], found)
        again = (radius[some] < _ENOUGH * tried) & (tried > walkers.shell[some])
        some, tried, found = some[again], tried[again], found[again]
    # A wall that jumps is met by a step of the shell's width, as no step would be safe.
    np.maximum(radius, np.minimum(walkers.shell, room), out=radius)
    if walkers.bouncing:
        has_arrived &= walkers.between_steps
    radius[has_arrived] = 0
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
