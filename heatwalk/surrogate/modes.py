"""Solve the surrogate's equations in a small basis, by the rational Krylov method of Ruhe."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array
from heatwalk.surrogate.reading import Readings
from heatwalk.surrogate.system import System

_SHIFT_RATIO, _MOST_SHIFTS = 40, 5
_STEPS, _LEAST_STEPS = 12, 4  # of Krylov's method: for all shifts together, and for each
_INDEPENDENT = 1e-7  # A vector with less than this share outside the basis adds nothing.
_LEAST_SHIFT = 1e-13  # of a typical cell's rate. It keeps a sealed body's matrix regular.
_STILL = 1e-2  # of that shift: a mode that fades more slowly does not fade at all
_SLOW = 1e-4  # Under this product of a rate and a time step, a series replaces a difference.
_STRAIGHT, _MOST_KNOTS = 2e-3, 200_000  # of the amplitudes' size; and a limit for memory


class Modes(NamedTuple):
    """Ritz's solutions of stiffness·φ = rate·mass·φ, by rising rate, with φ·mass·φ = 1."""

    rates: Array  # (m,): zero for a mode that does not fade
    vectors: Array  # (unknowns, m)


class Stage(NamedTuple):
    """How the amplitudes of some modes fade, from a time on.

    If they are coupled, they first `enter` combinations that each fade at one rate.
    """

    start: float
    rates: Array  # (m,): perhaps complex
    mix: Array | None = None  # (m, m): the combinations, in columns
    unmix: Array | None = None
    gain: Array | float = 1.0  # (m,): of the heat that is put into each

    @classmethod
    def of(cls, start: float, matrix: Array, shift: float) -> "Stage":
        """Return the stage of a′ = −matrix·a."""
        # The inverse keeps the digits of the slowest rates.
        life, mix = np.linalg.eig(np.linalg.inv(matrix + shift * np.eye(len(matrix))))
        least = len(life) * np.finfo(float).eps * np.abs(life).max()
        life = np.where(np.abs(life) > least, life, least)
        return cls(start, 1 / life - shift, mix, np.linalg.inv(mix))

    def no_faster_than(self, rate: float) -> "Stage":
        """Return a stage whose quickest combinations are slowed down, and keep their totals."""
        gain = rate / np.maximum(np.abs(self.rates), rate)
        return self._replace(rates=self.rates * gain, gain=gain)

    def enter(self, amplitude: Array) -> Array:
        """Return the combinations of (n, m) amplitudes."""
        return amplitude if self.unmix is None else np.einsum("ij,nj->ni", self.unmix, amplitude)

    def leave(self, combined: Array) -> Array:
        """Return the amplitudes of (n, m) combinations."""
        return combined if self.mix is None else np.einsum("ij,nj->ni", self.mix, combined).real


class Factors(NamedTuple):
    """Cholesky's factor of a banded matrix, whose unknowns come in some order."""

    bands: Array
    order: Array

    @classmethod
    def of(cls, matrix: Any, order: Array) -> "Factors":
        """Factorize a sparse, symmetric and positive matrix."""
        from scipy.linalg import cholesky_banded

        entries, place = matrix.tocoo(), np.argsort(order)
        column, band = place[entries.col], place[entries.row] - place[entries.col]
        bands = np.zeros((band.max() + 1, len(order)), order="F")
        bands[band[band >= 0], column[band >= 0]] = entries.data[band >= 0]
        return cls(cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False), order)

    def solve(self, forces: Array) -> Array:
        """Return the (unknowns, k) solutions."""
        from scipy.linalg import cho_solve_banded

        solved = np.empty(forces.shape)
        solved[self.order] = cho_solve_banded(
            (self.bands, True), forces[self.order], check_finite=False
        )
        return solved


