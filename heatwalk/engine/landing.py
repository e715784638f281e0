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


class Crossings:
    """The steps within which wanted times fell."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        self.notes: list[tuple[Array, Array, Array]] = []

    def note(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Keep the walkers about to pass a wanted time, and doom those that pass the last."""
        index = np.flatnonzero(walkers.elapsed + duration >= walkers.deadline)
        if len(index) == 0:
            return
        state, times, duration = walkers.state, self.motion.times, duration.take(index)
        kept = state.take(index, axis=1) if state.flags.c_contiguous else state[:, index]
        done, passed = index, np.ones(len(index), np.intp)
        if times is not None:
            passed = np.searchsorted(times, kept[walkers.dim] + duration, "right")
            walkers.deadline[index] = times.take(passed, mode="clip")
            done = index[passed == len(times)]
        walkers.shell[done] = np.inf
        self.notes.append(
            (kept, bearing(self.motion.rng, jump.take(index, axis=1), duration), passed)
        )

    def by_block(self, size: int, blocks: int) -> Iterator[Landings | None]:
        """Yield the landings of the walks 0 to size, size to 2·size, and so on."""
        if not self.notes:
            yield from [None] * blocks
            return
        state, path, passed = (np.concatenate(a, axis=-1) for a in zip(*self.notes, strict=True))
        self.notes.clear()
        steps = Walkers(np.ascontiguousarray(state), len(path))
        block = (steps.walk / size).astype(np.min_scalar_type(blocks))
        order = np.argsort(block, kind="stable")
        for index in np.split(order, np.cumsum(np.bincount(block, minlength=blocks))[:-1]):
            yield self._land(steps, path, passed, index) if len(index) else None

    def _land(self, steps: Walkers, path: Array, passed: Array, index: Array) -> Landings:
        motion, column = self.motion, np.zeros(len(index), np.intp)
        if motion.times is not None:
            first = np.searchsorted(motion.times, steps.deadline.take(index))
            column = ranges(first, length := passed.take(index) - first)
            index = np.repeat(index, length)
        rows = len(steps.state) - max(len(steps.total) - 1, 0)
        walkers = Walkers(steps.state[:rows].take(index, axis=1), steps.dim)
        if len(steps.total) > 1:
            walkers.total[0] = steps.total[column, index]
        if motion.times is not None:
            motion.times.take(column, out=walkers.deadline)
        path, duration = path.take(index, axis=1), np.maximum(walkers.deadline - walkers.elapsed, 0)
        motion.move(walkers, path * np.sqrt(duration), duration, path)
        if motion.mirror:
            # The wall was crossed on the way, so its data is read halfway.
            walkers.elapsed -= duration / 2
            motion.mirror.fold(walkers, motion.time_left)
        walkers.elapsed[:] = walkers.deadline
        return Landings(walkers, column)
