"""A number, a formula or a function as one checked, vectorized function of time and place."""

import copy
import inspect
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.formula import Formula
from heatwalk.data.interpolators import Interpolator, is_interpolator
from heatwalk.data.intervals import Interval
from heatwalk.data.table import Table, from_series, is_series, table_bounds
from heatwalk.support.arrays import Array, read_only
from heatwalk.support.checks import number, one_per_point, refuse_commas, refuse_file, refuse_units
from heatwalk.support.messages import brief, show, warn

DataLike: TypeAlias = float | str | Table | Callable[..., ArrayLike]


class NotData(TypeError):
    """A value is of no kind that data may be, and nothing more can be said of it."""


class Data:
    """One piece of a problem's data.

    Parameters
    ----------
    value : float, str, Table, pandas.Series or callable
        A number, a formula, a table, or a function `f(t, x)` or `f(t)`; `f(x)` if `takes_time` is
        false. An interpolator is of time or of place, by the number of its variables.
    name : str
        What messages call it.
    dim : int or None
        The dimension of space, where it is known.

    Attributes
    ----------
    constant : float or None
        The value, if it is known to be the same everywhere and always.
    timed, placed : bool
        Whether it may depend on t, and on x. A function is taken to depend on its arguments.
    is_total : bool
        Whether it is a power that is yet to be spread over an area or a volume.
    """

    def __init__(
        self,
        value: Any,
        name: str,
        dim: int | None,
        *,
        takes_time: bool = True,
        takes_u: bool = False,
    ) -> None:
        refuse_units(value, name)
        if takes_time and is_series(value):
            value = from_series(value, name)
        self.value, self.name, self.takes_time = value, name, takes_time
        self.constant: float | None = None
        self.formula: Formula | None = None
        self.timed = self.placed = self.is_total = False
        self._factor = 1.0
        if isinstance(value, str):
            formula = self.formula = _formula(value, name, dim, takes_time, takes_u)
            self.timed, self.placed = formula.timed, formula.radial or bool(formula.axes)
            if not (self.timed or self.placed or formula.reads_u):
                self.constant = number(float(formula(np.ones(1), np.ones((1, 1)))), name)
        elif isinstance(value, Table) and not takes_time:
            raise TypeError(f"{name} depends on place alone, so it cannot be a Table")
        elif is_interpolator(value):
            self.value = Interpolator(value, name, dim, takes_time)
            self.timed, self.placed = self.value.timed, not self.value.timed
        elif callable(value):
            self.timed, self.placed = takes_time, not (takes_time and _is_of_time_alone(value))
            if self.placed:
                check_signature(value, name, ("t", "x") if takes_time else ("x",))
        else:
            try:
                self.constant = number(value, name)
            except TypeError:
                refuse_file(value, name)
                refuse_commas(value, name)
                raise NotData(
                    f"{name} must be a number, a formula or a function"
                    f"{', or a Table' if takes_time else ''}, got {brief(value)}"
                ) from None

    def spread_over(self, size: float) -> "Data":
        """Return a total divided by an area or a volume."""
        spread = copy.copy(self)
        spread.is_total, spread._factor = False, 1 / size
        if self.constant is not None:
            spread.constant = self.constant / size
        return spread

    @property
    def is_spread(self) -> bool:
        """Whether it is a total that has been spread."""
        return self._factor != 1

    @property
    def has_bounds(self) -> bool:
        """Whether `bounds` can see through this data, as it is a formula or a table."""
        return self.formula is not None or isinstance(self.value, Table)

    def bounds(self, lo: Array, hi: Array, t: Interval) -> Interval:
        """Return bounds on the values within boxes, whose corners are (n, d), and spans of time."""
        low, high = self.formula.bounds(lo, hi, t) if self.formula else table_bounds(self.value, t)
        return Interval(low * self._factor, high * self._factor)

    def bounds_in_time(self, t: Interval) -> Interval:
        """Return bounds within spans of time, for data that does not depend on place."""
        if self.constant is not None:
            return Interval(*np.full((2, len(t.low)), self.constant))
        nowhere = np.empty((len(t.low), 0))
        return self.bounds(nowhere, nowhere, t)

    def at(self, x: Array) -> Array:
        """Return the (n,) values at the (n, d) points, for data that takes no time."""
        return self(np.broadcast_to(0.0, len(x)), x)

    def __call__(self, t: Array, x: Array) -> Array:
        """Return finite values, of the shape of `t`: (n,) or (k, n), at the (n, d) points."""
        if self.constant is not None or t.size == 0:
            return np.broadcast_to(self.constant or 0.0, t.shape)
        if self.formula:
            values = self.formula(t, x).astype(np.float64, copy=False)
        elif t.ndim == 2:
            return np.stack([self(row, x) for row in t])
        else:
            values = self._call_function(t, x)
        if self._factor != 1:
            values = values * self._factor
        values = np.broadcast_to(values, t.shape) if values.shape != t.shape else values
        if not np.isfinite(values).all():
            index = tuple(np.argwhere(~np.isfinite(values))[0])
            when = f"t = {t[index]:.6g}, " if self.timed else ""
            steady = self.timed and np.isinf(t[index])
            interpolates = isinstance(self.value, Interpolator)
            raise ValueError(
                f"{self.name} gave {str(values[index]).replace('nan', 'NaN')} at {when}"
                f"x = {show(x[index[-1]])}; it must be finite"
                + (", and a steady state reads it at t = inf: give its limit" if steady else "")
                + ("; the interpolator must cover this point" if interpolates else "")
            )
        return values

    def lenient(self, t: Array, x: Array) -> Array:
        """Return the (n,) values, with NaN for those that are not finite.

        It serves searches, which go where no walk may ever come.
        """
        if len(x) == 0 or self.constant is not None:
            return self(t, x)
        with np.errstate(all="ignore"):
            values = self.formula(t, x) if self.formula else self._call_function(t, x)
        return np.where(np.isfinite(values), values * self._factor, np.full(len(x), np.nan))

    def _call_function(self, t: Array, x: Array) -> Array:
        x = read_only(x if x.strides[0] == x.itemsize else np.asfortranarray(x))
        values = self._apply(read_only(t), x)
        if values.ndim == 0 and len(x) > 1 and np.isfinite(values):
            # A constant will do, but a sum or a norm over all the points would pass for one.
            for one in (slice(1), slice(-1, None)):
                if (self._apply(read_only(t[one]), x[one]) != values).any():
                    raise ValueError(
                        f"{self.name} must return shape ({len(x)},) for x of shape {x.shape}, got "
                        "one number that depends on the points; a sum or a norm needs axis=1"
                    )
        return values

    def _apply(self, t: Array, x: Array) -> Array:
        try:
            result = self.value(*[t] * self.timed, *[x] * self.placed)
        except Exception as error:
            error.add_note(
                f"{self.name} is called for many points at once: x had shape {x.shape}"
                + f" and t {t.shape}" * self.takes_time
            )
            raise
        return one_per_point(result, x, self.name, scalar=True)


