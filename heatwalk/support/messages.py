"""Put values into words, and warn."""

import inspect
import math
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

_MOST_CHARACTERS, _MOST_ELEMENTS, _MOST_COORDINATES = 80, 50, 6  # that fit in a message
# A value is written without an exponent if its last digit has one of these places, or if it has
# few leading zeros.
_FIXED_PLACES, _FEW_ZEROS, _MOST_DIGITS = (-9, 4), 1e-3, 15
_OURS = ("heatwalk", "contextlib", "functools")  # The others wrap some of our functions.


def brief(value: object) -> str:
    """Return a repr that is short enough for a message."""
    if isinstance(value, np.ndarray) and value.size < _MOST_ELEMENTS:
        value = value.tolist()
    text = repr(value)
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "..."


def listing(names: Iterable[str]) -> str:
    """Return names in quotes, or the first of very many."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:_MOST_ELEMENTS] + ["..."] * (len(quoted) > _MOST_ELEMENTS))


def show(point: ArrayLike) -> str:
    """Format one point for a message or a table."""
    parts = [f"{v:.6g}" for v in np.ravel(point)]
    if len(parts) > _MOST_COORDINATES:
        parts = [*parts[: _MOST_COORDINATES - 2], "...", parts[-1]]
    return "(" + ", ".join(parts) + ")"


def axis_name(i: int) -> str:
    """Return the name of a coordinate."""
    return "xyz"[i] if i < 3 else f"x{i}"


def warn(message: str) -> None:
    """Warn, and blame the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def with_error(value: float, error: float) -> str:
    """Format a value with its error, to the digits that the error allows."""
    if not 0 < error < math.inf:
        return f"{value:.8g} ± {error:g}"
    last = math.floor(math.log10(error)) - 1
    is_short = _FIXED_PLACES[0] <= last <= _FIXED_PLACES[1]
    if is_short or (-_MOST_DIGITS <= last < 0 and abs(value) >= _FEW_ZEROS):
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - last
    return f"{value:.{min(digits, _MOST_DIGITS)}e} ± {error:.1e}"
