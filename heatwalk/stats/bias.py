"""Richardson's estimate of a bias, from the same sum with a worse step or a shorter lag."""

import math
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array

# With steps this much longer, the two means differ by 8 times the bias at second order, and by
# twice it at first order. Half of the former allows for steps that are too long for either law.
LONGER, SECOND_ORDER, FIRST_ORDER = 3.0, 4.0, 2.0
# What the residual correction leaves over falls as 1/lag² where u is smooth, and only as 1/√lag at
# the tip of a crack. So with a lag this many times shorter, the means differ by fifteen times that
# at best, and by just that at worst.
HASTE, CRACK_ORDER = 4.0, 1.0
DISAGREE = 3.0  # Means that differ by so many standard errors do. Chance does that once in 400.
# Only the part of a difference beyond this many standard errors counts as bias. With less, chance
# alone would widen the error bars by a tenth.
_CHANCE = 1.5
_NORMAL_95 = 1.96
_LEAST_TO_JUDGE = 100  # samples for comparison; fewer give too rough a standard error


class Estimate(NamedTuple):
    """Means and their noise, of shape (entries, starts), from (starts,) samples."""

    n: Array
    mean: Array
    stderr: Array
    shared: Array | float = 0.0  # the part of `stderr` that the starts have in common


class Orders(NamedTuple):
    """By how many times our own bias that of a comparison exceeds it."""

    usual: float
    worst: float  # at a singular point


class Bias(NamedTuple):
    """What a comparison says."""

    size: Array  # the likely bias of each mean, without its sign
    doubt: Array  # how much more than the noise may hide in the comparison's own
    cut: float  # by how much the step should be shortened, from 2 to 4; 1 if the means agree
    orders: Orders
    suspected: Array | float = 0.0  # how large the surrogate's correction allows it to be


def beyond_chance(value: Array, noise: Array) -> Array:
    """Return the part of a value's size that its noise does not explain."""
    return np.asarray(np.sqrt(np.maximum(value**2 - (_CHANCE * noise) ** 2, 0)))


def measure_bias(own: Estimate, other: Estimate, order: float) -> Bias:
    """Compare two estimates; the other's bias exceeds our own by `order` times that."""
    usable = (other.n > 1) & (own.stderr > 0) & np.isfinite(own.stderr + other.stderr)
    change = np.where(usable, other.mean - own.mean, 0)
    ours, theirs = np.where(usable, own.stderr, 0), np.where(usable, other.stderr, 0)
    shared = np.where(usable, np.hypot(own.shared, other.shared), 0)
    noise = np.hypot(ours, theirs)
    size = beyond_chance(change, noise) / order
    doubt = np.sqrt(np.maximum((noise / order) ** 2 - ours**2, 0))
    # The worst of m scores is near √(2 ln m) by chance alone.
    worst = np.abs(change / (noise + TINY))[:, other.n >= _LEAST_TO_JUDGE].max(initial=0)
    by_entry = worst / math.sqrt(DISAGREE**2 + 2 * math.log(max(int(usable.sum()), 1)))
    # The points of a map have few walks each, but together they show a bias that they share.
    variance = np.sum(np.maximum(noise**2 - shared**2, 0), axis=1) + shared.sum(axis=1) ** 2
    together = np.abs(change.sum(axis=1)) / np.sqrt(variance + TINY)
    by_row = together.max() / math.sqrt(DISAGREE**2 + 2 * math.log(len(together)))
    excess = max(by_entry, by_row * (other.n.sum() >= _LEAST_TO_JUDGE))
    # At the threshold the bias is about one standard error, and it falls as the step's square.
    cut = 2 * min(math.sqrt(excess), 2) if excess > 1 else 1.0
    return Bias(size, doubt, cut, Orders(order, order))


def measure_between(own: Estimate, other: Estimate, orders: Orders, correction: Estimate) -> Bias:
    """Compare two estimates, of which our own differs from the surrogate's by a `correction`.

    A large correction is the mark of a singular point, where a bias falls slowly. So the comparison
    is read by the worst order, up to a bias as large as the correction itself. That is the
    saturation assumption of a posteriori estimates, here as a 95% bound.
    """
    usual, worst = (measure_bias(own, other, order) for order in orders)
    suspected = beyond_chance(correction.mean, correction.stderr) / _NORMAL_95
    return Bias(
        np.clip(suspected, usual.size, worst.size),
        np.clip(suspected, usual.doubt, worst.doubt),
        usual.cut,
        orders,
        suspected,
    )
