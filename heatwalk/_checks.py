"""Checks of arguments, and the array helpers that every layer shares."""

import inspect
import math
import numbers
import warnings
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def without_caches(instance: object) -> dict[str, Any]:
    """Return the state to pickle. Caches hold trees and closures, and are rebuilt on demand."""
    return {
        name: value
        for name, value in vars(instance).items()
        if not isinstance(getattr(type(instance), name, None), cached_property)
    }


class Frozen:
    """Mixin for immutable objects, which set their attributes once with `_set`."""

    def _set(self, **attributes: object) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    __getstate__ = without_caches

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> None:
        # Subclasses written by users keep the right to attributes of their own.
        if type(self).__module__.startswith("heatwalk."):
            raise AttributeError(f"{type(self).__name__} is immutable: build a new one")
        super().__setattr__(name, value)


def brief(value: object) -> str:
    """Return a repr that is short enough for a message."""
    text = repr(value.tolist() if isinstance(value, np.ndarray) and value.size < 50 else value)
    return text if len(text) <= 80 else text[:77] + "..."


def show(point: ArrayLike) -> str:
    """Format one point for a message or a table."""
    parts = [f"{v:.6g}" for v in np.ravel(point)]
    return "(" + ", ".join(parts if len(parts) <= 6 else [*parts[:4], "...", parts[-1]]) + ")"


def warn(message: str) -> None:
    """Warn, and blame the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "heatwalk":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def number(value: object, name: str, *, sign: str = "") -> float:
    """Return a finite float; `sign` is "", "positive" or "non-negative"."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    wanted = f"a finite {sign} number".replace("  ", " ")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, got {brief(value)}")
    result = float(value)
    if not math.isfinite(result) or (sign and result < 0) or (sign == "positive" and result == 0):
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return result


def count(value: object, name: str) -> int:
    """Return a whole number of at least 1; floats such as 1e6 will do."""
    result = number(value, name)
    if result < 1 or not result.is_integer():
        raise ValueError(f"{name} must be a whole number of at least 1, got {value}")
    return int(result)


def flag(value: object, name: str) -> bool:
    """Return a bool, refusing things that are merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def floats(value: object, name: str) -> Array:
    """Return a float64 array, without a copy where there is no need."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and None not in array):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a regular array of real numbers, got {brief(value)}")


def finite(array: Array, name: str) -> Array:
    """Return `array`, or raise with the place of its first NaN or infinity."""
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"{name} must be finite, with no NaN; got {array[tuple(index)]} at {index.tolist()}"
        )
    return array


def vector(value: object, name: str, dim: int | None = None) -> Array:
    """Return a fresh, finite vector, of length `dim` if that is given."""
    array = np.array(floats(value, name), ndmin=1)
    if array.ndim != 1 or array.size == 0 or dim not in (None, array.size):
        wanted = "a list of coordinates" if dim is None else f"a vector of dimension {dim}"
        raise ValueError(f"{name} must be {wanted}, got {brief(value)}")
    return finite(array, name)


def points(value: object, name: str, dim: int) -> Array:
    """Return points of shape (..., dim). An empty list is no points; in 1-D a number is one."""
    array = floats(value, name)
    if array.shape == (0,):
        return array.reshape(0, dim)
    if dim == 1 and array.ndim == 0:
        return array.reshape(1)
    if array.ndim == 0 or array.shape[-1] != dim:
        hint = "; in one dimension write [[0.1], [0.2]] or x[:, None]" if dim == 1 else ""
        raise ValueError(
            f"{name} must have shape (..., {dim}), as the domain has dimension {dim}; "
            f"got shape {array.shape}{hint}"
        )
    return array


def read_only(array: Array) -> Array:
    """Return a view that a user's function cannot write through."""
    view = array.view()
    view.flags.writeable = False
    return view


def pick(x: Array, index: Array) -> Array:
    """Return `x[index]` for (n, d) points, keeping each coordinate contiguous."""
    picked: Array = x.T.take(index, axis=1).T
    return picked


def dot(a: Array, b: Array) -> Array:
    """Return the dot products along the last axis.

    BLAS is avoided: its last bits depend on its thread count, which differs between workers.
    """
    product: Array = np.einsum("...i,...i->...", a, b)
    return product


def norm(a: Array) -> Array:
    """Return the lengths along the last axis."""
    length: Array = np.sqrt(dot(a, a))
    return length


def unit(a: Array) -> Array:
    """Return the (n, d) vectors scaled to length 1; a zero vector becomes the first axis."""
    length = norm(a)
    zero = length == 0
    result: Array = a / (length + zero)[:, None]
    result[:, 0] += zero
    return result


def ranges(first: Array, length: Array) -> Array:
    """Return `arange(first[i], first[i] + length[i])` for every i, end to end."""
    joined: Array = np.repeat(first - (np.cumsum(length) - length), length)
    joined += np.arange(joined.size)
    return joined
