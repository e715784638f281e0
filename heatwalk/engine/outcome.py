"""From stopped walkers to what they say: where they ended, and the value that they bring."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from heatwalk.engine.landing import Landings
from heatwalk.engine.loop import advance
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Walkers
from heatwalk.engine.reach import fixed_wall
from heatwalk.engine.readings import initial_of, now, until
from heatwalk.engine.vetting import false_wall
from heatwalk.geometry.contract import Closest
from heatwalk.physics.equation import NEEDS_FAR
from heatwalk.support.arrays import Array, norm, pick

_SHELL_SLACK = 1e-9  # Round-off must not put a walk that stopped in the shell outside it.
# Of so many walks that a wall stopped, a few may be this many shells, and this share of the size,
# from any true wall. If more are, the distance vanishes where there is none.
_CHECKED, _FEW, _FAR_SHELLS, _FAR_SHARE = 1000, 0.002, 300, 1e-3
# Speed only: the walks, their values and their coordinates that a batch holds at most.
_LEAST_WALKS, _MOST_WALKS, _MOST_VALUES, _MOST_COORDINATES = 16, 60_000, 200_000, 400_000


class Outcome:
    """A batch of walks.

    Attributes
    ----------
    origin, steps : ndarray, shape (n,)
        Each walk's start, and its number of steps.
    at_wall, at_time_zero : ndarray
        The indices of the walks that a fixed wall stopped, and of those whose time ran out
        without a landing. All others are retired.
    """

    def __init__(
        self,
        motion: Motion,
        origin: Array,
        ends: Walkers,
        steps: Array,
        landings: Landings | None,
    ) -> None:
        self.motion, self.equation = motion, motion.equation
        self.origin, self.ends, self.steps, self.landings = origin, ends, steps, landings
        self.at_wall = self._stopped_by_wall()
        out_of_time = ends.in_service
        out_of_time[self.at_wall] = False
        self.at_time_zero = np.flatnonzero(out_of_time)

    def _stopped_by_wall(self) -> Array:
        ends, boundary = self.ends, self.equation.boundary
        # Under a rule that lands, only a wall halts a walker that has time left.
        in_doubt = (ends.deadline == 0) | (not self.motion.stepper.lands)
        by_wall = ends.in_service
        if in_doubt.any():
            depth = self.equation.depth_at(now(self.equation, ends), ends.x.T)
            by_wall &= ~in_doubt | (depth <= ends.shell * (1 + _SHELL_SLACK))
        index = np.flatnonzero(by_wall)
        if len(index) and not self.equation.mover:  # A moving wall may jump over a walker.
            self._check_wall(index[:: len(index) // _CHECKED + 1])
        if boundary.bounces and in_doubt.any():  # At t = 0 the wall nearby may be of any kind.
            index = index[boundary.fixed[self._read_at(index).face]]
        return index

    def _read_at(self, index: Array) -> Closest:
        stop = pick(self.ends.x.T, index)
        t = until(self.equation, self.ends, 0.0, index)
        closest = fixed_wall(self.equation, t, stop, self.ends.shell[index])
        return closest if self.motion.stepper.projects else closest._replace(point=stop)

    @cached_property
    def hits(self) -> Closest:
        """Where the walks `at_wall` read their data, and on which face."""
        return self._read_at(self.at_wall)

    def _check_wall(self, index: Array) -> None:
        stop = pick(self.ends.x.T, index)
        slack = _FAR_SHELLS * self.ends.shell[index] + _FAR_SHARE * self.equation.geometry.diagonal
        far = norm(stop - self._read_at(index).point) > slack
        if np.count_nonzero(far) > _FEW * len(index):
            raise false_wall(stop[far][0])

    def values(self) -> Array:
        """Return the paper's Z, of shape (times, n)."""
        ends = self.ends
        values = self._wall_values()
        values[:, self.at_time_zero] = self.equation.initial_at(pick(ends.x.T, self.at_time_zero))
        if self.motion.horizon and ends.has_escaped.any():
            if self.equation.far is None and not self.equation.decay:
                raise ValueError(NEEDS_FAR)
            values[:, ends.has_escaped] = self.equation.far or 0.0
        if self.motion.guide and len(self.at_wall):
            # The way on to the wall is no move of mean zero. Taking away what the guess foretells
            # of it removes the shell's bias, as far as the guess is right.
            stopped = ends.take(self.at_wall)
            guess = self.motion.guide.around(stopped, stopped.zone)
            values[0, self.at_wall] -= (
                guess.moved(self.hits.point.T - stopped.x).value - guess.value
            )
        values = _with_gains(ends, values)
        if len(values) < self.motion.columns:
            values = np.repeat(values, self.motion.columns, axis=0)
        if self.landings:
            walkers, column, place = self.landings
            landed = _with_gains(walkers, initial_of(self.equation, walkers))
            values.reshape(-1)[column * ends.size + place] = landed.ravel()
        return values

    def _wall_values(self) -> Array:
        """Return what the walks `at_wall` read, as (1, n) or (times, n). Others get any number."""
        ends, times, boundary = self.ends, self.motion.times, self.equation.boundary
        only = boundary.conditions[0].temperature if len(boundary.conditions) == 1 else None
        if only and only.constant is not None:
            return np.full((1, ends.size), only.constant)
        if len(self.at_wall) == 0:
            return np.zeros((1, ends.size))
        wanted = ends.deadline[None, self.at_wall] if times is None else times[:, None]
        if not boundary.is_timed("temperature"):
            wanted = wanted[-1:]
        left = wanted - ends.elapsed[self.at_wall]
        # Earlier times have landings, but data may be undefined below zero.
        np.copyto(left[:-1], left[-1], where=left[:-1] < 0)
        np.maximum(left[-1], 0, out=left[-1])
        slot = np.zeros(ends.size, np.intp)
        slot[self.at_wall] = np.arange(len(self.at_wall))
        return boundary.temperature(left, self.hits.point, self.hits.face).take(slot, axis=1)

    def faces(self) -> Array:
        """Return the face that absorbed each walk, or −1; for walks that have one wanted time."""
        face, is_absorbing = np.full(self.ends.size, -1), self.ends.layout.absorbing
        if is_absorbing:
            face[:] = self.ends.absorber
        if is_absorbing and self.landings:
            face[self.landings.place] = self.landings.walkers.absorber
        face[self.at_wall] = self.hits.face
        return face

    def stops(self) -> tuple[Array, Array]:
        """Return for each time where each walk stopped, (d, times, n), and after how long."""
        x = self.ends.x.copy()
        for row, values in zip(x, self.hits.point.T, strict=True):
            row[self.at_wall] = values
        x = np.repeat(x[:, None], self.motion.columns, axis=1)
        elapsed = np.repeat(self.ends.elapsed[None], self.motion.columns, axis=0)
        elapsed[:, self.at_time_zero] = self.ends.deadline[self.at_time_zero]
        if self.landings:
            walkers, column, place = self.landings
            entry = column * self.ends.size + place
            for row, values in zip([*x, elapsed], [*walkers.x, walkers.elapsed], strict=True):
                row.reshape(-1)[entry] = values
        return x, elapsed


