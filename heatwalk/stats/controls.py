"""Control variates: take from each walk a fitted heat polynomial whose mean is known.

Coefficients and degrees are always chosen on other walks than those they correct, so they add
no bias.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from heatwalk.engine.outcome import Outcome
from heatwalk.physics.equation import Equation
from heatwalk.stats.polynomials import basis_size, evaluate, heat_polynomials
from heatwalk.support.arrays import TINY, Array, run_lengths, run_starts, runs

# All numbers here govern only speed: any polynomial leaves the mean as it is.
FOLDS = 4
_DEGREES = (0, 1, 2, 3, 4, 6, 8, 10)
_FIRST_TERMS, _FIRST_DEGREES = 70, 5  # at most, in the first fit that is tried
_MOST_TERMS, _WALKS_PER_TERM = 300, 24
_BASE_COST, _COST_PER_TERM = 1.5, 0.06  # of one value, in steps in a box; timed on the cube
_LEAST_UNUSUAL = 10  # walks that must share the variance
_KEEPS_PAYING = 0.7  # A higher degree is tried if the last one cut the effort to this share.
_PAYS, _HOPELESS = 0.9, 0.92  # shares of the effort, and of the variance, that may be left
_GRAM_NUMBERS, _ONE_THREAD_PRODUCT = 100_000, 200_000
_RIDGE, _ROUNDOFF, _NO_SCALE = 1e-10, 1e-12, 1e-150


class Sample(NamedTuple):
    """Walks as the controls see them. The last axis runs over walks, sorted by their start."""

    origin: Array  # (n,)
    steps: Array  # (n,)
    values: Array  # (times, n)
    x: Array  # (d, times, n): where they stopped, without the drift
    s: Array  # (times, n): diffusivity × elapsed time

    @classmethod
    def of(cls, outcome: Outcome, values: Array) -> "Sample":
        """Read a batch of walks."""
        equation = outcome.motion.equation
        # Read where the data is read, the polynomials also cancel most of the shell's bias.
        x, elapsed = outcome.stops()
        if equation.velocity is not None:
            x += equation.velocity[:, None, None] * elapsed
        s = equation.diffusivity * elapsed
        return cls(outcome.origin, outcome.steps, values, x, s)

    def take(self, index: slice) -> "Sample":
        """Return some of the walks."""
        return Sample(*(array[..., index] for array in self))


@dataclass(frozen=True)
class Control:
    """One heat polynomial for each time, in coordinates (x − center)/scale."""

    center: Array
    scale: float
    degree: int
    coefficients: Array  # (terms, times)
    stretch: Array | None = None  # (d, d): makes a tensor of conductivity isotropic

    def _scaled(self, x: Array, s: Array) -> tuple[Array, Array, int]:
        y = (x - self.center[:, None, None]) / self.scale
        if self.stretch is not None:
            y = np.einsum("ij,j...->i...", self.stretch, y)
        return y, s / self.scale**2, self.degree

    def __call__(self, x: Array, s: Array) -> Array:
        """Return the values at points (d, times, n) after the scaled times s (times, n)."""
        return evaluate(self.coefficients, *self._scaled(x, s))

    def correct(self, sample: Sample, starts: Array) -> Array:
        """Return the values less h(stop) − h(start); `starts` are the (m, d) points of `origin`."""
        first = run_starts(sample.origin)
        x = np.repeat(starts[sample.origin[first]].T[:, None], len(sample.s), axis=1)
        expected = self(x, np.zeros(x.shape[1:]))
        expected = np.repeat(expected, run_lengths(first, len(sample.origin)), axis=1)
        corrected: Array = sample.values - (self(sample.x, sample.s) - expected)
        return corrected


class Polynomials:
    """The controls of some walks that each have a start of their own; `group` picks each one's."""

    def __init__(
        self, equation: Equation, controls: Mapping[int, Control], group: Array, columns: int
    ) -> None:
        self.equation, self.controls, self.group, self.columns = equation, controls, group, columns

    def __call__(self, x: Array, s: Array, walks: Array) -> Array:
        """Return the values for some of the walks, at x and s as a `Sample` has them."""
        values = np.zeros(s.shape)
        for group, part in runs(self.group[walks]):
            if group in self.controls:
                values[:, part] = self.controls[group](x[..., part], s[:, part])
        return values

    def baseline(self, x: Array, delay: Array, walks: Array) -> Array:
        """Return the (columns, n) values for walks that are at (n, d) points after a delay."""
        if self.equation.velocity is not None:
            x = x + np.outer(delay, self.equation.velocity)
        s = np.tile(self.equation.diffusivity * delay, (self.columns, 1))
        return self(np.repeat(x.T[:, None], self.columns, axis=1), s, walks)


