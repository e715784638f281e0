"""Exact landing: where a walker is when a wanted time falls within its step.

Within a heat ball, a walker that has not left by the time s is at X + √(2κs)·Z, with the same Z
that drives the step. So steps need not heed the clock, and one walk serves every time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, ranges
from heatwalk.engine.law import bearing
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Walkers


class Landings(NamedTuple):
    """Walkers at wanted times, each with the one total that is its own."""

    walkers: Walkers
    column: Array  # which of the times
    place: Array  # which walk of the batch


class Crossings:
    """The steps within which wanted times fell."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        self.notes: list[tuple[Array, ...]] = []

    def note(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Keep the walkers about to pass a wanted time, and doom those that pass the last."""
        index = (walkers.elapsed + duration >= walkers.deadline).nonzero()[0]
        if len(index) == 0:
            return
        times, duration = self.motion.times, duration.take(index)
        state = walkers.state[: len(walkers.state) - max(len(walkers.total) - 1, 0)]
        # `take` would first copy a state that has shrunk, as it is not contiguous.
        kept = state.take(index, axis=1) if state.flags.c_contiguous else state[:, index]
        first, passed, totals = np.zeros_like(index), np.ones_like(index), np.empty(0)
        if times is None:
            walkers.shell[index] = np.inf
        else:
            first = np.searchsorted(times, walkers.deadline.take(index))
            passed = np.searchsorted(times, kept[walkers.dim] + duration, "right")
            walkers.deadline[index] = times.take(passed, mode="clip")
            walkers.shell[index[passed == len(times)]] = np.inf
        length = passed - first
        if len(walkers.total) > 1:  # Each time has its own, and only those passed are kept.
            totals = walkers.total[ranges(first, length), np.repeat(index, length)]
        path = bearing(self.motion.rng, jump.take(index, axis=1), duration)
        self.notes.append((kept, path.astype(np.float32), first, length, totals))

    def by_block(self, place: Array, size: int) -> Iterator[Landings | None]:
        """Yield the landings of the walks whose `place` is 0 to size, size to 2·size, and so on."""
        blocks = -(-len(place) // size)
        if not self.notes:
            yield from [None] * blocks
            return
        columns = zip(*self.notes, strict=True)
        state, path, first, length, totals = (np.concatenate(a, axis=-1) for a in columns)
        self.notes.clear()
        steps = Walkers(np.ascontiguousarray(state), len(path), self.motion.bouncer is not None)
        offset = np.cumsum(length) - length
        place = place.take(steps.walk)
        block = (place // size).astype(np.min_scalar_type(blocks))
        order = np.argsort(block, kind="stable")
        edges = np.cumsum(np.bincount(block, minlength=blocks))[:-1]
        for number, index in enumerate(np.split(order, edges)):
            each = np.repeat(index, length[index])
            walkers, column = steps.take(each), ranges(first[index], length[index])
            if len(totals):
                walkers.total[0] = totals[ranges(offset[index], length[index])]
            if len(index):
                self._land(walkers, path.take(each, axis=1), column)
            yield (
                Landings(walkers, column, place.take(each) - number * size) if len(index) else None
            )

    def _land(self, walkers: Walkers, path: Array, column: Array) -> None:
        motion = self.motion
        if motion.times is not None:
            motion.times.take(column, out=walkers.deadline)
        duration = np.maximum(walkers.deadline - walkers.elapsed, 0)
        motion.land(walkers, path, duration)
        walkers.elapsed[:] = walkers.deadline
