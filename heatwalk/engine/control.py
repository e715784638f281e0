"""The contract between the engine and whatever guides its walks."""

from typing import NamedTuple, Protocol

import numpy as np

from heatwalk.physics.laws import Law, Linearised
from heatwalk.support.arrays import Array


class Taylor(NamedTuple):
    """A quadratic around each of n points."""

    value: Array  # (n,)
    gradient: Array  # (d, n)
    hessian: Array  # (d, d, n)

    def moved(self, way: Array) -> "Taylor":
        """Return the same quadratics, around the points that (d, n) ways lead to."""
        bend = np.einsum("ijn,jn->in", self.hessian, way.astype(self.hessian.dtype, copy=False))
        rise = np.add.reduce((self.gradient + bend / 2) * way)
        return Taylor(self.value + rise, self.gradient + bend, self.hessian)


class Control(Protocol):
    """A guess at the temperature. Any function of time, place and zone leaves the mean as it is."""

    def taylor(self, t: Array, x: Array, zone: Array | int) -> Taylor:
        """Return the guess around (d, n) points of some zones, at (n,) times."""

    def scale(self, x: Array) -> Array:
        """Return the lengths over which the guess errs, at (d, n) points."""

    def inflow(self, law: Law, t: Array, x: Array, zone: Array | int) -> Linearised:
        """Return a wall's law, linearised about the guess at (n, d) points and (n,) times."""
