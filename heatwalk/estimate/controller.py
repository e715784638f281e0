"""Decide what a run does next: more samples, other settings, or nothing. No walk is made here.

As in multilevel Monte Carlo, samples are shared out by variance and cost, and the settings are
refined until the measured bias fits within the tolerance.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk.estimate.settings import Settings
from heatwalk.estimate.target import Target
from heatwalk.stats.bias import DISAGREE, Bias
from heatwalk.stats.budget import LINEARISATION, OWN, STEP, SURROGATE, Budget, Tally
from heatwalk.support.arrays import TINY, Array

# A bias of more than this share of the standard error that is allowed calls for finer settings.
_TOLERABLE = 0.7
_LONGER_LAG, _LONGEST_LAG = 4.0, 16.0
_LEAST_CUT, _SHORTEST_STRIDE = 1.5, 1 / 100
# The rest govern only effort.
_AIM = 0.9  # of the variance that is allowed. This spares a round.
_RESOLVED = 0.85  # The noise of a Richardson estimate gets this share of that variance.
_WORTH_A_SURROGATE = 4  # times its cost must be left to spend, as it may not help
_MOST_RESIDUALS = 256  # for each walk from one probe, where no tolerance shares them out
_MOST_WALKS, _MOST_IF_UNKNOWN = 10**8, 4 * 10**6  # from each probe, by default

# For each sum, and each of its terms: how many samples each start is to have in all.
Wanted: TypeAlias = dict[str, list[Array]]


class Options(NamedTuple):
    """What the problem and the user leave open."""

    finer_cost: float  # of a surrogate of the next level; infinite if there is none
    may_quieten: bool  # whether that may be built for the sake of the noise alone
    may_cut: bool  # whether the steps may be shortened
    may_lengthen: bool  # and the lag lengthened
    walks: int  # from each probe, if there is no tolerance


def decide(
    settings: Settings, budget: Budget, target: Target, options: Options
) -> Settings | Wanted | None:
    """Return the settings to start afresh with, or the samples to go on to, or None when done."""
    better = _refined(settings, budget, target, options)
    if better != settings:
        return better
    if not target.tolerant:
        wanted = fixed_shares(budget.sums, options.walks)
    elif (target.excess(budget) > 1).any():
        wanted = _to_tolerance(budget, target)
    else:
        return None
    cost = remaining_cost(budget.sums, wanted)
    if target.tolerant and options.may_quieten and cost > _WORTH_A_SURROGATE * options.finer_cost:
        return _finer(settings)
    return wanted if cost else None


def is_harmful(bias: Bias, budget: Budget, target: Target) -> bool:
    """Tell whether a bias is more than chance, and too large for what was asked for."""
    return bias.cut > 1 and bool((bias.size > _TOLERABLE * target.deviation(budget)).any())


def is_coarse(budget: Budget, target: Target) -> bool:
    """Tell whether the residual correction is clearly more than the tolerance."""
    _, *residuals = budget.sums[OWN]
    return target.tolerant and any(
        (np.abs(each.mean) > np.maximum(target.allowed(budget.mean), DISAGREE * each.noise())).any()
        for each in residuals
    )


def _finer(settings: Settings) -> Settings:
    return settings._replace(level=0 if settings.level is None else settings.level + 1)


def _refined(settings: Settings, budget: Budget, target: Target, options: Options) -> Settings:
    remainder = budget.biases.get(LINEARISATION)
    if remainder and is_harmful(remainder, budget, target) and math.isfinite(options.finer_cost):
        return _finer(settings)
    if is_coarse(budget, target) and math.isfinite(options.finer_cost):
        return _finer(settings)
    if is_harmful(budget.biases[SURROGATE], budget, target):
        if math.isfinite(options.finer_cost):
            return _finer(settings)
        is_longest = settings.lag >= _LONGEST_LAG
        # Whole walks would not correct the radiation between faces.
        if options.may_lengthen and not (is_longest and remainder):
            return settings._replace(lag=math.inf if is_longest else _LONGER_LAG * settings.lag)
    step = budget.biases[STEP]
    if options.may_cut and is_harmful(step, budget, target):
        # At a corner the bias hardly falls with the stride, but only the first steps make it.
        is_at_probes = settings.is_truncated and budget.bias_at_probes().cut > 1
        if is_at_probes and not settings.starts_short:
            return settings._replace(starts_short=True)
        # Truncated walks follow the grid: a finer one shortens their steps, but takes no more.
        if settings.is_truncated and options.may_lengthen and math.isfinite(options.finer_cost):
            return _finer(settings)
        if settings.stride > _SHORTEST_STRIDE:
            # At second order this cut is just enough. Truncated walks pay for its cube.
            needed = np.sqrt(np.max(step.size / (_TOLERABLE * target.deviation(budget) + TINY)))
            cut = (
                float(np.clip(needed, _LEAST_CUT, step.cut)) if settings.is_truncated else step.cut
            )
            return settings._replace(stride=settings.stride / cut)
    return settings


def fixed_shares(sums: Mapping[str, Sequence[Tally]], walks: int) -> Wanted:
    """Return the samples that go with so many walks from each probe. Comparisons get half."""

    def count(tally: Tally, share: float) -> Array:
        each = min(2 * len(tally.n), _MOST_RESIDUALS) if tally.is_shared else 1
        return np.maximum(tally.n, math.ceil(share * each * walks))

    return {
        name: [count(tally, 1 if name == OWN else 1 / 2) for tally in tallies]
        for name, tallies in sums.items()
    }


def _to_tolerance(budget: Budget, target: Target) -> Wanted:
    allowed, excess = np.square(target.deviation(budget)), target.excess(budget)
    # No sample lowers the measured errors. Where they alone are too large, the noise comes down
    # to their size and no further.
    lasting = budget.lasting()
    is_hopeless = lasting > _AIM * allowed
    variance = np.where(is_hopeless, lasting, _AIM * (allowed - lasting))
    variance = np.where(excess > 1, variance, np.inf)
    # What a correction is suspected to leave is allowed for; or, if that is much, is measured.
    suspected = budget.biases[SURROGATE].suspected ** 2
    is_measured = suspected > variance / 2
    variance = np.maximum(variance - suspected, variance / 2)
    wanted = {OWN: allocate(budget.sums[OWN], variance)}
    for name in budget.sums.keys() - {OWN}:
        bias = budget.biases[name]
        is_singular = is_measured if name == SURROGATE else np.greater(bias.suspected, 0)
        order = np.where(is_singular, bias.orders.worst, bias.orders.usual)
        of_other = np.maximum(_RESOLVED * order**2 - 1, 1) * variance
        wanted[name] = allocate(budget.sums[name], of_other)
    is_stuck = ((excess > 1) & ~is_hopeless).any(axis=0)
    if is_stuck.any() and not remaining_cost(budget.sums, wanted):
        # What is left over may be chance, which more samples tell from a bias.
        wanted = {
            name: [each.n * (1 + (is_stuck | each.is_shared)) for each in tallies]
            for name, tallies in budget.sums.items()
        }
    cap = target.n or np.where(budget.known.all(axis=0), _MOST_WALKS, _MOST_IF_UNKNOWN)

    def capped(n: Array, tally: Tally) -> Array:
        most = _MOST_RESIDUALS * np.max(cap) if tally.is_shared else cap
        return np.asarray(np.minimum(n, np.maximum(tally.n, most)), np.int64)

    return {name: list(map(capped, wanted[name], budget.sums[name])) for name in budget.sums}


def allocate(tallies: Sequence[Tally], variance: Array) -> list[Array]:
    """Return the samples of each term that bring their sum to a variance at the least cost.

    That is Neyman's allocation: in proportion to √(variance / cost).
    """
    efforts = [
        np.sqrt(each.noise() ** 2 * each.n * each.cost_by_start()) + TINY for each in tallies
    ]
    counts = []
    for tally, effort in zip(tallies, efforts, strict=True):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            own = variance * (effort / sum(efforts))
            # The square of the allowance for rare events falls as 1/n².
            half = tally.variance / own / 2
            n = np.ceil(half + np.sqrt(half**2 + tally.rare**2 / own))
        n = np.where(np.isinf(variance) | np.isnan(n), 0, n).max(axis=0)
        counts.append(np.maximum(tally.n, n.max() if tally.is_shared else n))
    return counts


def remaining_cost(sums: Mapping[str, Sequence[Tally]], wanted: Wanted) -> float:
    """Return the cost of the samples that are still wanted."""
    pairs = (pair for name in sums for pair in zip(sums[name], wanted[name], strict=True))
    return float(sum(np.sum((n - each.n) * each.cost_by_start()) for each, n in pairs))
