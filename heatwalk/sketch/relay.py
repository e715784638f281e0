"""The relay: many short walks from everywhere, in place of a few long ones from the probe.

Let d(s, y) be what a guided walk from y at the time s finds within one *lag* T, reading the sketch
where it then stands, less the sketch at its start. With P the equation's own propagator,

    u(t, x) = [a guided walk from x that lasts from T/2 to 3T/2] + ∫ P(τ) d(t − τ) dτ / T,

with τ from T/2 to t. The first term is the *leg*. The walks that sample d are the *sweep*. P is
smooth after T/2, and is taken from the sketch's slowest modes.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from heatwalk.sketch.field import Field
from heatwalk.sketch.grid import Backdrop
from heatwalk.sketch.modes import Modes
from heatwalk.sketch.space import Space
from heatwalk.support.arrays import TINY, Array, dot

BATCHES = 64  # The sweep's error is the spread of so many batches.
# These govern only noise. Cells in which the sketch sees nothing get the first share of the
# starts, as they may hold a thin part of the shape. The steady state gets the second.
_EMPTY_SHARE, _STEADY_SHARE = 0.05, 1 / 3
_EVEN_SHARE = 0.3  # of the starts are spread evenly, and the rest go where the noise is.
_FAIR_SHARE = 0.4  # of them are shared equally among the zones.
_BLUR = 2.0  # The noise is spread out for this long, over the rate of the last mode.
_PERIODS, _MEMORY = 17, 8.0  # for each wanted time, over so many lives of the slowest mode


class Seeds(NamedTuple):
    """The starts of a sweep, before those outside the shape are left out."""

    x: Array  # (n, d)
    t: Array  # (n,)
    span: Array  # (n,): the first wanted time that each counts for, as an index
    weight: Array  # (n,): one over the density in space and time


class Sweep(NamedTuple):
    """The sums of a sweep."""

    # (2, batches, times, modes): of d, and of random signs in its place, which tell how much one
    # unit of d weighs in an estimate
    sums: Array
    seeds: int = 0
    walks: int = 0
    furthest: float = 0.0  # the largest |d|
    heaviest: float = 0.0  # the largest |d| times the weight of its seed
    squares: float = 0.0  # the sum of the squared weights
    blind: int = 0  # walks that began or ended where the sketch has no element

    @property
    def largest(self) -> float:
        """The d that, at a typical weight, would count as much as the heaviest walk."""
        return self.heaviest / math.sqrt(self.squares / self.walks) if self.walks else 0.0

    def plus(self, other: "Sweep") -> "Sweep":
        """Return the sums of both."""
        return Sweep(
            self.sums + other.sums,
            self.seeds + other.seeds,
            self.walks + other.walks,
            max(self.furthest, other.furthest),
            max(self.heaviest, other.heaviest),
            self.squares + other.squares,
            self.blind + other.blind,
        )


class Correction(NamedTuple):
    """What a sweep adds to the legs. The arrays have the shape (times, outputs)."""

    mean: Array
    stderr: Array
    leverage: Array  # what the estimate would change by if one more walk had d = 1


class Relay:
    """Draws the starts of a sweep, and carries what they find on to the wanted, sorted `times`."""

    def __init__(self, field: Field, capacity: Array, modes: Modes, times: Array) -> None:
        self.rates, self.vectors = modes
        self.times, self.capacity = times, capacity
        space = field.space
        # The noise of d is about proportional to the gradient that its walk meets.
        energy = (capacity * space.volume)[:, None] * field.squared_gradients()
        finite = np.isfinite(field.knots)
        self.knots, self.energy = field.knots[finite], energy.sum(axis=0)[finite]
        by_element = np.sum(energy / (energy.sum(axis=0) + TINY), axis=1)
        noise = self._spread_out(space, by_element)
        density = capacity * _evened(noise, capacity * space.volume)
        # A probe in a poor conductor draws on its own zone, however little heat that holds.
        by_zone = np.bincount(space.zone, density * space.volume)
        fair = by_zone.sum() / np.count_nonzero(by_zone) / by_zone[space.zone]
        self._place_starts(space, density * (1 + _FAIR_SHARE * (fair - 1)))

    def _spread_out(self, space: Space, energy: Array) -> Array:
        """Return for each element the root of the energy that a walk from there meets."""
        at_elements = self.vectors[space.unknowns].mean(axis=1)
        fading = np.exp(-_BLUR * self.rates / max(self.rates[-1], TINY))
        return np.asarray(np.sqrt(np.maximum(at_elements @ (fading * (energy @ at_elements)), 0)))

    def _place_starts(self, space: Space, by_element: Array) -> None:
        """Set the density of the starts in each cell, and the running sum of their chances."""
        cell = np.ravel_multi_index(tuple(space.cell), space.grid.cell_shape)
        density = np.zeros(math.prod(space.grid.cell_shape))
        np.maximum.at(density, cell, by_element)
        volume = reduce(np.multiply.outer, map(np.diff, space.grid.planes)).ravel()
        empty = density == 0
        if empty.any():
            floor = _EMPTY_SHARE * np.sum(density * volume) / volume[empty].sum()
            density[empty] = min(floor, by_element.mean())
        self.density = density / np.sum(density * volume)
        self.chances = np.cumsum(self.density * volume)

    def nothing(self) -> Sweep:
        """Return the sums of no walks."""
        return Sweep(np.zeros((2, BATCHES, len(self.times), len(self.rates))))

    def draw(self, grid: Backdrop, lag: float, n: int, rng: np.random.Generator) -> Seeds:
        """Return n starts, spread over the cells and over the times that count."""
        cell = np.searchsorted(self.chances[:-1], rng.random(n))
        low, sides = grid.box_of(np.array(np.unravel_index(cell, grid.cell_shape)))
        x = (low + sides * rng.random(low.shape)).T
        t, span, density = self._draw_times(lag, n, rng)
        return Seeds(x, t, span, 1 / (density * self.density[cell]))

    def _draw_times(self, lag: float, n: int, rng: np.random.Generator) -> tuple[Array, ...]:
        """Return times, their spans and their density. Each wanted time draws from its own past."""
        ends = self.times - lag / 2
        finite = np.isfinite(ends) & (ends > 0)
        share = finite / max(finite.sum(), 1)
        if np.isinf(ends[-1]):
            share *= 1 - _STEADY_SHARE
            share[-1] = 1 - share.sum()
        edges, chances = self._periods(lag, ends[finite], share[finite])
        chances = np.append(chances, share[-1] if np.isinf(ends[-1]) else 0)
        period = rng.choice(len(chances), n, p=chances / chances.sum())
        t, density = np.full(n, np.inf), chances[period]
        timed = np.flatnonzero(period < len(edges) - 1)
        length = np.diff(edges)[period[timed]]
        t[timed] = edges[period[timed] + 1] - length * rng.random(len(timed))
        density[timed] /= length
        return t, np.searchsorted(ends, t), density

    def _periods(self, lag: float, ends: Array, shares: Array) -> tuple[Array, Array]:
        """Cut the time before the last end into periods; return their edges and their chances."""
        if len(ends) == 0:
            return np.zeros(1), np.zeros(0)
        rate = self.rates[0]
        memory = np.minimum(ends, _MEMORY / max(rate, TINY))
        before = ends[:, None] - memory[:, None] * np.linspace(0, 1, _PERIODS)
        edges = np.r_[0, before.ravel(), self.knots, self.knots + lag]
        edges = np.unique(edges[edges <= ends[-1]])
        # A walk from within a period meets the times of up to one lag before it.
        gathered = np.r_[0, np.cumsum(np.diff(self.knots) * (self.energy[1:] + self.energy[:-1]))]
        late, early = (np.interp(t, self.knots, gathered) for t in (edges[1:], edges[:-1] - lag))
        noise = np.sqrt(np.maximum(late - early, 0) / (np.diff(edges) + lag))
        chances = np.zeros(len(noise))
        for end, share in zip(ends, shares, strict=True):
            past = edges[1:] <= end
            counts = np.diff(edges)[past] * np.exp(-rate * (end - edges[1:][past]))
            weight = counts * _evened(noise[past], counts)
            chances[past] += share * weight / weight.sum()
        return edges, chances

    def gather(
        self,
        space: Space,
        seeds: Seeds,
        element: Array,
        d: Array,
        lag: float,
        rng: np.random.Generator,
    ) -> Sweep:
        """Return the sums of walks from some seeds, which lie in these elements and found `d`."""
        from scipy.sparse import csr_matrix

        amplitude = space.sampler(seeds.x, element) @ self.vectors
        timed = np.flatnonzero(np.isfinite(seeds.t))
        wait = self.times[seeds.span[timed]] - lag / 2 - seeds.t[timed]
        amplitude[timed] *= np.exp(-wait[:, None] * self.rates)
        each = np.arange(len(element))
        place = each % BATCHES * len(self.times) + seeds.span, each
        weight = seeds.weight * self.capacity[element]
        shape = BATCHES * len(self.times), len(each)
        signs = rng.choice([-1.0, 1.0], len(d))
        sums = [csr_matrix((weight * row, place), shape=shape) @ amplitude for row in (d, signs)]
        return Sweep(
            np.reshape(sums, self.nothing().sums.shape),
            walks=len(d),
            furthest=float(np.abs(d).max()),
            heaviest=float(np.abs(d * weight).max()),
            squares=float(dot(weight, weight)),
        )

    def correct(self, sweep: Sweep, lag: float, readout: Array) -> Correction:
        """Return the corrections of outputs, given their (outputs, modes) values on the modes."""
        batches = sweep.sums * (BATCHES / max(sweep.seeds, 1) / lag) * np.exp(-self.rates * lag / 2)
        for k in range(1, np.count_nonzero(np.isfinite(self.times))):
            fading = np.exp(-self.rates * (self.times[k] - self.times[k - 1]))
            batches[:, :, k] += fading * batches[:, :, k - 1]
        if np.isinf(self.times[-1]):
            batches[:, :, -1] /= self.rates
        mean = batches.mean(axis=1)
        deviation = batches - mean[:, None]
        covariance = np.einsum("cbkm,cbkn->ckmn", deviation, deviation) / (BATCHES * (BATCHES - 1))
        stderr, unit = np.sqrt(np.abs(np.sum(readout @ covariance * readout, axis=-1)))
        return Correction(mean[0] @ readout.T, stderr, unit / math.sqrt(max(sweep.walks, 1)))


def _evened(noise: Array, weight: Array) -> Array:
    """Return a density, of weighted mean 1, that follows the noise but is nowhere small."""
    mean = np.sum(noise * weight) / weight.sum()
    return np.asarray(_EVEN_SHARE + (1 - _EVEN_SHARE) * (noise / mean if mean > 0 else 1 + noise))
