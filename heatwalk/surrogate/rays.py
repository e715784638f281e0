"""The residual of the surrogate's irradiation, by fresh rays.

The surrogate has its exchange from one fixed set of rays, averaged over elements, and walks take
that over. What true rays find beyond it is heat on the wall, which the dual carries like any other.
"""

from typing import NamedTuple

import numpy as np

from heatwalk.physics.exchange import black_power_seen, trace
from heatwalk.support.arrays import Array, pick
from heatwalk.surrogate.field import Field

_LEAST_POINTS = 4096  # So many stand for the wall, whose area is then good to about 0.02%.


class Heat(NamedTuple):
    """Samples of a power on the wall. Their mean is its integral."""

    x: Array  # (n, d)
    zone: Array
    power: Array


class Rays:
    """Draws rays from the faces that exchange, in proportion to what they absorb."""

    def __init__(self, field: Field) -> None:
        self.field = field

    def draw(self, t: Array, rng: np.random.Generator) -> Heat:
        """Return one sample for each of some times."""
        field, equation = self.field, self.field.space.equation
        boundary, seed = equation.boundary, int(rng.integers(2**32))
        wall = equation.wall.on_faces(
            boundary.absorptivity > 0, max(len(t), _LEAST_POINTS), None, seed
        )
        grey = wall.weight * boundary.absorptivity[wall.face]
        wall = wall.take(rng.choice(len(grey), len(t), p=grey / grey.sum()))
        x = np.asfortranarray(wall.point - equation.geometry.tolerance * wall.normal)
        zone = equation.zone_at(x)
        absorbed = trace(equation, wall.point, wall.normal, rng)
        power, _ = black_power_seen(equation, t, wall, absorbed, field.at)
        for condition, own in boundary.with_points(wall.face):
            assert condition.law
            element = field.space.element_at(pick(x, own).T, zone[own])
            u = field.at(t[own], pick(x, own), zone[own])
            power[own] -= field.irradiation_of(t[own], element, condition.law, u)
        return Heat(x, zone, power * grey.sum())
