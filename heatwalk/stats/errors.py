"""Put together the error bar: the noise, and allowances for rare events and for bias."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatwalk.engine.motion import on_fixed_wall
from heatwalk.engine.starts import Starts
from heatwalk.physics.equation import Equation
from heatwalk.probing.extremes import Search
from heatwalk.probing.survey import survey
from heatwalk.stats.bias import FIRST_ORDER, SECOND_ORDER, Bias, measure_bias
from heatwalk.stats.controls import Control
from heatwalk.stats.moments import ROUNDOFF_SPACINGS, Moments
from heatwalk.stats.spread import is_uniform, misfit, value_range
from heatwalk.stats.unseen import Unseen
from heatwalk.support.arrays import Array

# The rule of three: what n walks all missed has a chance below 3/n, at 95%. As a standard error:
_RULE_OF_THREE = 3 / 1.96
_PERFECT = 1e-5  # A fit is perfect if it leaves less than this share of the deviations.
_DWARFS = 2.0  # With an allowance of this many standard errors, the spread counts as unknown.


class Tallies:
    """The sums of a run, each of the shape (columns, starts).

    Attributes
    ----------
    own, plain : Moments
        Of its own walks, with and without the control variates.
    longer : Moments
        Of the walks for comparison, which take a longer wall step.
    wall_step : float
        The longest step of its own walks that bounces; zero if none does.
    """

    def __init__(self, columns: int, starts: int) -> None:
        self.own, self.plain, self.longer = (Moments(columns, starts) for _ in range(3))
        self.wall_step = 0.0


class Errors(NamedTuple):
    """What is known about the errors of the means. The arrays have the shape (columns, starts)."""

    stderr: Array  # all told
    known: Array  # where the walks themselves vouch for their spread
    bias: Bias  # of the wall step; it is a part of `stderr`


class ErrorBars:
    """Judges the tallies of one request, whose entries are for the given `times`.

    Attributes
    ----------
    exact : ndarray of bool
        Which entries have no noise: at t = 0, on a fixed wall, or with uniform data.
    """

    def __init__(self, equation: Equation, search: Search, starts: Starts, times: Array) -> None:
        self.equation, self.times = equation, times
        self.unseen = Unseen(equation, search, times, starts.depth)
        self.exact = (times == 0) | on_fixed_wall(equation, starts) | is_uniform(equation, times)
        self._misfits: dict[int, tuple[Control, Array]] = {}

    def __call__(self, tallies: Tallies, group: Array, controls: Mapping[int, Control]) -> Errors:
        """Return the errors; `group` tells which of the controls serves each start."""
        own, plain = tallies.own, tallies.plain
        known, stderr = plain.spread_known() | self.exact, own.stderr()
        rarity = _RULE_OF_THREE / np.maximum(own.n, 1)
        seen = np.where(self.exact, np.inf, plain.furthest())
        controlled = np.isin(group, list(controls))
        hidden = self.unseen.gain(plain.mean, seen, tallies.wall_step, controlled)
        if not known.all():
            # Added to the noise, this comes close to Poisson's bound for a handful of hits.
            reach = np.maximum(np.maximum(self._range, hidden), plain.furthest())
            stderr = stderr + ~known * rarity * reach
        for number, control in controls.items():
            served = group == number
            # What a fit leaves has long tails, of which the walks have seen only some.
            reach = own.furthest()[:, served]
            # A perfect fit says nothing of places that no walk got to, so the data is asked.
            perfect = (reach < _PERFECT * plain.furthest()[:, served]) & known[:, served]
            if perfect.any():
                misfit = self._misfit(number, control, self.times[:, served.argmax()])
                reach = np.maximum(reach, perfect * misfit[:, None])
            roundoff = ROUNDOFF_SPACINGS * np.spacing(np.abs(own.mean[:, served]))
            stderr[:, served] = np.hypot(stderr[:, served], reach * rarity[served] + roundoff)
        allowance = known * hidden * rarity
        known &= ~(allowance > _DWARFS * stderr)
        stderr = np.where(self.exact, 0, np.hypot(stderr, allowance))
        bias = measure_bias(own, tallies.longer, stderr, self._order)
        return Errors(np.hypot(stderr, bias.size), known, bias)

    @cached_property
    def _range(self) -> float:
        return value_range(self.equation, np.unique(self.times))

    def _misfit(self, number: int, control: Control, times: Array) -> Array:
        if number not in self._misfits or self._misfits[number][0] is not control:
            gap = misfit(self.equation, times, control)
            self._misfits[number] = control, np.minimum(gap, self._range)
        return self._misfits[number][1]

    @cached_property
    def _order(self) -> float:
        """Steps err at first order by an inward edge, and by a thin source under a cooled wall."""
        source, boundary = self.equation.source, self.equation.boundary
        skin = source is not None and source.placed and boundary.cools
        inward = boundary.bounces and survey(self.equation.geometry).narrows is not None
        return FIRST_ORDER if skin or inward else SECOND_ORDER
