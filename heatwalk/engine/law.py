"""The law of one step, in a ball of radius 1 and with diffusivity 1.

Draws are float32, where NumPy's log, exp, sin and cos run several times faster. They only scale
a step, so their round-off is relative to the step and does not pile up in positions or times.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array

_F32 = np.float32
_NEGATIVE_ODD = np.int32(-(2**31) + 1)
# Over 2³², this has no partial quotient above 3, which is what makes a lattice even.
_LATTICE = np.int32(2654327551 - 2**32)
_TINY = _F32(1e-30)


class Step(NamedTuple):
    """Unit steps for n walkers, who move by `radius * stretch * gauss`."""

    gauss: Array  # (d, n): Z/√2, for standard normal Z
    stretch: Array  # (n,)
    duration: Array  # (n,): times radius², the time that the step takes


def size_per_area(dim: int) -> float:
    """Return e/2d: the largest heat ball within a radius δ has the size α = δ²·e/2d."""
    return math.e / (2 * dim)


def _gaussians(bits: np.random.BitGenerator, dim: int, n: int) -> tuple[Array, Array, Array]:
    """Return Z/√2 of shape (d, n), |Z|²/2, and an independent Exp(1), by Box and Muller."""
    whole, odd = divmod(dim, 2)
    # In odd dimensions two walkers share the pair that gives their last coordinate.
    own, shared = whole * n, odd * ((n + 1) // 2)
    pairs = own + shared
    words = bits.random_raw((pairs + n + 1) // 2).view(np.int32)[: pairs + n]
    # Random bits are the largest cost, so one word gives a pair both its length and its angle:
    # together they pick one of 2³² points of a lattice that fills the square evenly.
    angle = (words[:pairs] * _LATTICE).astype(_F32)
    angle *= _F32(math.pi / 2**31)
    words |= _NEGATIVE_ODD  # Never zero, so the logarithm is finite.
    exponential = words.astype(_F32)
    np.log(np.divide(_F32(-(2**31)), exponential, out=exponential), out=exponential)

    flat = np.empty(2 * pairs, _F32)
    for part in (slice(0, own), slice(own, pairs))[not whole : 1 + odd]:
        both = flat[2 * part.start : 2 * part.stop].reshape(2, -1)
        np.cos(angle[part], out=both[0])
        np.sin(angle[part], out=both[1])
        both *= np.sqrt(exponential[part], out=angle[part])
    gauss = flat[: dim * n].reshape(dim, n)
    # The squares of a pair add up to its exponential. The sum starts above zero, as Z can be zero.
    square = np.square(gauss[-1]) if odd else np.zeros(n, _F32)
    square += _TINY
    for row in exponential[:own].reshape(whole, n):
        square += row
    return gauss, square, exponential[pairs:]


def heat_ball(bits: np.random.BitGenerator, dim: int, n: int) -> Step:
    """Draw the paper's step: the time αR, and the jump 2√α·ψ(R)·V.

    E = |Z|²/2 + Exp(1) is Gamma(d/2 + 1), so R = exp(−2E/d) has the paper's law and
    ψ(R)² = R·E. The direction V = Z/|Z| is uniform and independent of E.
    """
    gauss, square, energy = _gaussians(bits, dim, n)
    energy += square
    duration = energy * _F32(-2 / dim)
    np.exp(duration, out=duration)
    duration *= _F32(size_per_area(dim))
    energy *= duration
    energy /= square
    stretch = np.sqrt(energy, out=energy)
    stretch += stretch
    return Step(gauss, stretch, duration)


def sphere(bits: np.random.BitGenerator, dim: int, n: int, beta: float) -> Step:
    """Draw a uniform point of the sphere of radius β. It takes the mean exit time, β²/2d."""
    gauss, square, _ = _gaussians(bits, dim, n)
    return Step(gauss, _F32(beta) / np.sqrt(square), np.full(n, beta**2 / (2 * dim), _F32))


class Supply:
    """Hands out unit steps that are drawn ahead in bulk, so that few walkers cost few calls."""

    def __init__(self, draw: Callable[[int], Step], bulk: int) -> None:
        self.draw, self.bulk = draw, bulk
        self.stock, self.used = draw(1), 1

    def take(self, n: int) -> Step:
        """Return n steps that have not been handed out before."""
        if self.used + n > len(self.stock.duration):
            self.stock, self.used = self.draw(n * max(1, min(self.bulk // n, 8))), 0
        part = slice(self.used, self.used + n)
        self.used += n
        return Step(self.stock.gauss[:, part], self.stock.stretch[part], self.stock.duration[part])
