"""A velocity that may vary in place and time."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from heatwalk.data.data import Data, check_signature
from heatwalk.data.intervals import Interval
from heatwalk.data.planes import affine
from heatwalk.data.table import is_series
from heatwalk.support.arrays import Array, read_only
from heatwalk.support.checks import floats, vector
from heatwalk.support.messages import brief, show

_SAME_RATE = 1e-12


class VectorField:
    """One piece of `Data` for each axis, or a user's function that gives all of them.

    Attributes
    ----------
    timed : bool
        Whether it may depend on t.
    has_bounds : bool
        Whether `ranges` can see through it.
    """

    def __init__(self, given: Sequence[Data] | Callable[..., Any], name: str, dim: int) -> None:
        self.given, self.name, self.dim = given, name, dim
        self.sign = 1.0
        self.parts = () if callable(given) else tuple(given)
        self.timed = callable(given) or any(part.timed for part in self.parts)
        known = (part.has_bounds or part.constant is not None for part in self.parts)
        self.has_bounds = not callable(given) and all(known)

    def reversed(self) -> "VectorField":
        """Return the field that points the other way."""
        other = copy.copy(self)
        other.sign = -self.sign
        return other

    def __call__(self, t: Array, x: Array) -> Array:
        """Return the finite (d, n) vectors at (n,) times and (n, d) points."""
        if self.parts:
            return np.array([self.sign * part(t, x) for part in self.parts])
        values = self.lenient(t, x)
        if len(bad := np.flatnonzero(np.isnan(values).any(axis=0))):
            raise ValueError(
                f"{self.name} must be finite, but is not at t = {t[bad[0]]:.6g}, "
                f"x = {show(x[bad[0]])}"
            )
        return values

    def lenient(self, t: Array, x: Array) -> Array:
        """Return the same, with NaN for what is not finite."""
        if not callable(self.given):
            return np.array([self.sign * part.lenient(t, x) for part in self.parts])
        with np.errstate(all="ignore"):
            values = floats(self.given(read_only(t), read_only(x)), f"what {self.name} returns")
        if values.shape != x.shape:
            raise ValueError(
                f"{self.name} must return shape {x.shape} for x of that shape, got {values.shape}; "
                "stack its components by np.column_stack"
            )
        return np.where(np.isfinite(values.T), self.sign * values.T, np.nan)

    def ranges(self, lo: Array, hi: Array, t: Interval) -> Array:
        """Return (k, n) bounds on how far components differ within (n, d) boxes and spans."""
        ends = (part.bounds(lo, hi, t) for part in self.parts if part.constant is None)
        return np.array([high - low for low, high in ends])

    def as_linear(self) -> tuple[Array, float] | None:
        """Return a and θ if the field is a + θx, and else None."""
        rows = [_affine(part, self.dim) for part in self.parts]
        if not rows or any(row is None for row in rows):
            return None
        matrix = self.sign * np.array(rows)
        rate = float(matrix[0, 0])
        skew = np.abs(matrix[:, :-1] - rate * np.eye(self.dim)).max()
        return (matrix[:, -1], rate) if skew <= _SAME_RATE * abs(rate) else None


def _affine(data: Data, dim: int) -> Array | None:
    if data.constant is not None:
        return np.append(np.zeros(dim), data.constant)
    return affine(data.formula.source, dim) if data.formula and not data.timed else None


def velocity_of(given: Any, name: str, dim: int) -> tuple[Array | None, VectorField | None]:
    """Check a velocity. Return it as a constant or else as a field; as neither if it is zero."""
    if given is None:
        return None, None
    if callable(given):
        check_signature(given, name, ("t", "x"))
        return None, VectorField(given, name, dim)
    parts = [given] if isinstance(given, str) else given
    if is_written_out(parts):
        if len(parts) != dim:
            raise ValueError(
                f"{name} must be a list of {dim} numbers or formulas, one for each axis, or a "
                f"function f(t, x); got {brief(given)}"
            )
        data = [Data(each, f"{name}[{i}]", dim) for i, each in enumerate(parts)]
        if any(each.constant is None for each in data):
            return None, VectorField(data, name, dim)
        given = [each.constant for each in data]
    constant = vector(given, name, dim)
    return constant if constant.any() else None, None


def is_written_out(given: object) -> bool:
    """Tell whether a velocity is a list that holds formulas, tables or functions."""
    parts = given if isinstance(given, list | tuple) else ()
    return any(isinstance(each, str) or callable(each) or is_series(each) for each in parts)
