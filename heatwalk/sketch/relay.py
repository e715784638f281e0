"""The relay: many short walks from everywhere, in place of a few long ones from the probe.

Let d(s, y) be what a guided walk from y at the time s finds within one *lag* T, reading the sketch
where it then stands, less the sketch at its start. With P the equation's own propagator,

    u(t, x) = [a guided walk from x that lasts from T/2 to 3T/2] + ∫ P(τ) d(t − τ) dτ / T,

with τ from T/2 to t. The first term is the *leg*. The walks that sample d are the *sweep*. P is
smooth after T/2, and is taken from the sketch's slowest modes. Where there is a heat `Balance`, the
twins of the sweep's walks are carried on beside the modes, as a control variate.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from heatwalk.sketch.balance import Balance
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
_LEFT_BY_TWINS = 0.15  # of the noise in the slowest mode, about

# After the modes, a sweep has two more sums: of the twins less what they should find, and of the
# error of that. Both fade as the slowest mode does.
_TWINS, _DOUBT = -2, -1
_MODES = slice(_TWINS)


class Seeds(NamedTuple):
    """The starts of a sweep, before those outside the shape are left out."""

    x: Array  # (n, d)
    t: Array  # (n,)
    span: Array  # (n,): the first wanted time that each counts for, as an index
    volume: Array  # (n,): what each stands for; one over the density in space
    duration: Array  # (n,): and one over that in time
    batch: Array  # (n,)

    def take(self, index: Array) -> "Seeds":
        """Return some of the seeds."""
        return Seeds(*(column.T.take(index, axis=-1).T for column in self))


class Sweep(NamedTuple):
    """The sums of a sweep."""

    # (2, batches, times, modes + 2): of d, and of random signs in its place, which tell how much
    # one unit of d weighs in an estimate
    sums: Array
    seeds: int = 0
    walks: int = 0
    furthest: float = 0.0  # the largest |d|
    heaviest: float = 0.0  # the largest |d| times the weight of its seed
    mismatch: float = 0.0  # and the largest |d − twin| times that
    squares: float = 0.0  # the sum of the squared weights
    blind: int = 0  # walks that began or ended where the sketch has no element

    @property
    def typical_weight(self) -> float:
        """The root of the mean square of the weights."""
        return math.sqrt(self.squares / self.walks) if self.walks else math.inf

    def plus(self, other: "Sweep") -> "Sweep":
        """Return the sums of both."""
        return Sweep(
            self.sums + other.sums,
            self.seeds + other.seeds,
            self.walks + other.walks,
            max(self.furthest, other.furthest),
            max(self.heaviest, other.heaviest),
            max(self.mismatch, other.mismatch),
            self.squares + other.squares,
            self.blind + other.blind,
        )


class Correction(NamedTuple):
    """What a sweep adds to the legs. The arrays have the shape (times, outputs)."""

    mean: Array
    stderr: Array
    leverage: Array  # what the estimate would change by if one more walk, and its twin, had d = 1
    twin_leverage: Array  # and if only the twin had


class Relay:
    """Draws the starts of a sweep, and carries what they find on to the wanted, sorted `times`."""

    def __init__(
        self, field: Field, capacity: Array, modes: Modes, times: Array, balance: Balance | None
    ) -> None:
        self.rates, self.vectors = modes
        self.times, self.capacity, self.balance = times, capacity, balance
        self._fading = np.r_[self.rates, self.rates[0], self.rates[0]]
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
        return Sweep(np.zeros((2, BATCHES, len(self.times), len(self._fading))))

    def draw(self, grid: Backdrop, lag: float, n: int, rng: np.random.Generator) -> Seeds:
        """Return n starts, spread over the cells and over the times that count."""
        cell = np.searchsorted(self.chances[:-1], rng.random(n))
        low, sides = grid.box_of(np.array(np.unravel_index(cell, grid.cell_shape)))
        x = (low + sides * rng.random(low.shape)).T
        t, span, density = self._draw_times(lag, n, rng)
        return Seeds(x, t, span, 1 / self.density[cell], 1 / density, np.arange(n) % BATCHES)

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
        memory = np.minimum(ends, _MEMORY / max(self.rates[0], TINY))
        back = np.geomspace(np.minimum(memory, lag / 2), memory, _PERIODS)
        before = ends - np.vstack([back, memory * np.linspace(0, 1, _PERIODS)[:, None]])
        edges = np.r_[0, np.maximum(before.ravel(), 0), self.knots, self.knots + lag]
        edges = np.unique(edges[edges <= ends[-1]])
        # A walk from within a period meets the times of up to one lag before it.
        gathered = np.r_[0, np.cumsum(np.diff(self.knots) * (self.energy[1:] + self.energy[:-1]))]
        late, early = (np.interp(t, self.knots, gathered) for t in (edges[1:], edges[:-1] - lag))
        noise = np.sqrt(np.maximum(late - early, 0) / (np.diff(edges) + lag))
        chances = np.zeros(len(noise))
        for end, share in zip(ends, shares, strict=True):
            past = edges[1:] <= end
            counts = np.diff(edges)[past] * self._left(end + lag / 2 - edges[1:][past])
            weight = counts * _evened(noise[past], counts)
            chances[past] += share * weight / weight.sum()
        return edges, chances

    def _left(self, wait: Array) -> Array:
        """Return how much noise is left after some times, in proportion."""
        squares = np.exp(-2 * wait[:, None] * self.rates)
        squares[:, 0] *= _LEFT_BY_TWINS**2 if self.balance else 1
        return np.asarray(np.sqrt(squares.sum(axis=1)) + TINY)

    def _carry(self, seeds: Seeds, amplitude: Array, weight: Array, lag: float) -> Array:
        """Return (batches, times, modes + 2) sums of weighted amplitudes, as the spans end."""
        from scipy.sparse import csr_matrix

        timed = np.isfinite(seeds.t)
        wait = np.zeros(len(timed))
        wait[timed] = self.times[seeds.span[timed]] - lag / 2 - seeds.t[timed]
        place = seeds.batch * len(self.times) + seeds.span, np.arange(len(timed))
        shape = BATCHES * len(self.times), len(timed)
        faded = amplitude * np.exp(-wait[:, None] * self._fading)
        sums = csr_matrix((weight, place), shape=shape) @ faded
        return np.reshape(sums, (BATCHES, len(self.times), -1))

    def expect(self, drawn: Seeds, lag: float, rng: np.random.Generator) -> Sweep:
        """Return the part of the sums that takes no walk, for all seeds that were drawn."""
        sweep = self.nothing()._replace(seeds=len(drawn.t))
        if self.balance:
            amplitude = np.zeros((len(drawn.t), len(self._fading)))
            heat, error = self.balance.expected(drawn.t, lag, rng)
            amplitude[:, _TWINS], amplitude[:, _DOUBT] = -heat, error
            sweep.sums[0] = self._carry(drawn, amplitude, drawn.duration, lag)
        return sweep

    def gather(
        self,
        space: Space,
        seeds: Seeds,
        element: Array,
        found: tuple[Array, Array],
        lag: float,
        rng: np.random.Generator,
    ) -> Sweep:
        """Return the sums of walks from seeds in these elements, that `found` d and twins."""
        d, twin = found if self.balance else (found[0], found[0])
        weight = seeds.volume * seeds.duration * self.capacity[element]
        unit = np.zeros((len(d), len(self._fading)))
        unit[:, _MODES], unit[:, _TWINS] = space.sampler(seeds.x, element) @ self.vectors, 1
        amplitude = unit * d[:, None]
        amplitude[:, _TWINS] = twin
        signed = weight * rng.choice([-1.0, 1.0], len(d))
        sums = self._carry(seeds, amplitude, weight, lag), self._carry(seeds, unit, signed, lag)
        return Sweep(
            np.array(sums),
            walks=len(d),
            furthest=float(np.abs(d).max()),
            heaviest=float(np.abs(d * weight).max()),
            mismatch=float(np.abs((d - twin) * weight).max()),
            squares=float(dot(weight, weight)),
        )

    def correct(self, sweep: Sweep, lag: float, readout: Array) -> Correction:
        """Return the corrections of outputs, given their (outputs, modes) values on the modes."""
        batches = self._at_wanted_times(sweep, lag)
        mean = batches[0].mean(axis=0)
        deviation = batches - batches.mean(axis=1, keepdims=True)
        covariance = np.einsum("cbkm,cbkn->ckmn", deviation, deviation) / (BATCHES * (BATCHES - 1))
        covariance[0, :, _TWINS, _TWINS] += mean[:, _DOUBT] ** 2
        mix = np.zeros((len(self.times), len(readout), len(self._fading)))
        mix[..., _MODES] = readout
        if self.balance:  # Each output takes away the multiple of the twins that leaves the least.
            with_twins = covariance[0, :, _TWINS]
            mix[..., _TWINS] = -(with_twins[:, _MODES] @ readout.T)
            mix[..., _TWINS] /= with_twins[:, [_TWINS]] + TINY
        stderr, unit = np.sqrt(np.abs(np.sum(mix @ covariance * mix, axis=-1)))
        twin_unit = np.abs(mix[..., _TWINS]) * np.sqrt(covariance[1, :, _TWINS, [_TWINS]]).T
        root = math.sqrt(max(sweep.walks, 1))
        return Correction(np.einsum("kom,km->ko", mix, mean), stderr, unit / root, twin_unit / root)

    def _at_wanted_times(self, sweep: Sweep, lag: float) -> Array:
        """Return what each batch says of the amplitudes, in the shape of a sweep's sums."""
        rates = self._fading
        batches: Array = (
            sweep.sums * (BATCHES / max(sweep.seeds, 1) / lag) * np.exp(-rates * lag / 2)
        )
        for k in range(1, np.count_nonzero(np.isfinite(self.times))):
            fading = np.exp(-rates * (self.times[k] - self.times[k - 1]))
            batches[:, :, k] += fading * batches[:, :, k - 1]
        if np.isinf(self.times[-1]):
            batches[:, :, -1] /= rates
        return batches


def _evened(noise: Array, weight: Array) -> Array:
    """Return a density, of weighted mean 1, that follows the noise but is nowhere small."""
    mean = np.sum(noise * weight) / weight.sum()
    return np.asarray(_EVEN_SHARE + (1 - _EVEN_SHARE) * (noise / mean if mean > 0 else 1 + noise))
