"""The times at which the walks of a sweep start.

A wanted time t draws on the past up to t − lag/2. These ends cut the past into *spans*, each of
which is sampled on its own. The steady state is a span by itself. All here governs only noise.
"""

from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array

_EVEN_SHARE = 0.3  # of the starts are spread evenly, and the rest go where the noise is.
_PERIODS, _MEMORY = 17, 8.0  # for each wanted time, over so many lives of the slowest mode
_AGES = 200  # at which the noise that is left is tabulated
_LEFT_BY_TWINS = 0.15  # of the noise in the slowest mode, about
_LEAST_SEEDS = 8  # in a span


class _Periods(NamedTuple):
    """Stretches of time, each within one span, in which starts are spread evenly."""

    edges: Array  # (m + 1,)
    span: Array  # (m,)
    chances: Array  # (m,): in proportion to how often each is started in


class Past:
    """Knows how much the past of some sorted times matters to them.

    `rates` are those of the modes, and `energy` is the squared noise of a walk at the `knots`.
    """

    def __init__(
        self, times: Array, rates: Array, knots: Array, energy: Array, is_balanced: bool
    ) -> None:
        self.times, self.rates, self.is_balanced = times, rates, is_balanced
        self.knots, self.energy = knots[np.isfinite(knots)], energy[np.isfinite(knots)]

    def share_out(self, lag: float, wanted: Array) -> Array:
        """Return the starts for each span, if each time is to have so many in its whole past."""
        counts = np.maximum(wanted, _LEAST_SEEDS) * np.isinf(self.times)
        if periods := self._periods(lag, wanted):
            # Two times may be so close that the span between them is empty.
            spans, within = np.unique(periods.span, return_inverse=True)
            counts[spans] = np.maximum(np.bincount(within, periods.chances), _LEAST_SEEDS)
        return np.asarray(np.ceil(counts), np.int64)

    def draw(self, lag: float, span: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return a time within each of these spans, and one over its density there."""
        t, duration = np.full(len(span), np.inf), np.ones(len(span))
        timed = np.flatnonzero(np.isfinite(self.times[span]))
        if len(timed) and (periods := self._periods(lag, np.ones(len(self.times)))):
            edges, of_period, chances = periods
            chances = chances / np.bincount(of_period, chances)[of_period]
            # The chances of each span add up to 1, so the running sum counts the spans.
            place = np.searchsorted(np.unique(of_period), span[timed]) + rng.random(len(timed))
            period = np.searchsorted(np.cumsum(chances)[:-1], place)
            length = np.diff(edges)[period]
            t[timed] = edges[period + 1] - length * rng.random(len(timed))
            duration[timed] = length / chances[period]
        return t, duration

    def _periods(self, lag: float, wanted: Array) -> _Periods | None:
        """Cut up the time before the last end; None if no finite time is late enough for one."""
        all_ends = self.times - lag / 2
        counts = np.isfinite(all_ends) & (all_ends > 0)
        if not counts.any():
            return None
        ends = all_ends[counts]
        memory = np.minimum(ends, _MEMORY / max(self.rates[0], TINY))
        recent = np.geomspace(np.minimum(memory, lag / 2), memory, _PERIODS)
        before = ends - np.vstack([recent, memory * np.linspace(0, 1, _PERIODS)[:, None]])
        edges = np.r_[0, np.maximum(before.ravel(), 0), self.knots, self.knots + lag]
        edges = np.unique(edges[edges <= ends[-1]])
        noise, chances = self._noise(lag, edges), np.zeros(len(edges) - 1)
        ages = np.geomspace(lag / 2, ends[-1] + lag / 2, _AGES)
        left = self._left(ages)
        for end, share, longest in zip(ends, wanted[counts], memory, strict=True):
            past = edges[1:] <= end
            # However long the forgotten past is, only its last part counts.
            weight = np.minimum(np.diff(edges)[past], longest)
            weight *= np.interp(end + lag / 2 - edges[1:][past], ages, left)
            weight *= evened(noise[past], weight)
            chances[past] += share * weight / weight.sum()
        return _Periods(edges, np.searchsorted(all_ends, edges[1:]), chances)

    def _noise(self, lag: float, edges: Array) -> Array:
        """Return that of a walk from each period, which meets the times of one lag before it."""
        gathered = np.r_[0, np.cumsum(np.diff(self.knots) * (self.energy[1:] + self.energy[:-1]))]
        late, early = (np.interp(t, self.knots, gathered) for t in (edges[1:], edges[:-1] - lag))
        return np.asarray(np.sqrt(np.maximum(late - early, 0) / (np.diff(edges) + lag)))

    def _left(self, age: Array) -> Array:
        """Return how much of a walk's noise is left after some times, in proportion."""
        squares = np.exp(-2 * age[:, None] * self.rates)
        squares[:, 0] *= _LEFT_BY_TWINS**2 if self.is_balanced else 1
        return np.asarray(np.sqrt(squares.sum(axis=1)) + TINY)


def evened(noise: Array, weight: Array) -> Array:
    """Return a density, of weighted mean 1, that follows the noise but is nowhere small."""
    mean = np.sum(noise * weight) / weight.sum()
    return np.asarray(_EVEN_SHARE + (1 - _EVEN_SHARE) * (noise / mean if mean > 0 else 1 + noise))
