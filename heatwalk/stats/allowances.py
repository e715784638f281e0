"""What an error bar must allow for beside the noise: rare events, and measured areas.

There is one rule for rare events: the largest that a sample may be, times 3/n. Here is how large
that is.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.motion import on_fixed_wall
from heatwalk.engine.starts import Starts
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.stats.bias import FIRST_ORDER, SECOND_ORDER, Orders
from heatwalk.stats.budget import RULE_OF_THREE
from heatwalk.stats.controls import Control
from heatwalk.stats.moments import ROUNDOFF_SPACINGS, Moments
from heatwalk.stats.spread import is_uniform, levels, misfit, value_range
from heatwalk.stats.unseen import Unseen
from heatwalk.support.arrays import Array

_PERFECT = 1e-5  # A fit is perfect if it leaves less than this share of the deviations.


class Weighing(NamedTuple):
    """How a quantity weighs its walks; see `Functional`. The arrays have the shape (starts,)."""

    width: int
    gain: Array
    exact: Array
    error: Array
    unevenness: Array
    order: float | None
    is_temperature: bool


class Allowances:
    """Those of one request, whose entries are for the given `times`.

    Attributes
    ----------
    exact : ndarray of bool
        Which entries have no noise: at t = 0, on a fixed wall, or with uniform data.
    """

    def __init__(
        self,
        equation: Equation,
        search: Search,
        starts: Starts,
        times: Array,
        weighing: Weighing | None,
    ) -> None:
        self.equation, self.times, self.weighing = equation, times, weighing
        self._unseen = Unseen(equation, search, times, np.where(weighing is None, starts.depth, 0))
        self._quiet = is_uniform(equation, times)
        if weighing is None:
            self._quiet = self._quiet | (times == 0) | on_fixed_wall(equation, starts)
        else:
            level = equation.initial is not None and equation.initial.constant is not None
            self._quiet = self._quiet | ((times == 0) & level) | weighing.exact
        self.exact = self._widen(self._quiet)
        self._misfits: dict[int, tuple[Control, Array]] = {}

    def _widen(self, by_column: Array) -> Array:
        """Return an array (columns, starts) in the shape of a tally."""
        return np.repeat(by_column, self.weighing.width if self.weighing else 1, axis=0)

    def hidden(
        self,
        plain: Moments,
        step: float,
        controlled: Array,
        read: Mapping[Data, tuple[float, float]],
    ) -> Array:
        """Return the degrees that a walk would gain from data that none has met; see `Unseen`."""
        seen = np.where(self._quiet, np.inf, plain.furthest())
        return self._widen(self._unseen.gain(plain.mean, seen, step, controlled, read))

    def known(self, plain: Moments) -> Array:
        """Tell where plain walks vouch for their spread."""
        return self._widen(plain.spread_known() | self._quiet)

    def if_unknown(self, plain: Moments, own: Moments, hidden: Array) -> Array:
        """Return the largest sample to allow for where they do not."""
        largest = np.maximum(self._widen(np.maximum(self._range, plain.furthest())), hidden)
        largest = largest * (self.weighing.gain if self.weighing else 1)
        # Added to the noise, and not in squares, this is close to Poisson's bound for a few hits.
        return np.asarray(np.sqrt(largest * (largest + 2 * np.sqrt(own.squares) / RULE_OF_THREE)))

    def after_fit(
        self, plain: Moments, own: Moments, group: Array, controls: Mapping[int, Control]
    ) -> Array:
        """Return the largest that a sample may be once heat polynomials are taken from it."""
        largest = np.zeros(own.mean.shape)
        for number, control in controls.items():
            served = group == number
            # What a fit leaves has long tails, of which the walks have seen only some.
            reach = own.furthest()[:, served]
            # A fit says nothing of places that no walk got to. So the data is asked if the fit is
            # perfect, and in a steady state, where a walk may get anywhere.
            is_perfect = reach < _PERFECT * plain.furthest()[:, served]
            if (is_asked := is_perfect | np.isinf(self.times[:, served])).any():
                misfit = self._misfit(number, control, self.times[:, served.argmax()])
                reach = np.maximum(reach, is_asked * misfit[:, None])
            largest[:, served] = reach + roundoff(own)[:, served]
        return largest

    def misfit(self, group: Array, controls: Mapping[int, Control]) -> Array:
        """Return by how many degrees heat polynomials miss the data, anywhere."""
        gaps = np.zeros(self.times.shape)
        for number, control in controls.items():
            served = group == number
            gaps[:, served] = self._misfit(number, control, self.times[:, served.argmax()])[:, None]
        return self._widen(gaps)

    def of_geometry(self, mean: Array, of_points: Array, scale: Array | None) -> Array:
        """Return the error of measured areas and volumes, and of the points that stand for them.

        `of_points` is what a baseline shows of the latter, and `scale` a surrogate's range.
        """
        weighing, share = self.weighing, np.asarray(self.equation.measure_error)
        if weighing and scale is None:
            share = np.hypot(share, weighing.unevenness)
        if weighing and not weighing.is_temperature:
            return np.asarray(np.hypot(of_points, np.hypot(share, weighing.error) * mean))
        share = share * ~self.exact
        if not share.any():
            return np.broadcast_to(of_points, mean.shape)
        return np.asarray(
            np.hypot(of_points, share * (self._rise(mean) if scale is None else scale))
        )

    def _rise(self, mean: Array) -> Array:
        """Return how far the means are from the furthest of the levels in the data."""
        low, high = levels(self.equation, np.unique(self.times))
        return np.asarray(np.fmax(np.fmax(high - mean, mean - low), 0))

    @cached_property
    def _range(self) -> float:
        return value_range(self.equation, np.unique(self.times))

    def _misfit(self, number: int, control: Control, times: Array) -> Array:
        if number not in self._misfits or self._misfits[number][0] is not control:
            gap = misfit(self.equation, times, control)
            self._misfits[number] = control, np.minimum(gap, self._range)
        return self._misfits[number][1]

    def step_orders(self, *, is_truncated: bool) -> Orders:
        """Return those of the step's bias. Truncated steps shrink with the grid by an edge."""
        of_quantity = (self.weighing and self.weighing.order) or SECOND_ORDER
        worst = min(self._order_by_walls, of_quantity)
        return Orders(of_quantity if is_truncated else worst, worst)

    @cached_property
    def _order_by_walls(self) -> float:
        """Steps err at first order where u is singular, and by a source under a cooled wall."""
        equation, wall = self.equation, self.equation.wall
        skin = equation.source_varies and equation.boundary.cools
        inward = equation.bounces and any(wall.survey(zone).narrows for zone in wall.zones)
        # Between tensors, the sideways scatter is not matched.
        inward |= equation.zones is not None and not equation.media.is_isotropic
        return FIRST_ORDER if skin or inward else SECOND_ORDER


def roundoff(moments: Moments) -> Array:
    """Return the size of a sample whose allowance is the round-off of the mean, whatever n is."""
    return np.asarray(ROUNDOFF_SPACINGS * np.spacing(np.abs(moments.mean)) * moments.n)
