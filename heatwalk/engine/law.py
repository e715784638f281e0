"""The law of one step.

`plain_step` is the formula. The rest draws the same law as fast as NumPy can.

Draws are float32, where NumPy's log, exp, sin and cos run several times faster. They only scale
a step, so their round-off is relative to the step and does not pile up in positions or times.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array

_F32 = np.float32
_HALF_RANGE = 2**31  # of an int32
_NEGATIVE_ODD = np.int32(-_HALF_RANGE + 1)
_TINY, _LONGEST_ROOT = _F32(1e-30), 1e17
# The tables are rank-1 lattices in the unit square. With a stride near the golden section of their
# size, a table's mean errs about as that of a million independent draws does.
_TABLE_SIZE, _TABLE_STRIDE = 1024, 633
_LATTICE = np.outer([_TABLE_STRIDE, 1], np.arange(0, 2**32, 2**32 // _TABLE_SIZE)).astype(np.int32)
# Speed only: the walkers from which on tables pay, and the rounds of fewer that one draw supplies.
_LEAST_FOR_TABLES, _MOST_ROUNDS_AHEAD = 4096, 32


class Step(NamedTuple):
    """Steps for n walkers, whatever their balls; `scale` fits them to these."""

    heading: Array  # (d, n): uniform in direction, of any length
    stretch: Array  # (n,): √E over the heading's length
    share: Array  # (n,): R, the share of the ball's time that the step takes


def size_per_area(dim: int) -> float:
    """Return e/2d: the largest heat ball within a radius δ has the size α = δ²·e/2d."""
    return math.e / (2 * dim)


def longest_radius(diffusivity: float) -> float:
    """Return the radius of the largest heat ball whose size float32 holds."""
    return _LONGEST_ROOT * math.sqrt(diffusivity)


def sheared(room: Array, speed: Array | float, time_per_area: float) -> Array:
    """Return the radii for which radius + speed·α is the room, where α = radius²·time_per_area."""
    root = np.abs(room * (speed * time_per_area), dtype=_F32)
    root += 0.25
    np.sqrt(root, out=root)
    root += 0.5
    return np.asarray(room * np.reciprocal(root, out=root))


def mean_share(dim: int) -> float:
    """Return the mean of R, the share of a heat ball's time that a step takes."""
    return float((dim / (dim + 2)) ** ((dim + 2) / 2))


def plain_step(
    rng: np.random.Generator, dim: int, distance: Array, diffusivity: float
) -> tuple[Array, Array]:
    """Return the jumps (d, n) and the durations (n,) of the paper's step, as it is written.

    `distance`, of shape (n,), is each walker's distance δ to the wall.
    """
    alpha = math.e * distance**2 / (2 * dim * diffusivity)  # how long the heat ball lasts
    energy = rng.gamma(dim / 2 + 1, size=len(distance))
    share = np.exp(-2 * energy / dim)  # the paper's R
    psi = np.sqrt(-dim / 2 * share * np.log(share))
    direction = rng.standard_normal((dim, len(distance)))
    direction /= np.linalg.norm(direction, axis=0)
    return 2 * np.sqrt(diffusivity * alpha) * psi * direction, alpha * share


def _uniforms(words: Array) -> tuple[Array, Array]:
    """Turn two rows of random int32 into angles in (−π, π), and into standard exponentials."""
    words[1] |= _NEGATIVE_ODD  # Never zero.
    angle, exponential = words.astype(_F32)
    angle *= _F32(math.pi / _HALF_RANGE)
    np.divide(_F32(-_HALF_RANGE), exponential, out=exponential)
    return angle, np.log(exponential, out=exponential)


def _pairs(words: Array) -> Array:
    """Return two normals of variance ½ and the sum of their squares, after Box and Muller.

    `words` are random int32 of shape (2, ...), and the result has the shape (3, ...).
    """
    angle, exponential = _uniforms(words)
    length = np.sqrt(exponential)
    return np.array([np.cos(angle) * length, np.sin(angle) * length, exponential])