def warn_of_origins(data: Iterable[Data | None]) -> None:
    """Warn if the dated tables among one problem's data take different dates for t = 0."""
    tables = [each for each in data if each and isinstance(each.value, Table)]
    dated = [(each.name, each.value.origin) for each in tables if each.value.origin]
    for (name, origin), (other_name, other) in combinations(dated, 2):
        is_same = origin.is_utc == other.is_utc and origin.date == other.date
        if is_same or (origin.is_chosen and other.is_chosen):
            continue
        zones = " (only one has a time zone)" if origin.is_utc != other.is_utc else ""
        warn(
            f"t = 0 is {origin} for {name}, but {other} for {other_name}{zones}, as dates count "
            "from their own first. To align them, give each as "
            "Table(series.index, series, origin=start)"
        )
        return


def _formula(source: str, name: str, dim: int | None, takes_time: bool, takes_u: bool) -> Formula:
    try:
        return Formula(source, name, dim, takes_time, takes_u)
    except ValueError:
        refuse_file(source, name)
        raise


def _is_of_time_alone(function: object) -> bool:
    """Tell whether a function is a table, or some `f(t)`."""
    if isinstance(function, Table):
        return True
    try:
        return list(inspect.signature(cast(Any, function)).parameters) == ["t"]
    except (TypeError, ValueError):
        return False


def check_signature(function: Callable[..., object], name: str, wanted: tuple[str, ...]) -> None:
    """Refuse a function that cannot be called with these arguments."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled functions may not tell.
        return
    try:
        signature.bind(*wanted)
    except TypeError:
        advice = "; wrap one of time alone as lambda t: f(t)" if "t" in wanted else ""
        raise TypeError(
            f"{name} must be a function of ({', '.join(wanted)}), got a function of {signature}"
            + advice
        ) from None
    if "t" in wanted and list(signature.parameters)[1:2] == ["t"]:
        raise TypeError(
            f"{name} must be a function of (t, x), with the time first; "
            f"got a function of {signature}"
        )
