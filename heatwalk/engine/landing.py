"""Exact landing: where a walker is when a wanted time falls within its step.

Within a heat ball, a walker that has not left by the time s is at X + √(2κs)·Z, with the same Z
that drives the step. So steps need not heed the clock, and one walk serves every time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatwalk.engine.law import bearing
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Walkers
from heatwalk.support.arrays import Array, ranges


class Landings(NamedTuple):
    """Walkers at wanted times, each with the one total that is its own."""

    walkers: Walkers
    column: Array  # which of the times
    place: Array  # which walk of the batch


class _Note(NamedTuple):
    """Some steps within which wanted times fell. The last axis of each array runs over steps."""

    walkers: Walkers  # before the step
    path: Array  # (d, n): the step's `bearing`
    first: Array  # the first of the times that it passes
    passed: Array  # and how many it passes
    totals: Array  # for each of those times, end to end; empty if one total serves all


class Passages:
    """The steps within which wanted times fell."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        self.notes: list[_Note] = []

    def note(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Keep the walkers about to pass a wanted time, and retire those that pass the last."""
        index = (walkers.elapsed + duration >= walkers.deadline).nonzero()[0]
        if len(index) == 0:
            return
        before, duration = walkers.take_with_one_total(index), duration.take(index)
        first, count = self._pass_times(walkers, index, before.elapsed + duration)
        totals = np.empty(0)
        if len(walkers.total) > 1:
            totals = walkers.total[ranges(first, count), np.repeat(index, count)]
        path = bearing(self.motion.rng, jump.take(index, axis=1), duration)
        self.notes.append(_Note(before, path.astype(np.float32), first, count, totals))

    def _pass_times(self, walkers: Walkers, index: Array, age: Array) -> tuple[Array, Array]:
        """Move on the deadlines of some walkers; return the first time passed, and how many."""
        times = self.motion.times
        if times is None:
            walkers.retire(index)
            return np.zeros_like(index), np.ones_like(index)
        first = np.searchsorted(times, walkers.deadline.take(index))
        following = np.searchsorted(times, age, "right")
        walkers.deadline[index] = times.take(following, mode="clip")
        walkers.retire(index[following == len(times)])
        return first, following - first

    def by_block(self, place: Array, edges: Array) -> Iterator[Landings | None]:
        """Yield the landings of the walks whose `place` is from each of the `edges` to the next."""
        blocks = len(edges) - 1
        if not self.notes:
            yield from [None] * blocks
            return
        walkers, *arrays = zip(*self.notes, strict=True)
        steps = _Note(Walkers.join(walkers), *(np.concatenate(a, axis=-1) for a in arrays))
        del walkers, arrays
        self.notes.clear()
        first_total = np.cumsum(steps.passed) - steps.passed
        place = place.take(steps.walkers.walk)
        # Small integers sort in linear time.
        numbers = np.arange(blocks, dtype=np.min_scalar_type(blocks))
        block = np.repeat(numbers, np.diff(edges)).take(place)
        order = np.argsort(block, kind="stable")
        ends = np.cumsum(np.bincount(block, minlength=blocks))[:-1]
        for edge, index in zip(edges, np.split(order, ends), strict=False):
            if len(index) == 0:
                yield None
                continue
            count = steps.passed[index]
            each = np.repeat(index, count)
            landed, column = steps.walkers.take(each), ranges(steps.first[index], count)
            if len(steps.totals):
                landed.total[0] = steps.totals[ranges(first_total[index], count)]
            self._land(landed, steps.path.take(each, axis=1), column)
            yield Landings(landed, column, place.take(each) - edge)

    def _land(self, walkers: Walkers, path: Array, column: Array) -> None:
        motion = self.motion
        if motion.times is not None:
            motion.times.take(column, out=walkers.deadline)
        duration = np.maximum(walkers.deadline - walkers.elapsed, 0)
        motion.land(walkers, path, duration)
        is_free = walkers.absorber < 0 if walkers.layout.absorbing else True
        np.copyto(walkers.elapsed, walkers.deadline, where=is_free)
