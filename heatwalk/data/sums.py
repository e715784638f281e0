"""Data that is made of other data."""

from collections.abc import Callable, Sequence

import numpy as np

from heatwalk.data.data import Data
from heatwalk.data.intervals import Interval
from heatwalk.support.arrays import TINY, Array


class _Composite(Data):
    def __init__(self, parts: Sequence[Data]) -> None:
        super().__init__(0, parts[0].name, None)
        self.parts, self.constant = list(parts), None
        self.timed, self.placed = any(p.timed for p in parts), any(p.placed for p in parts)

    def combine(self, read: Callable[[Data], Array]) -> Array:
        """Return the values, given a way to read each part."""
        raise NotImplementedError

    def __call__(self, t: Array, x: Array) -> Array:
        return self.combine(lambda part: part(t, x))

    def lenient(self, t: Array, x: Array) -> Array:
        return self.combine(lambda part: part.lenient(t, x))


class _Sum(_Composite):
    def __init__(self, parts: Sequence[Data]) -> None:
        super().__init__(parts)
        self.is_total = any(part.is_total for part in parts)

    def combine(self, read: Callable[[Data], Array]) -> Array:
        return np.asarray(np.sum([read(part) for part in self.parts], axis=0))

    def spread_over(self, size: float) -> Data:
        spread = total([part.spread_over(size) if part.is_total else part for part in self.parts])
        assert spread
        return spread

    @property
    def has_bounds(self) -> bool:
        return all(part.has_bounds or part.constant is not None for part in self.parts)

    def bounds(self, lo: Array, hi: Array, t: Interval) -> Interval:
        level = sum(part.constant or 0 for part in self.parts)
        ends = [part.bounds(lo, hi, t) for part in self.parts if part.constant is None]
        return Interval(*(level + np.sum(ends, axis=0)))


class _Mean(_Composite):
    """The parts are some weights, and then as many values."""

    def combine(self, read: Callable[[Data], Array]) -> Array:
        weights, values = np.split(np.array([read(part) for part in self.parts]), 2)
        return np.asarray(np.average(values, axis=0, weights=weights + TINY))


def total(parts: Sequence[Data]) -> Data | None:
    """Return the sum of some data; None for that of none."""
    if len(parts) <= 1:
        return parts[0] if parts else None
    return _simplified(_Sum(parts))


def weighted_mean(weights: Sequence[Data], values: Sequence[Data]) -> Data | None:
    """Return the mean of some data; None for that of none."""
    levels = {each.constant for each in values}
    if len(values) <= 1 or (len(levels) == 1 and None not in levels):
        return values[0] if values else None
    return _simplified(_Mean([*weights, *values]))


def _simplified(data: _Composite) -> Data:
    if data.is_total or any(part.constant is None for part in data.parts):
        return data
    return Data(float(data(np.zeros(1), np.zeros((1, 1)))[0]), data.name, None)
