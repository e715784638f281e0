"""A block of walkers as a struct of arrays, refilled from a queue as they stop."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from heatwalk.support.arrays import Array


class Layout(NamedTuple):
    """Which rows the state of some walkers has."""

    dim: int
    bouncing: bool = False
    totals: int = 0  # With none, walkers have no weight either.
    guided: bool = False
    zoned: bool = False
    drifting: bool = False
    absorbing: bool = False


class Walkers:
    """Named views of a state with one row for each quantity and one column for each walker.

    A walk ends in one of two ways. It is *halted* where it is to read data: by a fixed wall, or at
    time zero. It is *retired* if it has nothing more to say: it has passed the last wanted time,
    lost at roulette, been absorbed, or escaped. Both are written into `ball` and `shell`, so that
    the loop finds all stopped walkers by one comparison; only this class knows how.

    Attributes
    ----------
    x : ndarray, shape (d, n)
    elapsed, number, shell : ndarray, shape (n,)
        The walk's age, its number, and how near a fixed wall it stops.
    deadline, ball : ndarray, shape (n,)
        The next wanted time, and the size of the next ball, in the stepper's measure.
    flight : ndarray, shape (d, n)
        What is left of the jump. This and the next six are there only if walkers bounce.
    duration, flown : ndarray, shape (n,)
        How long the step lasts, and the share of its jump that is done; zero between steps.
    room, bounces : ndarray, shape (n,)
        A distance within which there is no wall, and the number of walls that were hit.
    stride, head_start : ndarray, shape (n,)
        The walker's steps are `stride` times as long as those of one that is `head_start` older.
    drift, next_radius : ndarray, shapes (d, n) and (n,)
        Only if walkers differ in their drift: that, and the radius to try next. They have a
        `stride` too.
    absorber : ndarray, shape (n,)
        Only if walls that bounce may absorb: the face that did, or −1.
    zone_row : ndarray, shape (n,)
        Only where the body has regions: the walker's zone.
    scale, haste, is_residual : ndarray, shape (n,)
        Only if walkers are guided, as are the next four: the control's scale here, and its pace.
    defects, counts, clock : ndarray, shape (n,)
        The sum for the steps that are done, how much the present one counts, and the lags so far.
    likelihood : ndarray, shape (n,)
        The chance of the walk's path, over the chance that it was drawn with.
    weight, total : ndarray, shapes (n,) and (totals, n)
        What is left of the walker, and what it has gathered; if guided, in the present step. Only
        where the problem needs them.
    """

    _BASIC_ROWS, _BOUNCING_ROWS, _GUIDED_ROWS = 5, 5, 7  # beside `x`, `flight` and `stride`

    def __init__(self, state: Array, layout: Layout) -> None:
        self.state, self.layout, self.size = state, layout, state.shape[1]
        self.dim, self.bouncing, self.weighted = layout.dim, layout.bouncing, layout.totals > 0
        dim = layout.dim
        row = dim + self._BASIC_ROWS
        self.x = state[:dim]
        self.elapsed, self.number = state[dim], state[dim + 1]
        self.shell, self.deadline, self.ball = state[dim + 2], state[dim + 3], state[dim + 4]
        if self.bouncing:
            self._under_way = state[row : row + dim + 2]
            self.flight = state[row : row + dim]
            row += dim
            self.duration, self.flown = state[row], state[row + 1]
            self.room, self.bounces = state[row + 2], state[row + 3]
            self.head_start = state[row + 4]
            row += self._BOUNCING_ROWS
        if layout.bouncing or layout.drifting:
            self.stride = state[row]
            row += 1
        if layout.drifting:
            self.drift, self.next_radius = state[row : row + dim], state[row + dim]
            row += dim + 1
        if layout.absorbing:
            self.absorber = state[row]
            row += 1
        if layout.zoned:
            self.zone_row = state[row]
            row += 1
        if layout.guided:
            self.scale, self.haste, self.is_residual = state[row : row + 3]
            self.books = state[row + 3 :]  # all that a guide writes to
            self.defects, self.counts, self.clock, self.likelihood = self.books[:4]
            row += self._GUIDED_ROWS
        if self.weighted:
            self.weight = state[row]
        self.total = state[row + 1 :]

    @classmethod
    def blank(cls, layout: Layout, size: int) -> "Walkers":
        """Return walkers of weight 1 and stride 1, with all else zero."""
        rows = layout.dim + cls._BASIC_ROWS
        rows += layout.dim + cls._BOUNCING_ROWS if layout.bouncing else 0
        rows += layout.bouncing or layout.drifting
        rows += layout.dim + 1 if layout.drifting else 0
        rows += layout.zoned + layout.absorbing
        rows += cls._GUIDED_ROWS if layout.guided else 0
        rows += 1 + layout.totals if layout.totals else 0
        walkers = cls(np.zeros((rows, size)), layout)
        if walkers.weighted:
            walkers.weight[:] = 1
        if layout.bouncing or layout.drifting:
            walkers.stride[:] = 1
        if layout.drifting:
            walkers.next_radius[:] = np.inf
        if layout.absorbing:
            walkers.absorber[:] = -1
        if layout.guided:
            walkers.likelihood[:] = 1
        return walkers

    @property
    def walk(self) -> Array:
        """The numbers of the walks, as integers."""
        return np.asarray(self.number, np.intp)

    @property
    def zone(self) -> Any:
        """The walkers' zones as integers; one zero for all if the body has no regions."""
        return self.zone_row.astype(np.intp) if self.layout.zoned else 0

    @property
    def busy_rows(self) -> int:
        """About how many rows each step works on."""
        return len(self.state) + 1 - self._BASIC_ROWS

    def like(self, state: Array) -> "Walkers":
        """Return other walkers with the same rows."""
        return Walkers(state, self.layout)

    def copy(self) -> "Walkers":
        """Return a copy of all walkers."""
        return self.like(self.state.copy())

    def take(self, index: Array) -> "Walkers":
        """Return a copy of some walkers."""
        return self.like(self.state.take(index, axis=1))

    def take_with_one_total(self, index: Array) -> "Walkers":
        """Return a copy of some walkers without their further totals."""
        totals = min(self.layout.totals, 1)
        state = self.state[: len(self.state) - (self.layout.totals - totals)]
        # `take` would first copy a state that has shrunk, as it is not contiguous.
        some = state.take(index, axis=1) if state.flags.c_contiguous else state[:, index]
        return Walkers(some, self.layout._replace(totals=totals))

    @staticmethod
    def join(parts: Sequence["Walkers"]) -> "Walkers":
        """Return the walkers of all parts."""
        if len(parts) == 1 and parts[0].state.flags.c_contiguous:
            return parts[0]
        state = np.concatenate([part.state for part in parts], axis=1)
        return parts[0].like(np.ascontiguousarray(state))

    def gather(self, degrees: Array, weight: Array) -> None:
        """Add (n,) or (totals, n) degrees from a source, at the (n,) weights."""
        self.total += degrees * weight

    def mute(self, which: Array) -> None:
        """Let the present and all later steps of some guided walkers count for nothing."""
        self.counts[which] = self.likelihood[which] = 0

    def halt(self, which: Array) -> None:
        """Stop some walkers where they are, to read data there."""
        self.ball[which] = 0

    def retire(self, which: Array) -> None:
        """Stop some walkers for good, at the end of this round."""
        self.shell[which] = np.inf

    def escape(self, which: Array) -> None:
        """Retire some walkers that will never come back."""
        self.retire(which)
        self.elapsed[which] = np.inf

    @property
    def has_escaped(self) -> Array:
        """The mask of those."""
        return np.asarray(self.elapsed == np.inf)

    @property
    def in_service(self) -> Array:
        """The mask of the walkers that are not retired."""
        return np.asarray(self.shell < np.inf)

    def moving(self, least: float | None) -> Array:
        """Return the mask of the walkers that go on. A NaN stops its walker, to be reported.

        `least` is the `ball` at which they stop, or None for each one's own `shell`.
        """
        if least == 0:
            return np.asarray((self.ball > 0) & self.in_service)
        return np.asarray(self.ball > (self.shell if least is None else least))

    @property
    def between_steps(self) -> Array:
        """The mask of the bouncing walkers that have flown their whole jump."""
        return np.asarray(self.duration == 0)

    def end_flights(self, which: Array | slice = slice(None)) -> None:
        """Forget what is left of the jumps."""
        self._under_way[:, which] = 0


