"""Checks of arguments. Each error names the argument, what came, and what would do."""

import datetime
import io
import math
import numbers
import os
import re
from typing import Any

import numpy as np

from heatwalk.support.arrays import Array, read_only
from heatwalk.support.messages import brief, show

MOST_DIMENSIONS = 10_000
_DECIMAL_COMMA = re.compile(r"\s*[-+−]?[\d. ]*,\d+([eE][-+]?\d+)?\s*")
_FILE_NAME = re.compile(
    r"(?i)^(~|\.{0,2})/\w|^[a-z]:[\\/]|://"
    r"|\.(csv|tsv|txt|dat|xlsx?|ods|json|np[yz]|mat|h5|hdf5?|nc|parquet|epw|pkl|vt[ku]|gz|zip)$"
)


def refuse_units(value: object, name: str) -> None:
    """Refuse a value that carries a unit, as from pint, astropy or NumPy's spans of time."""
    first = value
    while isinstance(first, list | tuple) and len(first):
        first = first[0]
    unit = getattr(first, "units", getattr(first, "unit", None))
    is_number = any(hasattr(first, part) for part in ("magnitude", "to_value"))
    kind = getattr(getattr(first, "dtype", None), "kind", None)
    if (unit is not None and is_number) or kind == "m" or isinstance(first, datetime.timedelta):
        raise TypeError(
            f"{name} must be a plain number, as heatwalk converts no units; got {brief(value)}. "
            "Give its value in the units of the rest, as by q.to('s').magnitude or "
            "span.total_seconds()"
        )


def refuse_file(value: object, name: str) -> None:
    """Refuse a file's path, or an open file, that is given for the numbers in it."""
    is_name = isinstance(value, str) and (_FILE_NAME.search(value) or os.path.isfile(value))
    if is_name or isinstance(value, os.PathLike | io.IOBase):
        raise (ValueError if is_name else TypeError)(
            f"{name} is a file, {brief(value)}, but heatwalk reads no data from files; load it, "
            "as by pandas.read_csv(path, index_col=0), and give one column of that, or a Table"
        ) from None


def text_in(value: object) -> list[str]:
    """Return the entries of a list, an array or a column that are text."""
    try:
        return [str(each) for each in np.asarray(value, object).flat if isinstance(each, str)]
    except (TypeError, ValueError):
        return []


def refuse_commas(value: object, name: str) -> None:
    """Refuse text that holds numbers with decimal commas."""
    for text in filter(_DECIMAL_COMMA.fullmatch, text_in(value)):
        raise TypeError(
            f"{name} must hold numbers, but has text with a decimal comma, {text!r}; write a "
            "point, or read the file by pandas.read_csv(path, sep=';', decimal=',')"
        )


def number(value: object, name: str, *, sign: str = "") -> float:
    """Return a finite float; `sign` is "", "positive" or "non-negative"."""
    refuse_units(value, name)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    wanted = f"a finite {sign} number".replace("  ", " ")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        refuse_commas(value, name)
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


def dimension(value: object, name: str) -> int:
    """Return a number of dimensions."""
    dim = count(value, name)
    if dim > MOST_DIMENSIONS:
        raise ValueError(
            f"{name} must be at most {MOST_DIMENSIONS:,}, as a walk's cost grows with its square; "
            f"got {dim:,}"
        )
    return dim


def flag(value: object, name: str) -> bool:
    """Return a bool, refusing things that are merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def floats(value: object, name: str) -> Array:
    """Return a float64 array, without a copy where there is no need."""
    refuse_units(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and None not in array):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    refuse_commas(value, name)
    raise TypeError(f"{name} must be a regular array of real numbers, got {brief(value)}")


def finite(array: Array, name: str) -> Array:
    """Return `array`, or raise with the place of its first NaN or infinity."""
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"{name} must be finite, with no NaN; got {array[tuple(index)]} at {index.tolist()}"
        )
    return array


def vector(
    value: object, name: str, dim: int | None = None, *, may_be_infinite: bool = False
) -> Array:
    """Return a fresh, finite vector, of length `dim` if that is given."""
    array = np.array(floats(value, name), ndmin=1)
    if array.ndim != 1 or array.size == 0 or dim not in (None, array.size):
        wanted = "a list of coordinates" if dim is None else f"a vector of dimension {dim}"
        raise ValueError(f"{name} must be {wanted}, got {brief(value)}")
    finite(np.sign(array) if may_be_infinite else array, name)
    return array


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


def corners(
    bounds: Any, dim: int | None, name: str = "bounds", *, may_be_infinite: bool = False
) -> tuple[Array, Array]:
    """Check a pair of corners."""
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"{name} must be a pair of corners (lo, hi), got {brief(bounds)}")
    lo = vector(bounds[0], f"{name} lo", dim, may_be_infinite=may_be_infinite)
    dimension(len(lo), f"the dimension of {name}")
    hi = vector(bounds[1], f"{name} hi", len(lo), may_be_infinite=may_be_infinite)
    if not (lo < hi).all():
        raise ValueError(
            f"{name} is empty: lo must be below hi on every axis, got {show(lo)} and {show(hi)}"
        )
    return read_only(lo), read_only(hi)


def one_per_point(result: object, x: Array, name: str, *, scalar: bool = False) -> Array:
    """Check what a user's function returned for the (n, d) points `x`."""
    refuse_units(result, f"what {name} returns")
    values = np.asarray(result)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers, got {brief(result)}")
    if values.shape != (len(x),) and not (scalar and values.ndim == 0):
        raise ValueError(
            f"{name} must return shape ({len(x)},) for x of shape {x.shape}, got shape "
            f"{values.shape}; the first coordinate is x[:, 0]"
        )
    return values.astype(np.float64, copy=False)
