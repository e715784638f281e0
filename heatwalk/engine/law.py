"""The law of one step.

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
# Over 2³², no power of this up to the seventh has a partial quotient above 13. So any two of the
# multiples of a word fill the square as an even lattice of 2³² points.
_MULTIPLIERS = np.array([[pow(2702839877, j, 2**32)] for j in range(8)], np.uint32).view(np.int32)
# The places between the multiples of a word. NumPy would buffer shorter rows. As it is a prime,
# they seldom fall to one walker; and if they do, all eight still make an even lattice.
_APART = 4099
_TINY = _F32(1e-30)


class Step(NamedTuple):
    """Steps for n walkers, whatever their balls; `scale` fits them to these."""

    heading: Array  # (d, n): uniform in direction, of any length
    energy: Array  # (n,): E over the heading's squared length
    share: Array  # (n,): R, the share of the ball's time that the step takes


def size_per_area(dim: int) -> float:
    """Return e/2d: the largest heat ball within a radius δ has the size α = δ²·e/2d."""
    return math.e / (2 * dim)


def _integers(bits: np.random.BitGenerator, count: int) -> Array:
    """Return `count` uniform int32s.

    Random bits are costly, so in a large draw each word serves eight walkers, as eight multiples
    of it. Each of these is exactly uniform, so a walk keeps its law; and any two are as good as
    independent, so a mean keeps its variance.
    """
    window = len(_MULTIPLIERS) * _APART
    if count < window:
        return bits.random_raw((count + 1) // 2).view(np.int32)[:count]
    size = -(-count // window) * _APART
    words = bits.random_raw((size + 1) // 2).view(np.int32)[:size]
    multiples: Array = words.reshape(-1, 1, _APART) * _MULTIPLIERS
    return multiples.reshape(-1)[:count]


def _draw(bits: np.random.BitGenerator, angles: int, more: int) -> tuple[Array, ...]:
    """Return uniform angles, `more` numbers 1/U for uniform U, and spare room for as many."""
    integers = _integers(bits, angles + more)
    integers[angles:] |= _NEGATIVE_ODD  # Never zero.
    numbers = integers.astype(_F32)
    angle, inverse = numbers[:angles], numbers[angles:]
    angle *= _F32(math.pi / 2**31)
    return angle, np.divide(_F32(-(2**31)), inverse, out=inverse), integers.view(_F32)


def _heading_in_space(bits: np.random.BitGenerator, n: int) -> tuple[Array, None, Array]:
    """Return what `_heading` does in three dimensions, where a direction has a uniform z."""
    half = (n + 1) // 2
    angle, inverse, room = _draw(bits, 2 * n + half, 2 * n + half)
    heading = room[: 3 * n].reshape(3, n)
    np.cos(angle[:n], out=heading[0])
    np.sin(angle[:n], out=heading[1])
    z = np.multiply(angle[n : 2 * n], _F32(1 / math.pi), out=heading[2])
    ring = np.square(z, out=angle[:n])
    heading[:2] *= np.sqrt(np.subtract(_F32(1), ring, out=ring), out=ring)
    # Gamma(5/2) is two exponentials and half a squared normal; two walkers split a third for that.
    inverse[n : 2 * n] *= inverse[:n]
    logs = np.log(inverse[n:], out=inverse[n:])
    energy, whole, share = logs[:n], logs[n:], angle[2 * n :]
    np.square(np.cos(share, out=share), out=share)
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
    angle, inverse, room = _draw(bits, pairs, pairs + n)
    heading = room[: dim * n].reshape(dim, n)
    exponential = np.log(inverse, out=inverse)
    for part in (slice(0, own), slice(own, pairs))[not whole : 1 + odd]:  # Box and Muller.
        both = room[2 * part.start : 2 * part.stop].reshape(2, -1)
        np.cos(angle[part], out=both[0])
        np.sin(angle[part], out=both[1])
        both *= np.sqrt(exponential[part], out=angle[part])
    # The squares of a pair add up to its exponential. The sum starts above zero, as Z can be zero.
    square = np.add.reduce(exponential[:own].reshape(whole, n), initial=_TINY)
    if odd:
        square += np.square(heading[-1])
    energy = np.add(exponential[pairs:], square, out=exponential[pairs:])
    if dim < 3:  # Here |Z| can be so small that dividing the energy by its square would overflow.
        return np.divide(heading, np.sqrt(square), out=heading), None, energy
    return heading, square, energy


def heat_ball(bits: np.random.BitGenerator, dim: int, n: int) -> Step:
    """Draw the paper's step: with E of the law Gamma(d/2 + 1), R = exp(−2E/d) has its law."""
    if dim == 2:  # An angle is a direction already, and R is a product of two uniforms.
        angle, inverse, room = _draw(bits, n, 2 * n)
        heading, product = room[: 2 * n].reshape(2, n), inverse[:n]
        np.cos(angle, out=heading[0])
        np.sin(angle, out=heading[1])
        product *= inverse[n:]
        return Step(heading, np.log(product, out=angle), np.divide(1, product, out=product))
    heading, square, energy = _heading(bits, dim, n)
    share = energy * _F32(-2 / dim)
    if square is not None:
        energy /= square
    return Step(heading, energy, np.exp(share, out=share))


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
    scaled: Array = jump * (share / np.sqrt(duration.astype(np.float64) + 1e-300))
    return scaled


class Supply:
    """Hands out steps that are drawn ahead in bulk, so that few walkers cost few calls."""

    def __init__(self, draw: Callable[[int], Step], bulk: int) -> None:
        self.draw, self.bulk = draw, bulk
        self.stock, self.used = draw(1), 1

    def take(self, n: int) -> Step:
        """Return n steps that have not been handed out before."""
        if self.used + n > len(self.stock.share):
            self.stock, self.used = self.draw(n * max(1, min(self.bulk // n, 32))), 0
        (heading, energy, share), part = self.stock, slice(self.used, self.used + n)
        self.used += n
        return Step(heading[:, part], energy[part], share[part])
