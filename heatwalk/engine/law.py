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
_TINY = _F32(1e-30)
_MOST_ROUNDS_AHEAD = 32  # Speed only: the rounds of a small population that one draw supplies.


class Step(NamedTuple):
    """Steps for n walkers, whatever their balls; `scale` fits them to these."""

    heading: Array  # (d, n): uniform in direction, of any length
    energy: Array  # (n,): E over the heading's squared length
    share: Array  # (n,): R, the share of the ball's time that the step takes


def size_per_area(dim: int) -> float:
    """Return e/2d: the largest heat ball within a radius δ has the size α = δ²·e/2d."""
    return math.e / (2 * dim)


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


def _draw(bits: np.random.BitGenerator, angles: int, more: int) -> tuple[Array, Array]:
    """Return some uniform angles in (−π, π), and `more` numbers 1/U for uniform U."""
    count = angles + more
    integers = bits.random_raw((count + 1) // 2).view(np.int32)[:count]
    integers[angles:] |= _NEGATIVE_ODD  # Never zero.
    numbers = integers.astype(_F32)
    angle, inverse = numbers[:angles], numbers[angles:]
    angle *= _F32(math.pi / _HALF_RANGE)
    np.divide(_F32(-_HALF_RANGE), inverse, out=inverse)
    return angle, inverse


def _put_on_circle(angle: Array, out: Array) -> None:
    np.cos(angle, out=out[0])
    np.sin(angle, out=out[1])


def _put_normals(angle: Array, exponential: Array, out: Array) -> None:
    """Fill the two rows of `out` with normals of variance ½, after Box and Muller."""
    _put_on_circle(angle, out)
    out *= np.sqrt(exponential)


def _heading_in_space(bits: np.random.BitGenerator, n: int) -> tuple[Array, None, Array]:
    """Return what `_heading` does in three dimensions, where a direction has a uniform z."""
    pairs = (n + 1) // 2
    angle, inverse = _draw(bits, 2 * n + pairs, 2 * n + pairs)
    longitude, height, split = angle[:n], angle[n : 2 * n], angle[2 * n :]

    heading = np.empty((3, n), _F32)
    _put_on_circle(longitude, heading)
    np.multiply(height, _F32(1 / math.pi), out=heading[2])
    heading[:2] *= np.sqrt(_F32(1) - np.square(heading[2]))

    # Gamma(5/2) is two exponentials and half a squared normal. Two walkers get the latter by
    # splitting one more exponential, as cos² to sin².
    energy = np.log(inverse[:n] * inverse[n : 2 * n])
    common = np.log(inverse[2 * n :])
    first_part = np.square(np.cos(split)) * common
    energy[:pairs] += first_part
    energy[pairs:] += (common - first_part)[: n - pairs]
    return heading, None, energy


def _heading(bits: np.random.BitGenerator, dim: int, n: int) -> tuple[Array, Array | None, Array]:
    """Return headings (d, n), their squared lengths unless 1, and an independent Gamma(d/2 + 1).

    For standard normal Z the heading is Z/√2, and the Gamma is |Z|²/2 + Exp(1).
    """
    if dim == 3:
        return _heading_in_space(bits, n)
    # Normals come in pairs. In odd dimensions two walkers share one for their last coordinate.
    own = dim // 2 * n
    pairs = own + dim % 2 * ((n + 1) // 2)
    angle, inverse = _draw(bits, pairs, pairs + n)
    exponential = np.log(inverse, out=inverse)
    normals = np.empty(2 * pairs, _F32)
    if own:
        _put_normals(angle[:own], exponential[:own], normals[: 2 * own].reshape(2, -1))
    if dim % 2:
        _put_normals(angle[own:], exponential[own:pairs], normals[2 * own :].reshape(2, -1))
    heading = normals[: dim * n].reshape(dim, n)

    # The squares of a pair add up to its exponential. The sum starts above zero, as Z can be zero.
    square = np.add.reduce(exponential[:own].reshape(dim // 2, n), initial=_TINY)
    if dim % 2:
        square += np.square(heading[-1])
    energy = exponential[pairs:] + square
    if dim < 3:  # Here |Z| can be so small that dividing the energy by its square would overflow.
        return heading / np.sqrt(square), None, energy
    return heading, square, energy


def _heat_ball_in_plane(bits: np.random.BitGenerator, n: int) -> Step:
    """An angle is a direction already, and R is a product of two uniforms."""
    angle, inverse = _draw(bits, n, 2 * n)
    heading = np.empty((2, n), _F32)
    _put_on_circle(angle, heading)
    inverse_share = inverse[:n] * inverse[n:]
    return Step(heading, np.log(inverse_share), 1 / inverse_share)


def heat_ball(bits: np.random.BitGenerator, dim: int, n: int) -> Step:
    """Draw the paper's step: with E of the law Gamma(d/2 + 1), R = exp(−2E/d) has its law."""
    if dim == 2:
        return _heat_ball_in_plane(bits, n)
    heading, square, energy = _heading(bits, dim, n)
    share = np.exp(energy * _F32(-2 / dim))
    if square is not None:
        energy /= square
    return Step(heading, energy, share)


def sphere(bits: np.random.BitGenerator, dim: int, n: int, beta: float) -> Step:
    """Draw a uniform point at β times the radius δ. It takes the mean exit time, (βδ)²/2dκ."""
    heading, square, _ = _heading(bits, dim, n)
    energy = np.full(n, dim / 2, _F32) / (1 if square is None else square)
    return Step(heading, energy, np.full(n, beta**2 / math.e, _F32))


def scale(step: Step, alpha: Array, diffusivity: float) -> tuple[Array, Array]:
    """Return the jumps (d, n) and durations in heat balls that last for `alpha`; spend `step`.

    The paper's duration is τ = αR. As ψ(R)² = RE, its jump 2√(κα)·ψ(R)·V is 2√(κτE)·V.
    """
    jump, stretch, duration = step
    duration *= alpha
    stretch *= duration
    np.sqrt(stretch, out=stretch)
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
    """Hands out steps that are drawn ahead in bulk, so that few walkers cost few calls."""

    def __init__(self, draw: Callable[[int], Step], bulk: int) -> None:
        self.draw, self.bulk = draw, bulk
        self.stock, self.used = draw(1), 1

    def take(self, n: int) -> Step:
        """Return n steps that have not been handed out before."""
        if self.used + n > len(self.stock.share):
            rounds = max(1, min(self.bulk // n, _MOST_ROUNDS_AHEAD))
            self.stock, self.used = self.draw(n * rounds), 0
        heading, energy, share = self.stock
        part = slice(self.used, self.used + n)
        self.used += n
        return Step(heading[:, part], energy[part], share[part])