class Population:
    """Keeps a block full of moving walkers until every walk has been started and has stopped.

    Walk i begins as column `origin[i]` of `template`, and stops there unless that column `moves`.
    `live` holds the walkers that are moving.
    """

    def __init__(self, template: Walkers, moves: Array, origin: Array, capacity: int) -> None:
        self.template, self.origin = template, origin
        self.queue, self.started = np.arange(len(origin)), 0
        self.stopped = template.like(np.empty((len(template.state), len(origin))))
        # The rounds of their first steps, by number, and of their last, in the order of `stopped`.
        self.born, self.died = np.zeros((2, len(origin)), np.int32)
        self.round = self.logged = 0
        if not moves.all():
            self.queue = np.flatnonzero(moves[origin])
            self._log(self._newcomers(np.flatnonzero(~moves[origin])))
        self.state = self._admit(capacity)
        self.live = template.like(self.state)
        # A flat index is faster than `state[:, slots]`, and frees the interpreter's lock.
        self.flat = self.state.reshape(-1)
        self.rows = np.arange(len(self.state))[:, None] * self.live.size

    def _log(self, columns: Array) -> None:
        part = slice(self.logged, self.logged + columns.shape[1])
        self.stopped.state[:, part] = columns
        self.died[part] = self.round
        self.logged = part.stop

    def _newcomers(self, walks: Array) -> Array:
        state = self.template.state.take(self.origin.take(walks), axis=1)
        self.template.like(state).number[:] = walks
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