def _halved_normals(bits: np.random.BitGenerator, dim: int, n: int) -> tuple[Array, Array, Array]:
    """Return Z/√2 for a standard normal Z (d, n), its squared length, and an exponential.

    Many walkers look their pairs of normals up in small tables, which is far quicker than a sine
    and a logarithm. Each table is a lattice with a fresh random shift, so each entry has exactly
    the right law; and it is so even that the walkers which share it are all but independent.
    """
    tables = (dim + 1) // 2 + 1  # The last one gives only the exponential.
    if n < _LEAST_FOR_TABLES:
        pairs = _pairs(bits.random_raw(tables * n).view(np.int32).reshape(2, tables, n))
        heading = pairs[:2, :-1].swapaxes(0, 1).reshape(-1, n)[:dim]
        return heading, np.add.reduce(heading * heading, initial=_TINY), pairs[2, -1]
    shifts = bits.random_raw(tables).view(np.int32).reshape(2, tables, 1)
    pairs = _pairs(_LATTICE[:, None] + shifts)
    # In odd dimensions the last pair gives only one normal.
    pairs[2, -2] = np.add.reduce(pairs[: 2 - dim % 2, -2] ** 2, initial=_TINY)
    rows = bits.random_raw(tables * n // 4 + 1).view(np.uint16)[: tables * n].reshape(tables, n)
    rows &= _TABLE_SIZE - 1
    heading, square = np.empty((dim, n), _F32), np.zeros(n, _F32)
    for table in range(tables - 1):
        row, own = rows[table].astype(np.intp), heading[2 * table : 2 * table + 2]
        pairs[: len(own), table].take(row, axis=1, out=own, mode="wrap")
        square += pairs[2, table].take(row, mode="wrap")
    return heading, square, pairs[2, -1].take(rows[-1].astype(np.intp), mode="wrap")


def heat_ball(bits: np.random.BitGenerator, dim: int, n: int) -> Step:
    """Draw the paper's step: E = |Z|²/2 + Exp(1) is Gamma(d/2 + 1), and R = exp(−2E/d)."""
    heading, square, energy = _halved_normals(bits, dim, n)
    energy += square
    share = np.exp(energy * _F32(-2 / dim))
    energy /= square
    return Step(heading, np.sqrt(energy, out=energy), share)


def sphere(bits: np.random.BitGenerator, dim: int, n: int, beta: float) -> Step:
    """Draw a uniform point at β times the radius δ. It takes the mean exit time, (βδ)²/2dκ."""
    heading, square, _ = _halved_normals(bits, dim, n)
    return Step(heading, np.sqrt(_F32(dim / 2) / square), np.full(n, beta**2 / math.e, _F32))


def scale(step: Step, alpha: Array, diffusivity: float) -> tuple[Array, Array]:
    """Return the jumps (d, n) and durations in heat balls that last for `alpha`; spend `step`.

    The paper's duration is τ = αR. As ψ(R)² = RE, its jump 2√(κα)·ψ(R)·V is 2√(κτE)·V.
    """
    jump, stretch, duration = step
    duration *= alpha
    stretch *= np.sqrt(duration)
    stretch *= 2 * math.sqrt(diffusivity)
    jump *= stretch
    return jump, duration


def bearing(rng: np.random.Generator, jump: Array, duration: Array) -> Array:
    """Return B, of shape (d, n), such that a time s into its step a walker has moved by B·√s.

    Within the heat ball the walker is at √(2κs)·Z, for the Z behind the step. Given the step,
    |Z|²/2E has the law of U^(2/d), so that need only be drawn for the few walkers that ask.
    """
    share = rng.random(len(duration)) ** (1 / len(jump))
    scaled: Array = jump * (share / np.sqrt(duration.astype(np.float64) + TINY))
    return scaled


class Supply:
    """Hands out steps. For few walkers they are drawn ahead, which spares calls.

    A table serves one round only, so that the steps of each walk are independent.
    """

    def __init__(self, draw: Callable[[int], Step]) -> None:
        self.draw = draw
        self.stock, self.used = draw(1), 1

    def take(self, n: int) -> Step:
        """Return n steps that have not been handed out before."""
        if self.used + n > len(self.stock.share):
            rounds = max(1, min((_LEAST_FOR_TABLES - 1) // n, _MOST_ROUNDS_AHEAD))
            self.stock, self.used = self.draw(n * rounds), 0
        heading, stretch, share = self.stock
        part = slice(self.used, self.used + n)
        self.used += n
        return Step(heading[:, part], stretch[part], share[part])
