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
from heatwalk.sketch.past import Past, evened
from heatwalk.sketch.space import Space
from heatwalk.support.arrays import TINY, Array, dot

BATCHES = 64  # The sweep's error is the spread of so many batches.
# These govern only noise. Cells in which the sketch sees nothing get this share of the
# starts, as they may hold a thin part of the shape.
_EMPTY_SHARE = 0.05
_FAIR_SHARE = 0.4  # of the starts are shared equally among the zones.
_BLUR = 2.0  # The noise is spread out for this long, over the rate of the last mode.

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
    seeds: Array  # (times,): how many were drawn in each span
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
    furthest: Array  # the most that one batch has added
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
        self.past = Past(times, self.rates, field.knots, energy.sum(axis=0), bool(balance))
        by_element = np.sum(energy / (energy.sum(axis=0) + TINY), axis=1)
        noise = self._spread_out(space, by_element)
        density = capacity * evened(noise, capacity * space.volume)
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
        return Sweep(
            np.zeros((2, BATCHES, len(self.times), len(self._fading))),
            np.zeros(len(self.times), np.int64),
        )

    def draw(self, grid: Backdrop, lag: float, counts: Array, rng: np.random.Generator) -> Seeds:
        """Return so many starts for each span, spread over the cells and over its times."""
        span = np.repeat(np.arange(len(counts)), counts)
        cell = np.searchsorted(self.chances[:-1], rng.random(len(span)))
        low, sides = grid.box_of(np.array(np.unravel_index(cell, grid.cell_shape)))
        x = (low + sides * rng.random(low.shape)).T
        t, duration = self.past.draw(lag, span, rng)
        batch = (np.arange(len(span)) + rng.integers(BATCHES)) % BATCHES
        return Seeds(x, t, span, 1 / self.density[cell], duration, batch)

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
        sweep = self.nothing()._replace(seeds=np.bincount(drawn.span, minlength=len(self.times)))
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
            self.nothing().seeds,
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
        furthest = [np.abs(each @ deviation[0, :, k].T).max(axis=1) for k, each in enumerate(mix)]
        return Correction(
            np.einsum("kom,km->ko", mix, mean),
            stderr,
            np.array(furthest) / BATCHES,
            unit / root,
            twin_unit / root,
        )

    def _at_wanted_times(self, sweep: Sweep, lag: float) -> Array:
        """Return what each batch says of the amplitudes, in the shape of a sweep's sums."""
        rates = self._fading
        per_batch = np.maximum(sweep.seeds, 1)[:, None] / BATCHES
        batches: Array = sweep.sums / per_batch * np.exp(-rates * lag / 2) / lag
        for k in range(1, np.count_nonzero(np.isfinite(self.times))):
            fading = np.exp(-rates * (self.times[k] - self.times[k - 1]))
            batches[:, :, k] += fading * batches[:, :, k - 1]
        if np.isinf(self.times[-1]):
            batches[:, :, -1] /= rates
        return batches
