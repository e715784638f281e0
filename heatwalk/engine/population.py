"""A block of walkers as a struct of arrays, refilled from a queue as they stop."""

import numpy as np

from heatwalk._checks import Array


class Walkers:
    """Named views of a state with one row for each quantity and one column for each walker.

    Attributes
    ----------
    x : ndarray, shape (d, n)
    elapsed, walk, shell : ndarray, shape (n,)
        The walk's age, its number, and how near a fixed wall it stops.
    deadline, ball : ndarray, shape (n,)
        The next wanted time, and the size of the next ball, in the rule's measure.
    flight : ndarray, shape (d, n)
        What is left of the jump. This and the next four are there only if walkers bounce.
    lag, flown : ndarray, shape (n,)
        The duration of the step, and the share of its jump that is done; zero between steps.
    room, bounces : ndarray, shape (n,)
        A distance within which there is no wall, and the number of walls that were hit.
    weight, total : ndarray, shapes (n,) and (k, n)
        Only where the problem needs them.
    """

    FIXED_ROWS = 5

    def __init__(self, state: Array, dim: int, bouncing: bool = False) -> None:
        self.state, self.dim, self.bouncing, self.size = state, dim, bouncing, state.shape[1]
        self.x, self.elapsed, self.shell = state[:dim], state[dim], state[dim + 2]
        self.deadline, self.ball = state[dim + 3], state[dim + 4]
        row = dim + self.FIXED_ROWS
        if bouncing:
            self.in_flight, self.flight = state[row : row + dim + 2], state[row : row + dim]
            row += dim + 4
            self.lag, self.flown = state[row - 4], state[row - 3]
            self.room, self.bounces = state[row - 2], state[row - 1]
        self.weighted = len(state) > row
        if self.weighted:
            self.weight = state[row]
        self.total = state[row + 1 :]

    @property
    def walk(self) -> Array:
        """The numbers of the walks, as integers."""
        return np.asarray(self.state[self.dim + 1], np.intp)

    @classmethod
    def blank(cls, dim: int, size: int, totals: int, bouncing: bool) -> "Walkers":
        """Return walkers of weight 1 with all else zero; with no `totals`, they have no weight."""
        rows = dim + cls.FIXED_ROWS + (dim + 4) * bouncing + (totals + 1 if totals else 0)
        walkers = cls(np.zeros((rows, size)), dim, bouncing)
        if totals:
            walkers.weight[:] = 1
        return walkers

    def like(self, state: Array) -> "Walkers":
        """Return other walkers with the same rows."""
        return Walkers(state, self.dim, self.bouncing)

    def take(self, index: Array) -> "Walkers":
        """Return a copy of some walkers."""
        return self.like(self.state.take(index, axis=1))


class Population:
    """Keeps a block full of moving walkers until every walk has been started and has stopped.

    Walk i begins as column `origin[i]` of `template`, and stops there unless that column `moves`.
    `live` holds the walkers that are moving.
    """

    def __init__(self, template: Walkers, moves: Array, origin: Array, capacity: int) -> None:
        self.template, self.origin, self.dim = template, origin, template.dim
        self.queue, self.started = np.arange(len(origin)), 0
        self.stopped = template.like(np.empty((len(template.state), len(origin))))
        # The rounds of their first steps, by number, and of their last, in the order of `stopped`.
        self.born, self.died = np.zeros((2, len(origin)), np.int32)
        self.round = self.logged = 0
        if not moves.all():
            idle, self.queue = np.flatnonzero(~moves[origin]), np.flatnonzero(moves[origin])
            self._log(self._newcomers(idle))
        self.state = self._admit(capacity)
        self.live = template.like(self.state)
        # A flat index is faster than `state[:, slots]`, and frees the interpreter's lock.
        self.flat = self.state.reshape(-1)
        self.rows = np.arange(len(self.state))[:, None] * self.live.size

    def _log(self, columns: Array) -> None:
        part = slice(self.logged, self.logged + columns.shape[1])
        self.stopped.state[:, part], self.died[part], self.logged = columns, self.round, part.stop

    def _newcomers(self, walks: Array) -> Array:
        state = self.template.state.take(self.origin.take(walks), axis=1)
        state[self.dim + 1] = walks
        return state

    def _admit(self, most: int) -> Array:
        walks = self.queue[self.started : self.started + most]
        self.started += len(walks)
        self.born[walks] = self.round
        return self._newcomers(walks)

    def _put(self, slots: Array, columns: Array) -> None:
        self.flat[(self.rows + slots[: columns.shape[1]]).ravel()] = columns.ravel()

    def keep(self, moving: Array) -> None:
        """End a round: log the walkers outside the mask `moving`, and fill their slots anew."""
        slots = (~moving).nonzero()[0]
        self.round += 1
        if len(slots) == 0:
            return
        self._log(self.state.take(slots, axis=1))
        if self.started < len(self.queue):
            new = self._admit(len(slots))
            self._put(slots, new)
            slots = slots[new.shape[1] :]
            if len(slots) == 0:
                return
            moving[: slots[0]] = True
        # With the queue empty, walkers from the far end close the gaps.
        size = len(moving) - len(slots)
        self._put(slots, self.state.take(moving[size:].nonzero()[0] + size, axis=1))
        self.live = self.live.like(self.state[:, :size])

    def age(self) -> int:
        """Return the rounds of the oldest moving walker."""
        return self.round - int(self.born[self.live.walk.min()])

    def ends(self) -> tuple[Walkers, Array]:
        """Return the stopped walkers and their counts of steps, once all have stopped."""
        steps = self.died - self.born.take(self.stopped.walk)
        if self.stopped.bouncing:  # A step takes one more round for each wall that it hits.
            steps = np.maximum(steps - self.stopped.bounces.astype(steps.dtype), steps > 0)
        return self.stopped, steps
