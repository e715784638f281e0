"""Walls that move: how far they are now, and how near they can come within a span of time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.data.intervals import Interval
from heatwalk.data.planes import rate_of
from heatwalk.geometry.composite.combination import combine
from heatwalk.geometry.composite.labels import Named
from heatwalk.geometry.composite.placed import Placed, Placement
from heatwalk.geometry.composite.wrapper import Wrapper
from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.open_box import OpenBox
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.sampling import EmptyShape
from heatwalk.geometry.span import Corners
from heatwalk.support.arrays import Array, by_label, norm, pick

_CLOSED = 1e-100  # A shape has this scale, in place of one that is not positive.


class View(NamedTuple):
    """What n points see of a moving shape, each at its own time."""

    distance: Array  # (n,): a signed bound
    # For the indices of some of the points, and spans of time that hold theirs, this returns
    # signed bounds that hold throughout. They are zero where the wall may pass over the point.
    lasting: Callable[[Array | slice, Interval], Array]
    # If all moves at steady rates, the fastest that the bounds can fall. That says the same.
    speed: Array | float | None


class Mover(ABC):
    """A shape that changes with time.

    Attributes
    ----------
    faces : tuple of str
    core : pair of ndarray
        As a `Span` has it, at t = 0.
    """

    faces: tuple[str, ...]
    core: Corners

    @abstractmethod
    def view(self, t: Array, x: Array) -> View:
        """Return what (n, d) points see at (n,) times."""

    @abstractmethod
    def nearest(self, t: Array, x: Array) -> Closest:
        """Return the nearest wall points at (n,) times."""

    @abstractmethod
    def at(self, t: float) -> Geometry:
        """Return the shape at a time."""

    @abstractmethod
    def named(self, name: str) -> "Mover":
        """Return the shape with one name for all its faces."""


class Moved(Mover):
    """A shape that is scaled about the origin, and then shifted. With neither, it stands still."""

    def __init__(
        self, base: Geometry, scale: Data | None = None, shift: Sequence[Data] = ()
    ) -> None:
        self.base, self.scale, self.shift, self.faces = base, scale, tuple(shift), base.faces
        self._furthest = float(norm(np.abs(base.span.bounds).max(axis=0)))
        self._rates = [_rate(each) for each in (scale, *self.shift)]
        factor, offset = self._placement(np.zeros(1))
        # A shape that grows out of nothing is of about its own size later on.
        factor = 1.0 if np.all(factor <= _CLOSED) else float(np.ravel(factor)[0])
        self.core = (
            Placement(np.ravel(offset + np.zeros((1, base.dim))), None, factor).span(base.span).core
        )

    def _placement(self, t: Array) -> tuple[Array | float, Array | float]:
        """Return the factors (n,) and the offsets (n, d) at some times."""
        anywhere = np.broadcast_to(0.0, (len(t), self.base.dim))
        factor = np.maximum(self.scale(t, anywhere), _CLOSED) if self.scale else 1.0
        return factor, np.array([each(t, anywhere) for each in self.shift]).T if self.shift else 0.0

    def view(self, t: Array, x: Array) -> View:
        factor, offset = self._placement(t)
        from_origin = x - offset if self.shift else x
        y = (from_origin.T / factor).T if self.scale else from_origin
        own = self.base.bound(y)
        distance, is_open = own * factor, np.min(factor, initial=1) > _CLOSED
        if not is_open:
            distance[factor <= _CLOSED] = np.inf
        speed: Array | float | None = None
        if is_open and not np.isnan(self._rates).any():
            speed = math.hypot(*self._rates[1:])
            if self._rates[0]:  # See `_despite_scale`.
                speed = speed + abs(self._rates[0]) * (np.abs(own) + _length(y))

        def lasting(index: Array | slice, span: Interval) -> Array:
            room = np.abs(distance[index])
            if self.scale:
                now = np.asarray(factor)[index]
                room = self._despite_scale(own[index], _length(from_origin[index]), now, span)
            if self.shift:
                room -= self._longest_shift(np.asarray(offset)[index], span)
            return np.asarray(np.copysign(np.fmax(room, 0), distance[index]))

        return View(distance, lasting, speed)

    def _despite_scale(self, own: Array, length: Array, now: Array, span: Interval) -> Array:
        """Return the room of points at a `length` from the origin, and `own` from the base's wall.

        Seen from the base, a point moves by |y|·|s − now|/s as the scale goes to s.
        """
        assert self.scale
        low, high = self.scale.bounds_in_time(span)
        gap, lever = np.abs(own), length / now
        with np.errstate(invalid="ignore"):
            room = np.minimum(low * gap - lever * (now - low), high * gap - lever * (high - now))
            # That is of no use where an obstacle vanishes, or appears.
            if len(gone := (~(low > 0)).nonzero()[0]):
                beyond = length[gone] - high[gone] * self._furthest
                room[gone] = np.where(high[gone] > 0, beyond, np.inf) * (own[gone] > 0)
        return np.asarray(room)

    def _longest_shift(self, offset: Array, span: Interval) -> Array:
        squares = np.zeros(len(offset))
        for data, now in zip(self.shift, offset.T, strict=True):
            if data.constant is None:
                low, high = data.bounds_in_time(span)
                squares += np.square(np.maximum(high - now, now - low))
        return np.sqrt(squares)

    def nearest(self, t: Array, x: Array) -> Closest:
        factor, offset = self._placement(t)
        found = self.base.nearest(np.asfortranarray(((x - offset).T / factor).T))
        return found._replace(point=(found.point.T * factor).T + offset)

    def at(self, t: float) -> Geometry:
        factor, offset = self._placement(np.array([t]))
        if np.all(factor <= _CLOSED):
            raise EmptyShape(f"the shape is empty at t = {t:g}, where its scale is not positive")
        offset = np.ravel(offset + np.zeros((1, self.base.dim)))
        return Placed(self.base, Placement(offset, None, float(np.ravel(factor)[0])))

    def named(self, name: str) -> Mover:
        return Moved(Named(self.base, name), self.scale, self.shift)


class Joined(Mover):
    """`left | right`, `left & right` or `left - right`. With no `left`, all but the right."""

    def __init__(self, left: Mover | None, operator: str, right: Mover) -> None:
        self.left, self.operator, self.right = left, operator, right
        self.parts = [left, right] if left else [right]
        self.faces = tuple(dict.fromkeys(face for part in self.parts for face in part.faces))
        lo, hi = np.array([part.core for part in self.parts]).swapaxes(0, 1)
        self.core = lo.min(axis=0), hi.max(axis=0)
        # As in a `Combination`, the distance is outer · max(sign · distance).
        self._outer = -1.0 if operator == "|" else 1.0
        self._signs = np.array([[self._outer], [1 if operator == "&" else -1]])[-len(self.parts) :]

    def view(self, t: Array, x: Array) -> View:
        views = [part.view(t, x) for part in self.parts]

        def joined(distances: list[Array]) -> Array:
            return np.asarray(self._outer * np.max(self._signs * distances, axis=0))

        speeds = [view.speed for view in views if view.speed is not None]
        return View(
            joined([view.distance for view in views]),
            lambda index, span: joined([view.lasting(index, span) for view in views]),
            reduce(np.maximum, speeds) if len(speeds) == len(views) else None,
        )

    def nearest(self, t: Array, x: Array) -> Closest:
        which = np.argmax(self._signs * [part.view(t, x).distance for part in self.parts], axis=0)
        found = Closest(np.empty_like(x), np.empty_like(x), np.empty(len(x), np.intp))
        for i, index in by_label(which):
            point, normal, face = self.parts[i].nearest(t[index], pick(x, index))
            found.point[index], found.normal[index] = point, normal * self._outer * self._signs[i]
            found.face[index] = numbers_among(self.faces, self.parts[i].faces)[face]
        return found

    def at(self, t: float) -> Geometry:
        right = self.right.at(t)
        if self.left:
            return combine(self.left.at(t), self.operator, right)
        return combine(all_of_space(right.dim), "-", right)

    def named(self, name: str) -> Mover:
        return Joined(self.left and self.left.named(name), self.operator, self.right.named(name))


def _rate(data: Data | None) -> float:
    """Return how fast some data changes; NaN unless that is the same at all times."""
    if data is None or data.constant is not None:
        return 0.0
    rate = rate_of(data.formula.source) if data.formula else None
    return math.nan if rate is None else rate


def _length(x: Array) -> Array:
    return np.abs(x[:, 0]) if x.shape[1] == 1 else norm(x)


def numbers_among(faces: Sequence[str], some: Sequence[str]) -> Array:
    """Return the indices of some faces."""
    return np.array([faces.index(face) for face in some], np.intp)


def all_of_space(dim: int) -> Geometry:
    """Return the shape that has no wall."""
    return OpenBox(np.full(dim, -np.inf), np.full(dim, np.inf))


class StillPart(Wrapper):
    """The walls that stand still. It has the names of the moving faces too, which are nowhere."""

    def __init__(self, base: Geometry, mover: Mover) -> None:
        faces = tuple(dict.fromkeys([*base.faces, *mover.faces]))
        super().__init__(base, base.span.holding([mover.core]), faces)

    def distance_to_faces(self, faces: Array) -> Distance | None:
        return self.base.distance_to_faces(faces[: len(self.base.faces)])

    def boxes_around(self, faces: Array) -> Array:
        return self.base.boxes_around(faces[: len(self.base.faces)])
