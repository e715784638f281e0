"""A block of walkers as a struct of arrays, refilled from a queue as they stop."""

from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array


class Walkers:
    """Named views of a state with one row for each quantity and one column for each walker.

    The rows are the coordinates, then `elapsed`, `walk` (its number), `shell`, `deadline` (the
    next wanted time), `radius` (of the next ball) and, where the problem needs them,
    `weight` and the rows of `total`.
    """

    FIXED_ROWS = 5

    def __init__(self, state: Array, dim: int) -> None:
        self.state, self.dim, self.size = state, dim, state.shape[1]
        self.x = state[:dim]
        self.elapsed, self.walk, self.shell, self.deadline, self.radius = state[
            dim : dim + self.FIXED_ROWS
        ]
        self.weighted = len(state) > dim + self.FIXED_ROWS
        self.weight = state[dim + self.FIXED_ROWS :][:1].reshape(-1)
        self.total = state[dim + self.FIXED_ROWS + 1 :]

    @classmethod
    def blank(cls, dim: int, size: int, totals: int) -> "Walkers":
        """Return walkers of weight 1 with all else zero; with no `totals`, they have no weight."""
        rows = dim + cls.FIXED_ROWS + (totals + 1 if totals else 0)
        walkers = cls(np.zeros((rows, size)), dim)
        walkers.weight[:] = 1
        return walkers

    def take(self, index: Array) -> "Walkers":
        """Return a copy of some walkers."""
        return Walkers(self.state.take(index, axis=1), self.dim)


class Ends(NamedTuple):
    """The walks as they stopped, in the order of their numbers."""

    records: Array  # the state, one column a walk
    steps: Array


def _put(array: Array, slots: Array, columns: Array) -> None:
    """Do `array[:, slots] = columns`. A flat index is faster, and frees the interpreter's lock."""
    rows = np.arange(0, array.size, array.shape[1])[:, None]
    array.reshape(-1)[(rows + slots).ravel()] = columns.ravel()


class Population:
    """Keeps a block full of moving walkers until every walk has been started and has stopped.

    Walk i begins as column `origin[i]` of `template`.
    """

    def __init__(self, template: Walkers, origin: Array, capacity: int) -> None:
        self.template, self.origin, self.round = template, origin, 0
        moves = template.radius > template.shell
        self.queue, self.started = np.arange(len(origin)), 0
        self.records = np.empty((len(template.state), len(origin)))
        self.steps = np.zeros(len(origin), np.int32)
        if not moves.all():
            idle, self.queue = np.flatnonzero(~moves[origin]), np.flatnonzero(moves[origin])
            _put(self.records, idle, self._newcomers(idle))
        self.state = self._admit(capacity)
        self.live = Walkers(self.state, template.dim)

    def _newcomers(self, walks: Array) -> Array:
        state = self.template.state.take(self.origin.take(walks), axis=1)
        state[self.template.dim + 1] = walks
        return state

    def _admit(self, most: int) -> Array:
        walks = self.queue[self.started : self.started + most]
        self.started += len(walks)
        self.steps[walks] = -self.round
        return self._newcomers(walks)

    def replace(self, stopped: Array) -> None:
        """Count a step, log the walkers in the sorted slots `stopped`, and fill these anew."""
        self.round += 1
        if len(stopped) == 0:
            return
        state, leaving = self.state, self.state.take(stopped, axis=1)
        walks = leaving[self.live.dim + 1].astype(np.intp)
        _put(self.records, walks, leaving)
        self.steps[walks] += self.round
        if self.started < len(self.queue):
            new = self._admit(len(stopped))
            _put(state, stopped[: new.shape[1]], new)
            stopped = stopped[new.shape[1] :]
        if len(stopped):
            # With the queue empty, walkers from the far end close the gaps.
            size = self.live.size - len(stopped)
            gaps = np.searchsorted(stopped, size)
            moving = np.ones(len(stopped), bool)
            moving[stopped[gaps:] - size] = False
            _put(state, stopped[:gaps], state.take(size + np.flatnonzero(moving), axis=1))
            self.live = Walkers(state[:, :size], self.live.dim)

    def age(self) -> int:
        """Return the steps taken by the oldest moving walker."""
        return self.round + int(self.steps[int(self.live.walk.min())])
