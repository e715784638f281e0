"""The error budget: from the tallies of some terms to an estimate and the parts of its error."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.stats.bias import Bias, Estimate, Orders, measure_between, measure_bias
from heatwalk.support.arrays import TINY, Array

# The sums of a run: the estimate itself, and the two that it is compared with. These also name
# the parts of the error that they measure.
OWN, STEP, SURROGATE = "own", "step", "surrogate"
LINEARISATION = "linearisation"  # a part that only walls with a law have
# The rule of three: what n samples all missed has a chance below 3/n, at 95%. As a standard error:
RULE_OF_THREE = 3 / 1.96
_PENALTY_ERROR = 2e-6  # of the range: by this a surrogate's fixed walls give way, unseen by walks


class Tally(NamedTuple):
    """What the samples of one term come to. The arrays have the shape (entries, starts)."""

    n: Array  # (starts,)
    mean: Array
    variance: Array  # of one sample
    rare: Array  # the largest that a sample may be, times the rule of three
    cost: Array  # (starts,): of one sample
    is_shared: bool = False  # whether each sample serves all starts

    def noise(self) -> Array:
        """Return the standard error of the mean, with the allowance for rare events."""
        return np.asarray(np.hypot(np.sqrt(self.variance / self.n), self.rare / self.n))

    def cost_by_start(self) -> Array:
        """Return each start's share of the cost of a sample."""
        return self.cost / len(self.n) if self.is_shared else self.cost


class Budget(NamedTuple):
    """An estimate, and what is known of its error. The arrays have the shape (entries, starts)."""

    mean: Array
    parts: dict[str, Array]  # whose squares add up to that of the standard error
    known: Array  # where the walks themselves vouch for their spread
    exact: Array  # where there is no noise at all
    scale: Array  # the range of the answer, as a surrogate has it; zero without one
    biases: dict[str, Bias]
    sums: Mapping[str, Sequence[Tally]]

    @property
    def stderr(self) -> Array:
        """The standard error, all told."""
        return np.asarray(np.hypot.reduce(list(self.parts.values())))

    @property
    def walks(self) -> Array:
        """How many of the estimate's own walks each start has had."""
        return self.sums[OWN][0].n

    def bias_at_probes(self) -> Bias:
        """Return the bias of the step in the walks from the probes alone."""
        own, other = (_total(self.sums[name][:1]) for name in (OWN, STEP))
        return measure_bias(own, other, self.biases[STEP].orders.worst)

    def work(self) -> float:
        """Return the cost of a unit variance, if the samples are shared out well."""
        by_term = (np.mean(each.variance) * np.sum(each.cost_by_start()) for each in self.sums[OWN])
        return float(sum(map(np.sqrt, by_term)) ** 2)

    def lasting(self) -> Array:
        """Return the part of the variance that more samples would not remove."""
        biases = (bias.size**2 for bias in self.biases.values() if bias.cut > 1)
        return np.asarray(self.parts["geometry"] ** 2 + sum(biases))


def _total(tallies: Sequence[Tally]) -> Estimate:
    noises = [np.sqrt(each.variance / each.n) for each in tallies]
    n = np.sum([each.n for each in tallies], axis=0)
    mean = np.sum([each.mean for each in tallies], axis=0)
    return Estimate(n, mean, np.hypot.reduce(noises), noises[-1] if tallies[-1].is_shared else 0.0)


def _no_quieter(tally: Tally, own: Tally) -> Tally:
    """A comparison has fewer samples, and may have missed a tail that the estimate's own show."""
    return tally._replace(variance=np.maximum(tally.variance, own.variance))


def draw_up(
    sums: Mapping[str, Sequence[Tally]],
    orders: Mapping[str, Orders],
    known: Array,
    exact: Array,
    scale: Array,
    guess: Array,
) -> Budget:
    """Return the budget but for the error of areas and volumes; `guess` is the surrogate's."""
    sums = {name: list(map(_no_quieter, each, sums[OWN])) for name, each in sums.items()}
    probes, *residuals = sums[OWN]
    own, zero = _total(sums[OWN]), np.zeros(probes.mean.shape)
    rare = np.hypot.reduce([each.rare / each.n for each in sums[OWN]])
    noise = np.where(exact, 0, np.hypot(own.stderr, rare))
    biases = {name: Bias(zero, zero, 1.0, each) for name, each in orders.items()}
    # The step bears on all that the walks correct; the dual only on what residual samples do.
    corrections = {STEP: Estimate(own.n, own.mean - guess, noise)}
    for each in residuals:
        corrections[SURROGATE] = Estimate(each.n, each.mean, each.noise())
    for name in sums.keys() - {OWN}:
        pair = own._replace(stderr=noise), _total(sums[name])
        biases[name] = measure_between(*pair, orders[name], corrections[name])
    for correction in residuals:
        by_lag = biases[SURROGATE]
        # What is left over is a product of two errors of the surrogate. The correction is one of
        # them, and the other is taken to be as large a share of the answer.
        square = np.maximum(correction.mean**2 - correction.noise() ** 2, 0)
        size = square / np.maximum(scale, np.abs(correction.mean) + TINY)
        cut = max(by_lag.cut, 2 if (size > np.maximum(by_lag.size, noise)).any() else 1)
        doubt = np.hypot(by_lag.doubt, _PENALTY_ERROR * scale)
        biases[SURROGATE] = by_lag._replace(
            size=np.maximum(by_lag.size, size), doubt=doubt, cut=cut
        )
    parts = {"noise": own.stderr, "rare": rare}
    parts |= {name: np.hypot(bias.size, bias.doubt) for name, bias in biases.items()}
    parts = {name: np.where(exact, 0, part) for name, part in parts.items()}
    return Budget(np.where(exact, probes.mean, own.mean), parts, known, exact, scale, biases, sums)
