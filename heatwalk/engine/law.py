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
    """Unit steps for n walkers, who move by `radius * stretch * heading`."""

    heading: Array  # (d, n): uniform in direction, of any length
    stretch: Array  # (n,)
    duration: Array  # (n,): times radius², the time that the step takes


def size_per_area(dim: int) -> float:
    """Return e/2d: the largest heat ball within a radius δ has the size α = δ²·e/2d."""
    return math.e / (2 * dim)


def _draw(bits: np.random.BitGenerator, pairs: int, more: int) -> tuple[Array, Array]:
    """Return `pairs` uniform angles, and `pairs + more` numbers 1/U for U uniform on (0, 1]."""
    words = bits.random_raw((pairs + more + 1) // 2).view(np.int32)[: pairs + more]
    # Random bits are the largest cost, so one word gives both an angle and a U: together they
    # pick one of 2³² points of a lattice that fills the square evenly.
    angle = (words[:pairs] * _LATTICE).astype(_F32)
    angle *= _F32(math.pi / 2**31)
    words |= _NEGATIVE_ODD  # Never zero.
    inverse = words.astype(_F32)
    return angle, np.divide(_F32(-(2**31)), inverse, out=inverse)


def _heading_in_space(bits: np.random.BitGenerator, n: int) -> tuple[Array, None, Array]:
    """Return what `_heading` does in three dimensions, where a direction has a uniform z."""
    half = (n + 1) // 2
    angle, inverse = _draw(bits, 2 * n + half, 0)
    heading = np.empty((3, n), _F32)
    np.cos(angle[:n], out=heading[0])
    np.sin(angle[:n], out=heading[1])
    ring = np.square(np.multiply(angle[n : 2 * n], _F32(1 / math.pi), out=heading[2]))
    heading[:2] *= np.sqrt(np.abs(np.subtract(1, ring, out=ring), out=ring), out=ring)
    # Gamma(5/2) is two exponentials and half a squared normal; two walkers split a third for that.
    inverse[n : 2 * n] *= inverse[:n]
    logs = np.log(inverse[n:], out=inverse[n:])
    energy, whole = logs[:n], logs[n:]
    share = np.square(np.cos(angle[2 * n :], out=ring[:half]), out=ring[:half])
    share *= whole
    energy[:half] += share
    energy[half:] += np.subtract(whole, share, out=whole)[: n - half]
    return heading, None, energy


def _heading(bits: np.random.BitGenerator, dim: int, n: int) -> tuple[Array, Array | None, Array]:
    """Return headings (d, n), their squared lengths unless 1, and an independent Gamma(d/2 + 1).

    For standard normal Z the heading is Z/√2, and the Gamma is |Z|²/2 + Exp(1).
    """
    if dim == 3:
        return _heading_in_space(bits, n)
    whole, odd = divmod(dim, 2)
    # In odd dimensions two walkers share the pair of normals that gives their last coordinate.
    own = whole * n
    pairs = own + odd * ((n + 1) // 2)
    angle, inverse = _draw(bits, pairs, n)
    flat = np.empty(2 * pairs, _F32)
    heading = flat[: dim * n].reshape(dim, n)
    if dim == 2:  # An angle is a direction already, and a product spares a logarithm.
        np.cos(angle, out=heading[0])
        np.sin(angle, out=heading[1])
        return heading, None, np.log(np.multiply(inverse[:n], inverse[n:], out=angle), out=angle)
    exponential = np.log(inverse, out=inverse)
    for part in (slice(0, own), slice(own, pairs))[not whole : 1 + odd]:  # Box and Muller.
        both = flat[2 * part.start : 2 * part.stop].reshape(2, -1)
        np.cos(angle[part], out=both[0])
        np.sin(angle[part], out=both[1])
        both *= np.sqrt(exponential[part], out=angle[part])
    # The squares of a pair add up to its exponential. The sum starts above zero, as Z can be zero.
    square = np.square(heading[-1]) if odd else exponential[:n]
    square += _TINY
    for row in exponential[:own].reshape(whole, n)[1 - odd :]:
        square += row
    return heading, square, np.add(exponential[pairs:], square, out=exponential[pairs:])


def heat_ball(bits: np.random.BitGenerator, dim: int, n: int) -> Step:
    """Draw the paper's step: the time αR, and the jump 2√α·ψ(R)·V.

    With E of the law Gamma(d/2 + 1), R = exp(−2E/d) has the paper's law and ψ(R)² = R·E.
    """
    heading, square, energy = _heading(bits, dim, n)
    duration = energy * _F32(-2 / dim)
    np.exp(duration, out=duration)
    duration *= _F32(size_per_area(dim))
    energy *= duration
    if square is not None:
        energy /= square
    stretch = np.sqrt(energy, out=energy)
    stretch += stretch
    return Step(heading, stretch, duration)


def sphere(bits: np.random.BitGenerator, dim: int, n: int, beta: float) -> Step:
    """Draw a uniform point of the sphere of radius β. It takes the mean exit time, β²/2d."""
    heading, square, _ = _heading(bits, dim, n)
    stretch = np.full(n, beta, _F32) / (1 if square is None else np.sqrt(square))
    return Step(heading, stretch, np.full(n, beta**2 / (2 * dim), _F32))


def bearing(rng: np.random.Generator, jump: Array, duration: Array) -> Array:
    """Return B, of shape (d, n), such that a time s into its step a walker has moved by B·√s.

    Within the heat ball the walker is at √(2κs)·Z, for the Z behind the step. Given the step,
    |Z|²/2E has the law of U^(2/d), so that need only be drawn for the few walkers that ask.
    """
    share = rng.random(len(duration)) ** (1 / len(jump))
    scaled: Array = jump * (share / np.sqrt(duration.astype(np.float64) + 1e-300))
    return scaled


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
        return Step(
            self.stock.heading[:, part], self.stock.stretch[part], self.stock.duration[part]
        )
