"""Read data that may differ between zones, by the zones that walkers are known to be in."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from heatwalk.engine.population import Walkers
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone
from heatwalk.support.arrays import Array

_ALL = slice(None)
# The times, one row for each row of `total`, at which walkers read data that lies so far ahead.
Clock: TypeAlias = Callable[[Walkers, Array | float], Array]


def now(equation: Equation, walkers: Walkers) -> Array:
    """Return the times that the walkers are at."""
    return walkers.elapsed if equation.runs_forward else until(equation, walkers, 0.0)


def until(
    equation: Equation, walkers: Walkers, ahead: Array | float, index: Array | slice = _ALL
) -> Array:
    """Return the times that some walkers will be at after a while, or else at their deadline."""
    deadline = walkers.deadline[index]
    age: Array = np.minimum(walkers.elapsed[index] + ahead, deadline)
    if equation.runs_forward:
        return age
    left: Array = deadline.copy()
    np.subtract(deadline, age, where=deadline < np.inf, out=left)
    return left


def source_of(equation: Equation, zone: Any, t: Array, x: Array) -> Array:
    """Return the source, in the shape of `t`, at (n, d) points that count as in these zones."""
    assert equation.source
    if isinstance(equation.source, ByZone):
        return equation.source.within(zone, t, x)
    return equation.source(t, x)


def initial_of(equation: Equation, walkers: Walkers) -> Array:
    """Return the initial values where the walkers are."""
    if isinstance(equation.initial, ByZone):
        return equation.initial.within(walkers.zone, np.zeros(walkers.size), walkers.x.T)
    return equation.initial_at(walkers.x.T)


def uniform_heating(equation: Equation) -> Array:
    """Return for each zone the degrees per time from a source that is one number; else zeros."""
    source, capacity = equation.source, equation.media.capacity
    if source is None or source.timed or equation.source_varies:
        return np.zeros(len(capacity))
    q = source.numbers if isinstance(source, ByZone) else source.constant or 0.0
    return np.asarray(q / capacity)
