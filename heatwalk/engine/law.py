"""The law of one step, in a ball of radius 1 and with diffusivity 1.

Draws are float32, where NumPy's log, exp, sin and cos run several times faster. They only scale
a step, so their round-off is relative to the step and does not pile up in positions or times.
"""

import math
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array

_F32 = np.float32
_NEGATIVE_ODD = np.int32(-(2**31) + 1)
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
    pairs = (dim * n + 1) // 2
    words = bits.random_raw(pairs + (n + 1) // 2).view(np.int32)
    angle = np.multiply(words[:pairs], _F32(math.pi / 2**31), dtype=_F32, casting="unsafe")
    words = words[pairs : 2 * pairs + n]
    words |= _NEGATIVE_ODD  # Never zero, so the logarithm is finite.
    exponential = np.divide(_F32(-(2**31)), words, dtype=_F32, casting="unsafe")
    np.log(exponential, out=exponential)

    flat = np.empty((2, pairs), _F32)
    np.cos(angle, out=flat[0])
    np.sin(angle, out=flat[1])
    flat *= np.sqrt(exponential[:pairs], out=angle)
    gauss = flat.reshape(-1)[: dim * n].reshape(dim, n)
    # In the plane each walker has one pair, whose squared length is already there.
    square = exponential[:n] if dim == 2 else np.einsum("ij,ij->j", gauss, gauss)
    square += _TINY  # Z can be zero.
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
