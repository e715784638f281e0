"""How much a single walk could gain from a spot, a patch or a pulse that no walk has met."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.law import size_per_area
from heatwalk.extremes import Search
from heatwalk.formula import Data
from heatwalk.problem import Problem

# A gain counts as unseen if it is this many times the largest deviation that a walk has shown.
_BEYOND = 2.0
# A wall that is further than this many √(κt) is reached by one walk in 10²² or fewer.
_OUT_OF_REACH = 14.0
# Times within a factor of 10 share one search of the data, and there are at most so many searches.
_SPANS = 4


class _Term(NamedTuple):
    """One piece of data, and what one visit to it is worth."""

    data: Data
    faces: Array | None  # None in the body
    worth: Array | float  # degrees per unit of the data
    usual: Array | float  # the value of the data that is worth nothing


class Unseen:
    """Compares what the walks have seen with the extremes of the data.

    `times` holds the time of each entry of a tally, and `depth` each start's distance to the wall.
    """

    def __init__(self, problem: Problem, search: Search, times: Array, depth: Array) -> None:
        self.problem, self.search, self.times = problem, search, times
        reach = _OUT_OF_REACH * np.sqrt(problem.domain.dim * problem.diffusivity * times)
        self.meets_wall = (depth <= reach) | (problem.velocity is not None)
        self.spans = _spans(times)

    def gain(self, mean: Array, seen: Array, step: float, controlled: Array) -> Array:
        """Return for each entry the largest gain that is out of the ordinary, or zero.

        Parameters
        ----------
        mean, seen : ndarray, shape (times, starts)
            The walks' mean, and their largest deviation from it.
        step : float
            The largest wall step.
        controlled : ndarray of bool, shape (starts,)
            Where control variates are at work. They fit smooth data also where no walk has been,
            so there a gain must stand out from the bulk of the data too. So it must in the body,
            of which walks see only a little at an early time.
        """
        result = np.zeros(mean.shape)
        for term in self._terms(mean, step):
            # The quick bound spares most requests the search.
            if not (_gain(term, *self.search.bound(term.data)) > _BEYOND * seen).any():
                continue
            for last, within in self.spans if term.data.timed else [(None, True)]:
                if extent := self.search.extent(term.data, term.faces, last):
                    gain = _gain(term, extent.low, extent.high) * within
                    if term.faces is not None:
                        gain *= self.meets_wall
                    smooth = controlled | (term.faces is None)
                    ordinary = np.maximum(seen, smooth * _gain(term, *extent.bulk))
                    np.maximum(result, gain * (gain > _BEYOND * ordinary), out=result)
        return result

    def _terms(self, mean: Array, step: float) -> Iterator[_Term]:
        problem, material = self.problem, self.problem.material
        # A hit gains twice its overshoot, which is at most the step, over k.
        by_hit = 2 * np.minimum(step, np.sqrt(problem.diffusivity * self.times))
        by_hit /= material.conductivity
        for wall, faces in problem._wall_faces():
            if wall.temperature:
                yield _Term(wall.temperature, faces, 1.0, mean)
            if wall.flux:
                yield _Term(wall.flux, faces, by_hit, 0.0)
            if wall.h and wall.ambient and (h := self.search.extent(wall.h, faces)):
                yield _Term(wall.ambient, faces, np.minimum(by_hit * h.high, 1), mean)
        if problem._initial and np.isfinite(self.times).any():
            yield _Term(problem._initial, None, np.isfinite(self.times), mean)
        source = problem._source
        if source and source.constant is None and (q := self.search.extent(source, None)):
            radius = max(self.search.inradius, step)
            longest = radius**2 * size_per_area(problem.domain.dim) / problem.diffusivity
            worth = np.minimum(self.times, longest) / (material.density * material.specific_heat)
            yield _Term(source, None, worth, sum(q.bulk) / 2)


def _spans(times: Array) -> list[tuple[float | None, Array | bool]]:
    """Group the times, and return each group's last with its mask. Later data cannot matter."""
    spans: list[tuple[float | None, Array | bool]] = []
    left = times > 0
    while left.any():
        last = float(times[left].max())
        within = left & ((times >= last / 10) | (len(spans) + 1 == _SPANS))
        spans.append((last, within))
        left = left & ~within
    return spans


def _gain(term: _Term, low: float, high: float) -> Array:
    with np.errstate(invalid="ignore"):
        gain = term.worth * np.maximum(high - term.usual, term.usual - low)
    return np.asarray(np.fmax(gain, 0))