def _with_gains(walkers: Walkers, read: Array) -> Array:
    """Return the values of stopped walkers that read these temperatures."""
    if not walkers.weighted:
        return read
    found = read * walkers.weight + walkers.total
    return np.asarray(walkers.defects + walkers.counts * found if walkers.layout.guided else found)


def walk_from(
    motion: Motion,
    template: Walkers,
    counts: Array,
    pulse: Callable[[], None],
    trail: list[Walkers] | None = None,
    *,
    any_order: bool = False,
    cuts: Sequence[int] = (),
) -> Iterator[Outcome]:
    """Walk `counts[i]` times from column i of `template`; yield the walks in batches.

    They come in the order in which they began. With `any_order` short walks may come first, which
    saves sorting them, but then only all of them together are a fair sample. A new batch begins
    at each of the columns `cuts`.
    """
    origin = np.repeat(np.arange(len(counts)), counts) if len(counts) > 1 else np.zeros(counts, int)
    ends, steps, passages = advance(motion, template, origin, pulse, trail)
    as_stopped = any_order and len(counts) == 1
    in_turn = np.arange(len(origin))
    column_of_walk = np.empty_like(in_turn)
    column_of_walk[ends.walk] = in_turn
    size = min(_MOST_WALKS, _MOST_VALUES // motion.columns, _MOST_COORDINATES // ends.dim)
    evenly = np.arange(0, len(origin), max(_LEAST_WALKS, size))
    edges = np.unique(np.r_[evenly, np.searchsorted(origin, cuts), len(origin)])
    blocks = passages.by_block(column_of_walk if as_stopped else in_turn, edges)
    for ends_of_part, landings in zip(pairwise(edges), blocks, strict=True):
        part = slice(*ends_of_part)
        if as_stopped:
            walkers, taken = ends.like(ends.state[:, part]), steps[part]
        else:
            walkers, taken = ends.take(column_of_walk[part]), steps[column_of_walk[part]]
        yield Outcome(motion, origin[part], walkers, taken, landings)
        pulse()