class Solver:
    """Solves a system at rates that span the times which it is read at.

    Attributes
    ----------
    shifts : ndarray
        Those rates, rising.
    slowest_in_time : float
        The least of them but for that of the steady state, if there is another.
    """

    def __init__(self, system: System, when: Readings) -> None:
        self.system, finite = system, when.times[np.isfinite(when.times)]
        self._least = _LEAST_SHIFT * system.stiffness.trace() / system.mass.trace()
        shifts = [self._least] * bool(np.isinf(when.times[-1]))
        if len(finite):
            slow, fast = 1 / finite[-1], 2 / when.briefest
            count = min(math.ceil(math.log(fast / slow, _SHIFT_RATIO) + 1 / 2), _MOST_SHIFTS)
            shifts += np.geomspace(fast, slow, count).tolist()
        self.shifts = np.unique(np.maximum(shifts, self._least))
        self.slowest_in_time = max(1 / finite[-1], self._least) if len(finite) else self._least
        self._steps = max(_STEPS // len(self.shifts), _LEAST_STEPS) if len(finite) else 2
        self._factors: dict[float, Factors] = {}

    @cached_property
    def _order(self) -> Array:
        """The order of the unknowns, along one axis or another, that has the narrowest band."""
        space, entries = self.system.space, self.system.stiffness.tocoo()
        node = np.empty((space.size, space.grid.dim), np.intp)
        node[space.unknowns] = space.cell.T[:, None] + space.corners

        def width(order: Array) -> int:
            place = np.argsort(order)
            return int(np.max(place[entries.row] - place[entries.col]))

        return min((np.lexsort(np.roll(node.T, i, axis=0)) for i in range(len(node.T))), key=width)

    def factors(self, shift: float) -> Factors:
        """Return those of stiffness + shift · mass."""
        if shift not in self._factors:
            matrix = self.system.stiffness + shift * self.system.mass
            self._factors[shift] = Factors.of(matrix, self._order)
        return self._factors[shift]

    def modes(self, forces: Array, given: Modes | None = None, steps: int | None = None) -> Modes:
        """Return modes that hold the responses to (unknowns, k) forces, and some `given` ones.

        With fewer `steps` of Krylov's method than the usual, they hold these less well in time.
        """
        mass, slowest = self.system.mass, self.shifts[0]
        # In this product the slowest rates keep their digits.
        energy, basis = self.system.stiffness + slowest * mass, np.empty((0, len(forces)))
        if given:
            basis = _extended(basis, given.vectors.T, energy)
        for shift in self.shifts:
            block = forces
            for _ in range(steps or self._steps):
                known = len(basis)
                basis = _extended(basis, self.factors(shift).solve(block).T, energy)
                if len(basis) == known:
                    break
                block = mass @ basis[known:].T
        if len(basis) == 0:
            return self.modes(mass @ np.ones((len(forces), 1)))
        life, mix = np.linalg.eigh(basis @ (mass @ basis.T))
        life = np.maximum(life[::-1], np.finfo(float).eps * life.max(initial=0))
        rates = 1 / life - slowest
        is_still = rates < _STILL * self._least + np.finfo(float).eps * slowest
        return Modes(np.where(is_still, 0, rates), basis.T @ (mix[:, ::-1] / np.sqrt(life)))


def _extended(basis: Array, vectors: Array, product: Any) -> Array:
    """Add rows to a basis that is orthonormal under a product."""
    for vector in vectors:
        before = vector @ (product @ vector)
        for _ in range(2):  # Twice is enough, by Kahan and Parlett.
            vector = vector - (basis @ (product @ vector)) @ basis
        after = vector @ (product @ vector)
        if after > _INDEPENDENT**2 * before > 0:
            basis = np.vstack([basis, vector / math.sqrt(after)])
    return basis


def step_exactly(rates: Array, span: Array, early: Array, late: Array) -> tuple[Array, Array]:
    """Return the decays over (n,) spans, and what (n, m) forces add that are linear in them."""
    z = rates * span[:, None]
    z = np.where(np.abs(z) > TINY, z, TINY)
    mean_decay = -np.expm1(-z) / z
    late_share = np.where(np.abs(z) > _SLOW, (1 - mean_decay) / z, 1 / 2 - z / 6)
    return 1 - z * mean_decay, span[:, None] * (
        early * (mean_decay - late_share) + late * late_share
    )


def evolve(system: System, modes: Modes, metric: Array) -> tuple[Array, Array]:
    """Return times between which the modes' amplitudes are nearly linear, and these: (times, m).

    They are judged after a product with the (m, m) `metric`. They are exact for a load that is
    linear between the system's times.
    """
    rates, is_timed = modes.rates, np.isfinite(system.times)
    forces = (modes.vectors.T @ system.load.patterns @ system.load.courses).T
    steady = np.divide(forces[~is_timed], rates, where=rates > 0, out=0 * forces[~is_timed])
    times, force = system.times[is_timed], forces[is_timed]
    if len(times) == 0:
        return system.times, steady
    amplitude = np.empty(force.shape)
    amplitude[0] = modes.vectors.T @ system.initial
    for i, (decay, gain) in enumerate(
        zip(*step_exactly(rates, np.diff(times), force[:-1], force[1:]), strict=True)
    ):
        amplitude[i + 1] = decay * amplitude[i] + gain
    size = np.maximum.accumulate(np.linalg.norm(amplitude @ metric, axis=1))
    slack = _STRAIGHT * np.maximum(size[1:], _STRAIGHT * size[-1])
    found = [(times, amplitude)]
    early, late = (times[:-1], amplitude[:-1], force[:-1]), (times[1:], amplitude[1:], force[1:])
    while len(slack) and sum(len(each) for each, _ in found) + len(slack) <= _MOST_KNOTS:
        t, line, push = ((before + after) / 2 for before, after in zip(early, late, strict=True))
        decay, gain = step_exactly(rates, t - early[0], early[2], push)
        value = decay * early[1] + gain
        bends = (
            (np.linalg.norm((value - line) @ metric, axis=1) > slack)
            & (t > early[0])
            & (t < late[0])
        )
        middle = t[bends], value[bends], push[bends]
        found.append(middle[:2])
        early = tuple(np.r_[a[bends], b] for a, b in zip(early, middle, strict=True))
        late = tuple(np.r_[b, a[bends]] for a, b in zip(late, middle, strict=True))
        slack = np.tile(slack[bends], 2)
    knots, amplitude = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(knots)
    return np.r_[knots[order], system.times[~is_timed]], np.r_[amplitude[order], steady]
