"""Solve a sketch's equations in a small basis: its slowest modes, and those that its data stirs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from heatwalk.sketch.system import System
from heatwalk.support.arrays import TINY, Array

_STEPS = 10  # of Krylov's method for each shift; each gains about a digit on a compact shape
_EARLY = 30.0  # A time this much shorter than that of diffusion gets a shift of its own.
_INDEPENDENT = 1e-7  # A vector with less than this share outside the basis adds nothing.
_MODE_TOLERANCE = 1e-3
_STILL = 1e-10  # A mode that fades this much slower than diffusion does not fade at all.
_SLOW = 1e-4  # Under this product of a rate and a time step, a series replaces a difference.


class Modes(NamedTuple):
    """Solutions φ of stiffness·φ = rate·mass·φ, by rising rate, with φ·mass·φ = 1."""

    rates: Array  # (m,): zero for a mode that does not fade
    vectors: Array  # (unknowns, m)


class Solver:
    """Finds the modes of a system. `rate` is κ/size², and `soonest` the earliest wanted time."""

    def __init__(self, system: System, rate: float, soonest: float) -> None:
        self.system, self.rate = system, rate
        shifts = [rate, 1 / soonest] if _EARLY * rate * soonest < 1 else [rate]
        self._solves = [_factorize(system.stiffness + shift * system.mass) for shift in shifts]

    def stirred(self) -> Modes:
        """Return modes in which the response to the load and the initial values can be written."""
        system = self.system
        basis = self._extend(np.empty((len(system.initial), 0)), np.ones((len(system.initial), 1)))
        for solve in self._solves:
            forces = np.column_stack([system.load.patterns, system.initial])
            for _ in range(_STEPS):
                known = basis.shape[1]
                basis = self._extend(basis, solve(forces))
                if basis.shape[1] == known:
                    break
                forces = system.mass @ basis[:, known:]
        rates, mix = np.linalg.eigh(basis.T @ (system.stiffness @ basis))
        return self._modes(rates, basis @ mix)

    def _extend(self, basis: Array, vectors: Array) -> Array:
        """Add vectors to a basis that is orthonormal under the mass."""
        mass = self.system.mass
        for vector in vectors.T:
            before = vector @ (mass @ vector)
            for _ in range(2):  # Twice is enough, by Kahan and Parlett.
                vector = vector - basis @ (basis.T @ (mass @ vector))
            after = vector @ (mass @ vector)
            if after > _INDEPENDENT**2 * before:
                basis = np.column_stack([basis, vector / math.sqrt(after)])
        return basis

    def slowest(self, count: int) -> Modes:
        """Return so many of the slowest modes, or as many as there are."""
        from scipy.linalg import eigh
        from scipy.sparse.linalg import LinearOperator, eigsh

        mass, stiffness = self.system.mass, self.system.stiffness
        if mass.shape[0] <= 4 * count:
            rates, vectors = eigh(stiffness.toarray(), mass.toarray())
            return self._modes(rates[:count], vectors[:, :count])
        inverse = LinearOperator(mass.shape, self._solves[0], dtype=float)
        start = np.random.default_rng(0).standard_normal(mass.shape[0])
        rates, vectors = eigsh(
            stiffness, count, mass, -self.rate, v0=start, tol=_MODE_TOLERANCE, OPinv=inverse
        )
        order = np.argsort(rates)
        return self._modes(rates[order], vectors[:, order])

    def _modes(self, rates: Array, vectors: Array) -> Modes:
        return Modes(np.where(rates > _STILL * self.rate, rates, 0), vectors)


def _factorize(matrix: Any) -> Callable[[Array], Array]:
    from scipy.sparse.linalg import splu

    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return cast(Callable[[Array], Array], factors.solve)


def evolve(system: System, modes: Modes) -> Array:
    """Return the amplitudes of the modes at the system's times, as (times, m).

    This is exact for a load that is linear between the times.
    """
    rates, times = modes.rates, system.times
    force = (modes.vectors.T @ system.load.patterns @ system.load.courses).T
    amplitude = np.zeros(force.shape)
    if np.isinf(times[-1]):
        np.divide(force[-1], rates, where=rates > 0, out=amplitude[-1])
    finite = np.count_nonzero(np.isfinite(times))
    if finite == 0:
        return amplitude
    step = np.diff(times[:finite])[:, None]
    z = np.maximum(rates * step, TINY)
    mean_decay = -np.expm1(-z) / z
    late_share = np.where(z > _SLOW, (1 - mean_decay) / z, 1 / 2 - z / 6)
    gain = step * (force[: finite - 1] * (mean_decay - late_share) + force[1:finite] * late_share)
    amplitude[0] = modes.vectors.T @ system.initial
    for i, decay in enumerate(np.exp(-z)):
        amplitude[i + 1] = decay * amplitude[i] + gain[i]
    return amplitude