def cost(terms: Array | int) -> Array:
    """Return the cost of correcting one value, in units of one step in a box."""
    return np.where(np.greater(terms, 1), _BASE_COST + _COST_PER_TERM * terms, 0)


def degrees(dim: int, walks: int, highest: int) -> list[int]:
    """Return the degrees that this many walks can fit; none if not even the second."""
    most = min(_MOST_TERMS, walks // _WALKS_PER_TERM)
    able = [degree for degree in _DEGREES if degree <= highest and basis_size(dim, degree) <= most]
    return able if len(able) > 2 else []


def fit(
    sample: Sample, starts: Array, equation: Equation, able: list[int], walk_cost: float
) -> tuple[Control | None, Array]:
    """Return the control for later walks, if one pays, and these walks' own corrected values."""
    dim, columns, _ = sample.x.shape
    center = starts[sample.origin[run_starts(sample.origin)]].mean(axis=0)
    medium = equation.medium
    stretch = None if medium.shape is None else medium.matrix(dim, -1 / 2)
    control = partial(
        Control, center, equation.geometry.diagonal / medium.narrowest, stretch=stretch
    )
    sizes = np.array([basis_size(dim, degree) for degree in able])
    costs = walk_cost + columns * cost(sizes)
    folds = [sample.take(slice(i, None, FOLDS)) for i in range(FOLDS)]
    # A few unusual walks say nothing about how to correct the rest.
    deviation = (sample.values - sample.values.mean(axis=1, keepdims=True)) ** 2
    usable = deviation.sum(axis=1) > _LEAST_UNUSUAL * deviation.max(axis=1)
    if not usable.any():
        return None, sample.values

    # Higher degrees are tried only while they keep paying.
    small = int(np.searchsorted(sizes[:_FIRST_DEGREES], _FIRST_TERMS, "right"))
    level, before = max(2, small - 1), 1.0
    if _hopeless(control(able[level], np.empty(0)), folds[0], usable):
        return None, sample.values
    while True:
        frame, trials = control(able[level], np.empty(0)), []
        # A few times at once, as the Gram matrices of many would fill the memory.
        blocks = min(columns, columns * sizes[level] ** 2 // _GRAM_NUMBERS + 1)
        for some in np.array_split(np.arange(columns), blocks):
            grams = np.array([_gram(frame, fold, some) for fold in folds])
            trials.append(_trial(grams, sizes[: level + 1], costs, usable[some]))
        ratio, choice, coefficients = (np.concatenate(a, -1) for a in zip(*trials, strict=True))
        gain = float(np.exp(np.mean(np.log(ratio[usable]))))
        if level + 1 == len(able) or gain > _KEEPS_PAYING * before:
            break
        level, before = level + 1, gain
    if gain > _PAYS:
        return None, sample.values

    *for_folds, for_later = (
        control(able[top], each[: sizes[top]])
        for top, each in zip(choice.max(axis=1), coefficients, strict=True)
    )
    values = np.empty_like(sample.values)
    for i, (own, fold) in enumerate(zip(for_folds, folds, strict=True)):
        values[:, i::FOLDS] = own.correct(fold, starts)
    return for_later, values


def _hopeless(frame: Control, fold: Sample, usable: Array) -> bool:
    """Tell, for a fraction of the cost of a fit, that the polynomials explain next to nothing."""
    freedom = len(fold.origin) - len(run_starts(fold.origin))
    for column in np.flatnonzero(usable):
        gram = _gram(frame, fold, np.array([column]))[0]
        by_chance = len(gram) / freedom
        if _residual(gram, _solve(gram, len(gram))) <= _HOPELESS * (1 - by_chance) * gram[0, 0]:
            return False
    return True


def _trial(grams: Array, sizes: Array, costs: Array, usable: Array) -> tuple[Array, Array, Array]:
    """Choose among the bases of `sizes` terms, given the Gram matrices (folds, k, terms, terms).

    Return the best effort relative to no control, (k,). Then, for each fold and lastly for later
    walks, return the chosen basis (folds + 1, k) and its coefficients (folds + 1, terms, k).
    """
    # Fold i is corrected with what folds i + 2 and i + 3 fitted and fold i + 1 judged.
    train, judge = np.roll(grams, -2, 0) + np.roll(grams, -3, 0), np.roll(grams, -1, 0)
    scores = np.array([_residual(judge, _solve(train, size)) for size in sizes])
    effort = (scores + TINY) * costs[: len(sizes), None, None]
    effort = np.concatenate([effort, effort.sum(axis=1, keepdims=True)], axis=1)
    choice = effort.argmin(axis=0) * usable
    known = np.concatenate([train + judge, grams.sum(axis=0, keepdims=True)])
    coefficients = np.zeros((*choice.shape, sizes[-1]))
    for each in np.unique(choice[choice > 0]).tolist():
        coefficients[choice == each, 1 : sizes[each]] = _solve(known[choice == each], sizes[each])
    return effort[:, -1].min(axis=0) / effort[0, -1], choice, coefficients.swapaxes(1, 2)


def _gram(frame: Control, fold: Sample, columns: Array) -> Array:
    """Return for some times the products of the values (row 0) and the polynomials.

    They are taken about each start's own mean, since only the noise within a start matters.
    """
    first = run_starts(fold.origin)
    counts, grams = run_lengths(first, len(fold.origin)), []
    for k in columns:
        rows = heat_polynomials(*frame._scaled(fold.x[:, k : k + 1], fold.s[k : k + 1]))[:, 0]
        rows[0] = fold.values[k]
        means = np.add.reduceat(rows, first, axis=1) / counts
        rows -= means if len(first) == 1 else np.repeat(means, counts, axis=1)
        # Small products stay on one thread. BLAS's others would go on spinning beside the walkers.
        width = (
            _ONE_THREAD_PRODUCT // len(rows) ** 2 if len(rows) <= _FIRST_TERMS else len(fold.origin)
        )
        pieces = (rows[:, i : i + width] for i in range(0, len(fold.origin), width))
        grams.append(sum(piece @ piece.T for piece in pieces))
    return np.array(grams)


def _solve(gram: Array, size: int) -> Array:
    """Return the least-squares coefficients of the first `size` − 1 polynomials."""
    scale = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1)[..., 1:size]) + _NO_SCALE
    matrix = gram[..., 1:size, 1:size] / scale[..., None] / scale[..., None, :]
    # On a wall some polynomials coincide, or nearly.
    matrix += _RIDGE * np.eye(size - 1)
    solved: Array = (
        np.linalg.solve(matrix, (gram[..., 1:size, 0] / scale)[..., None])[..., 0] / scale
    )
    return solved


def _residual(gram: Array, coefficients: Array) -> Array:
    """Return the squared deviations that remain once the coefficients are applied."""
    mix = np.concatenate([-np.ones((*coefficients.shape[:-1], 1)), coefficients], axis=-1)
    size = mix.shape[-1]
    residual = np.sum(mix * (gram[..., :size, :size] @ mix[..., None])[..., 0], axis=-1)
    # Below this the sum is round-off.
    kept: Array = np.maximum(residual, _ROUNDOFF * gram[..., 0, 0])
    return kept
