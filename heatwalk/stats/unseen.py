"""How much a single walk could gain from a spot, a patch or a pulse that no walk has met."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.law import size_per_area
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.support.arrays import Array

# A gain counts as unseen if it is this many times the largest deviation that a walk has shown.
_BEYOND = 2.0
_LARGE = 0.02  # of the wall
# A wall that is further than this many √(κt) is reached by one walk in 10²² or fewer.
_OUT_OF_REACH = 14.0
# Times within this factor share one search of the data, and there are at most so many searches.
_SPAN, _SPANS = 10, 4


class _Term(NamedTuple):
    """One piece of data, and what one visit to it is worth."""

    data: Data
    faces: Array | None  # None in the body
    worth: Array | float  # degrees per unit of the data
    usual: Array | float  # the value of the data that is worth nothing
    is_broad: bool = False  # whether its faces are fixed or large, so that a guide foretells them
    is_local: bool = False  # to one region, which steps do not jump over


class Unseen:
    """Compares what the walks have seen with the extremes of the data.

    `times` holds the time of each entry of a tally, and `depth` each start's distance to the wall.
    """

    def __init__(self, equation: Equation, search: Search, times: Array, depth: Array) -> None:
        self.equation, self.search, self.times = equation, search, times
        reach = _OUT_OF_REACH * np.sqrt(equation.dim * equation.diffusivity * times)
        self.meets_wall = (depth <= reach) | equation.has_velocity | bool(equation.mover)
        self.spans = _spans(times)

    def gain(
        self,
        mean: Array,
        seen: Array,
        step: float,
        controlled: Array,
        read: Mapping[Data, tuple[float, float]],
    ) -> Array:
        """Return for each entry the largest gain that is out of the ordinary, or zero.

        Parameters
        ----------
        mean, seen : ndarray, shape (times, starts)
            The walks' mean, and their largest deviation from it.
        step : float
            The largest wall step.
        controlled : ndarray of bool, shape (starts,)
            Where control variates are at work. They fit smooth, broad data where no walk has been,
            so there a gain must stand out from the bulk of the data too. So it must in the body,
            of which walks see only a little at an early time.
        read : dict
            The ranges of the data that a surrogate has read, and so foretells.
        """
        result = np.zeros(mean.shape)
        for term in self._terms(mean, step):
            # The quick bound spares most requests the search.
            met = np.maximum(seen, _gain(term, *read[term.data])) if term.data in read else seen
            if not (_gain(term, *self.search.bound(term.data)) > _BEYOND * met).any():
                continue
            for last, within in self.spans if term.data.timed else [(None, True)]:
                if extent := self.search.extent(term.data, term.faces, last):
                    gain = _gain(term, extent.low, extent.high) * within
                    if term.faces is not None:
                        gain *= self.meets_wall
                    smooth = controlled & (term.is_broad or term.is_local)
                    smooth = smooth | (term.faces is None and not term.is_local)
                    ordinary = np.maximum(met, smooth * _gain(term, *extent.bulk))
                    np.maximum(result, gain * (gain > _BEYOND * ordinary), out=result)
        return result

    def _is_large(self, faces: Array) -> bool:
        return bool(faces[self.equation.wall.survey().wall.face].mean() > _LARGE)

    def _terms(self, mean: Array, step: float) -> Iterator[_Term]:
        equation = self.equation
        # A hit gains twice its overshoot, which is at most the step, over k.
        by_hit = 2 * np.minimum(step, np.sqrt(equation.diffusivity * self.times))
        by_hit /= equation.least_conductivity
        for condition, faces in equation.boundary.with_faces():
            if condition.temperature:
                # A face that moves may come anywhere.
                where = None if (faces & equation.moving_faces).any() else faces
                yield _Term(condition.temperature, where, 1.0, mean, is_broad=True)
            if condition.flux:
                yield _Term(condition.flux, faces, by_hit, 0.0, self._is_large(faces))
            if condition.h and condition.ambient and (h := self.search.extent(condition.h, faces)):
                yield _Term(
                    condition.ambient,
                    faces,
                    np.minimum(by_hit * h.high, 1),
                    mean,
                    self._is_large(faces),
                )
        if equation.initial and np.isfinite(self.times).any():
            for zone, data in equation.initials:
                yield _Term(data, None, np.isfinite(self.times), mean, is_local=zone is not None)
        for zone, data in equation.sources:
            is_local = zone is not None
            if (is_local or data.constant is None) and (q := self.search.extent(data, None)):
                radius = min(max(self.search.inradius, step), equation.geometry.diagonal)
                if equation.zones and is_local:
                    size = equation.zones.piece(zone or 0).diagonal
                    radius = min(radius, size / 2, equation.wall.survey(zone).thickness)
                medium = equation.zones.media[zone or 0] if equation.zones else equation.medium
                longest = radius**2 * size_per_area(equation.dim) / medium.diffusivity
                worth = np.minimum(self.times, longest) / medium.capacity
                yield _Term(
                    data, None, worth, 0.0 if is_local else sum(q.bulk) / 2, is_local=is_local
                )


def _spans(times: Array) -> list[tuple[float | None, Array | bool]]:
    """Group the times, and return each group's last with its mask. Later data cannot matter."""
    spans: list[tuple[float | None, Array | bool]] = []
    left = times > 0
    while left.any():
        last = float(times[left].max())
        within = left & ((times >= last / _SPAN) | (len(spans) + 1 == _SPANS))
        spans.append((last, within))
        left = left & ~within
    return spans


def _gain(term: _Term, low: float, high: float) -> Array:
    with np.errstate(invalid="ignore"):
        gain = term.worth * np.maximum(high - term.usual, term.usual - low)
    return np.asarray(np.fmax(gain, 0))
