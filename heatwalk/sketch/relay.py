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

from heatwalk.sketch.grid import Backdrop
from heatwalk.sketch.modes import Modes
from heatwalk.sketch.space import Space
from heatwalk.support.arrays import Array

BATCHES = 64  # The sweep's error is the spread of so many batches.
# These govern only noise. Cells in which the sketch sees nothing get the first share of the
# starts, as they may hold a thin part of the shape. The steady state gets the second.
_EMPTY_SHARE, _STEADY_SHARE = 0.05, 1 / 3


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
    blind: int = 0  # walks that began or ended where the sketch has no element

    def plus(self, other: "Sweep") -> "Sweep":
        """Return the sums of both."""
        return Sweep(
            self.sums + other.sums,
            self.seeds + other.seeds,
            self.walks + other.walks,
            max(self.furthest, other.furthest),
            self.blind + other.blind,
        )


class Correction(NamedTuple):
    """What a sweep adds to the legs. The arrays have the shape (times, outputs)."""

    mean: Array
    stderr: Array
    leverage: Array  # what the estimate would change by if one more walk had d = 1


class Relay:
    """Draws the starts of a sweep, and carries what they find on to the wanted, sorted `times`."""

    def __init__(self, space: Space, capacity: Array, modes: Modes, times: Array) -> None:
        self.rates, self.vectors = modes
        self.times, self.capacity = times, capacity
        # Starts are as dense as the heat capacity, which is what d is weighed by.
        cell = np.ravel_multi_index(tuple(space.cell), space.grid.cell_shape)
        density = np.zeros(math.prod(space.grid.cell_shape))
        np.maximum.at(density, cell, capacity)
        volume = reduce(np.multiply.outer, map(np.diff, space.grid.planes)).ravel()
        empty = density == 0
        if empty.any():
            floor = _EMPTY_SHARE * np.sum(density * volume) / volume[empty].sum()
            density[empty] = min(floor, capacity.max())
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
        t = ends[rng.choice(len(ends), n, p=share)]
        span, density = np.full(n, len(ends) - 1), np.full(n, share[-1])
        timed = np.flatnonzero(np.isfinite(t))
        if len(timed) == 0:
            return t, span, density
        # The past counts for less as the slowest mode fades.
        rate = max(self.rates[0], np.finfo(float).eps / ends[finite].max())
        t[timed] += np.log1p(rng.random(len(timed)) * np.expm1(-rate * t[timed])) / rate
        span[timed] = np.searchsorted(ends, t[timed])
        at_end = np.zeros(len(ends) + 1)
        for k in np.flatnonzero(finite)[::-1]:
            at_end[k] = share[k] * rate / -np.expm1(-rate * ends[k])
            if at_end[k + 1]:
                at_end[k] += at_end[k + 1] * np.exp(-rate * (ends[k + 1] - ends[k]))
        density[timed] = at_end[span[timed]] * np.exp(-rate * (ends[span[timed]] - t[timed]))
        return t, span, density

    def gather(self, space: Space, seeds: Seeds, element: Array, d: Array, lag: float) -> Array:
        """Return the `sums` of walks from some seeds; `d` is (2, n), with the random signs."""
        from scipy.sparse import csr_matrix

        amplitude = space.sampler(seeds.x, element) @ self.vectors
        timed = np.flatnonzero(np.isfinite(seeds.t))
        wait = self.times[seeds.span[timed]] - lag / 2 - seeds.t[timed]
        amplitude[timed] *= np.exp(-wait[:, None] * self.rates)
        each = np.arange(len(element))
        place = each % BATCHES * len(self.times) + seeds.span, each
        weight = seeds.weight * self.capacity[element]
        shape = BATCHES * len(self.times), len(each)
        sums = [csr_matrix((weight * row, place), shape=shape) @ amplitude for row in d]
        return np.reshape(sums, self.nothing().sums.shape)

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
