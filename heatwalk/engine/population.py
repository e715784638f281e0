"""A block of walkers as a struct of arrays, refilled from a queue as they stop."""

from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array


class Walkers:
    """Named views of a state with one row for each quantity and one column for each walker.

    The rows are the coordinates, then `elapsed`, `walk` (its number), `depth` (distance to the
    wall), `shell`, `deadline` (the next wanted time), `radius` (of the next ball) and, where the
    problem needs them, `weight` and the rows of `total`.
    """

    FIXED_ROWS = 6

    def __init__(self, state: Array, dim: int) -> None:
        self.state, self.dim, self.size = state, dim, state.shape[1]
        self.x = state[:dim]
        self.elapsed, self.walk, self.depth, self.shell, self.deadline, self.radius = state[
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
    """The walkers as they stopped, in that order; `place[i]` is the column of walk i."""

    walkers: Walkers
    steps: Array
    place: Array


class Population:
    """Keeps a block full of moving walkers until every walk has been started and has stopped.

    Walk i begins as column `origin[i]` of `template`.
    """

    def __init__(self, template: Walkers, origin: Array, capacity: int) -> None:
        self.template, self.origin, self.round = template, origin, 0
        moves = template.radius > template.shell
        self.queue = np.arange(len(origin))
        # The state is copied out in the order of stopping, which writes memory in sequence.
        self.log = np.empty((len(template.state), len(origin)))
        self.born, self.died = np.zeros((2, len(origin)), np.int32)
        self.started = self.stopped = 0
        if not moves.all():
            idle, self.queue = np.flatnonzero(~moves[origin]), np.flatnonzero(moves[origin])
            self.log[:, : len(idle)], self.stopped = self._newcomers(idle), len(idle)
        self.live = Walkers(self._admit(capacity), template.dim)

    def _newcomers(self, walks: Array) -> Array:
        state = self.template.state.take(self.origin.take(walks), axis=1)
        state[self.template.dim + 1] = walks
        return state

    def _admit(self, most: int) -> Array:
        walks = self.queue[self.started : self.started + most]
        self.started += len(walks)
        if len(walks):
            # Idle walks in between are marked as well; `ends` sees that they took no step.
            self.born[walks[0] : walks[-1] + 1] = self.round
        return self._newcomers(walks)

    def replace(self, stopped: Array) -> None:
        """Count a step, log the walkers in the sorted slots `stopped`, and fill these anew."""
        self.round += 1
        if len(stopped) == 0:
            return
        state = self.live.state
        logged = slice(self.stopped, self.stopped + len(stopped))
        # `take` would first copy a state that has shrunk, as it is not contiguous.
        self.log[:, logged] = (
            state.take(stopped, 1) if state.flags.c_contiguous else state[:, stopped]
        )
        self.died[logged], self.stopped = self.round, logged.stop
        if self.started < len(self.queue):
            new = self._admit(len(stopped))
            state[:, stopped[: new.shape[1]]] = new
            stopped = stopped[new.shape[1] :]
        if len(stopped):
            # With the queue empty, walkers from the far end close the gaps.
            size = self.live.size - len(stopped)
            gaps = np.searchsorted(stopped, size)
            moving = np.ones(len(stopped), bool)
            moving[stopped[gaps:] - size] = False
            state[:, stopped[:gaps]] = state[:, size:].compress(moving, axis=1)
            self.live = Walkers(state[:, :size], self.live.dim)

    def age(self) -> int:
        """Return the steps taken by the oldest moving walker."""
        return self.round - int(self.born[int(self.live.walk.min())])

    def ends(self) -> Ends:
        """Return all walks, once none is moving."""
        walkers = Walkers(self.log, self.template.dim)
        place = np.empty(walkers.size, np.intp)
        place[walkers.walk.astype(np.intp)] = np.arange(walkers.size)
        return Ends(walkers, np.maximum(self.died.take(place) - self.born, 0), place)
