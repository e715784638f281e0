"""Guided walks: at each step, take away the change in u that the sketch foretells.

With the sketch's gradient g and Hessian H at the walker, that is g·J + ½·J·H·J − κτ·tr H, for the
jump J and the duration τ. It is a heat polynomial, so its mean is zero whatever g and H are, also
for a step that a wanted time cuts short. The walks keep their mean however poor the sketch is.
"""

import numpy as np

from heatwalk.engine.population import Walkers
from heatwalk.physics.equation import Equation
from heatwalk.sketch.field import Field
from heatwalk.support.arrays import Array, pick


class Guide:
    """Keeps the `control` of walkers."""

    def __init__(self, equation: Equation, field: Field) -> None:
        self.equation, self.field = equation, field

    def steer(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Book steps, of `jump` (d, n) and `duration` (n,), that are about to be taken."""
        gradient, hessian = self.field.slopes(_time_left(walkers), walkers.x)
        gradient += np.einsum("ijn,jn->in", hessian, jump / 2)
        change = np.einsum("in,in->n", gradient, jump)
        change -= np.einsum("iin->n", hessian) * (self.equation.diffusivity * duration)
        walkers.control -= change * walkers.weight if walkers.weighted else change

    def temperature(self, walkers: Walkers) -> Array:
        """Return at speed about what the walkers will find."""
        element = np.maximum(self.field.space.near_element(walkers.x), 0)
        return self.field.at(_time_left(walkers), walkers.x.T, element)

    def read(self, walkers: Walkers) -> tuple[Array, int]:
        """Return what walkers find at their deadlines, and how many the sketch cannot see."""
        values = np.empty(walkers.size)
        ended = np.flatnonzero(walkers.handover == 0)
        values[ended] = self.equation.initial_at(pick(walkers.x.T, ended))
        relayed = np.flatnonzero(walkers.handover)
        x = pick(walkers.x.T, relayed)
        element, seen = self.field.space.locate(x)
        values[relayed] = self.field.at(walkers.handover[relayed], x, element)
        return values, int(np.count_nonzero(~seen))


def _time_left(walkers: Walkers) -> Array:
    left: Array = walkers.deadline - walkers.elapsed
    left += walkers.handover
    return left


def hand_over(walkers: Walkers, duration: Array | float) -> None:
    """Let fresh walkers last no longer than `duration`, and then read the sketch."""
    wanted = walkers.deadline.copy()
    np.minimum(wanted, duration, out=walkers.deadline)
    np.subtract(wanted, walkers.deadline, out=walkers.handover)
