"""Measure the bias of a wall step or of a lag, by walking with a worse one too."""

import math
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array

# The walks for comparison take steps this much longer, and are this share as many. That costs
# from 6 to 17% more.
LONGER, SHARE_OF_WALKS = 3.0, 0.5
# A guide foretells long steps poorly. So the share is raised, up to the second number, until their
# noise is at most so many times our own at first order. A bias as large as the noise then shows.
_NOISIER, _MOST_SHARE = 1.25, 4.0
# They are made this share as many if their difference adds so much to the variance.
SHARE_IF_UNCLEAR, _ADDS_MUCH = 3.0, 0.2
# The two means differ by 8 times the bias at second order, and by twice the bias at first order.
# Half of the former allows for steps that are too long for either law.
SECOND_ORDER, FIRST_ORDER = 4.0, 2.0
# The relay is compared with one of this share of the lag. What it leaves over falls as 1/√lag to
# 1/lag, so the means differ by one to three times that.
SHORTER_LAG, LAG_ORDER = 0.25, 2.0
# Means that differ by this many standard errors disagree. Chance does that once in 400 times.
_DISAGREE = 3.0
# Only the part of a difference beyond this many standard errors counts as bias. With less, chance
# alone would widen the error bars by a tenth.
_CHANCE = 1.5
_HARMLESS = 0.5  # A bias of so many standard errors leaves 92% of the intervals right.
_LEAST_TO_JUDGE = 100  # walks for comparison; fewer give too rough a standard error
_LEAST_CUT, _MOST_CUT = 2.0, 4.0


class Estimate(NamedTuple):
    """Means and their noise, of shape (columns, starts), from (starts,) walks."""

    n: Array
    mean: Array
    stderr: Array
    shared: Array | float = 0.0  # the part of `stderr` that the starts have in common


class Bias(NamedTuple):
    """What the comparison says."""

    size: Array  # (times, starts): the likely bias of each mean, without its sign
    cut: float  # by how much the step should be shortened; 1 if the means agree

    def is_unclear(self, noise: Array) -> bool:
        """Tell whether the bias widens the error bars much, though the means may still agree."""
        return self.cut == 1 and bool(np.sum(self.size**2) > _ADDS_MUCH * np.sum(noise**2))


def share_to_see(own: Estimate, other: Estimate, order: float, share: float) -> float:
    """Return the share of walks for comparison that would show a bias; `other` has `share`."""
    usable = (own.stderr > 0) & np.isfinite(own.stderr) & np.isfinite(other.stderr)
    if not usable.any():
        return share
    limit = _NOISIER * (order / FIRST_ORDER) ** 2 * own.stderr[usable]
    return float(np.clip(share * np.mean((other.stderr[usable] / limit) ** 2), share, _MOST_SHARE))


def measure_bias(
    own: Estimate, other: Estimate, order: float, foretold: Array | float = 0.0
) -> Bias:
    """Compare two estimates; the other's bias exceeds our own by `order` times that.

    A bias that is `foretold` counts unless the comparison rules it out.
    """
    stderr = own.stderr
    usable = (other.n > 1) & (stderr > 0) & np.isfinite(stderr)
    if not usable.any():
        return Bias(np.zeros(stderr.shape), 1.0)
    change = np.where(usable, other.mean - own.mean, 0)
    # The fewer walks may have missed rare events, and are seldom quieter than the others.
    fewer = np.sqrt(own.n / np.maximum(other.n, 1))
    noise, shared = (
        np.where(usable, np.hypot(ours, np.maximum(theirs, ours * fewer)), 0)
        for ours, theirs in ((stderr, other.stderr), (own.shared, other.shared))
    )
    size = np.sqrt(np.maximum(change**2 - (_CHANCE * noise) ** 2, 0)) / order
    harmful = np.sqrt(
        np.maximum(foretold**2 - (_HARMLESS * np.where(usable, stderr, np.inf)) ** 2, 0)
    )
    size = np.maximum(size, np.minimum(harmful, (np.abs(change) + noise) / order))

    score = np.divide(change, noise, where=usable, out=np.zeros(change.shape))
    # The worst of m scores is near √(2 ln m) by chance alone.
    worst = np.abs(score[:, other.n >= _LEAST_TO_JUDGE]).max(initial=0)
    by_entry = worst / math.sqrt(_DISAGREE**2 + 2 * math.log(np.count_nonzero(usable)))
    # The points of a map have few walks each, but together they show a bias that they share.
    variance = np.sum(noise**2 - shared**2, axis=1) + shared.sum(axis=1) ** 2
    together = np.abs(change.sum(axis=1)) / np.sqrt(variance + TINY)
    by_time = together.max() / math.sqrt(_DISAGREE**2 + 2 * math.log(len(together)))
    excess = max(by_entry, by_time * (other.n.sum() >= _LEAST_TO_JUDGE))
    # At the threshold the bias is about one standard error, and it falls as the step's square.
    cut = min(_LEAST_CUT * math.sqrt(excess), _MOST_CUT) if excess > 1 else 1.0
    return Bias(size, cut)
