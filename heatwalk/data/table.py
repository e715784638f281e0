"""Data in time that is given by rows."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.intervals import Interval
from heatwalk.support.arrays import Array
from heatwalk.support.checks import floats
from heatwalk.support.frozen import Frozen, freeze


class Table(Frozen):
    """Data in time: linear between its rows, and constant beyond its ends.

    Parameters
    ----------
    t : array_like, shape (m,)
        Times, rising. A jump takes two rows that are a moment apart.
    values : array_like, shape (m,)
    """

    t: Array
    values: Array

    def __init__(self, t: ArrayLike, values: ArrayLike) -> None:
        times, levels = np.array(floats(t, "t")), np.array(floats(values, "values"))
        if times.ndim != 1 or times.size == 0 or levels.shape != times.shape:
            raise ValueError(
                "t and values must be lists of one length, with at least one row; got shapes "
                f"{times.shape} and {levels.shape}"
            )
        for name, column in (("t", times), ("values", levels)):
            if len(bad := np.flatnonzero(~np.isfinite(column))):
                raise ValueError(
                    f"{name} must be finite, but row {bad[0]} has {column[bad[0]]}; "
                    "drop that row, or fill it in"
                )
        if len(bad := np.flatnonzero(np.diff(times) <= 0) + 1):
            now, before = times[bad[0]], times[bad[0] - 1]
            advice = "a jump takes two rows a moment apart" if now == before else "sort the rows"
            raise ValueError(
                f"t must rise, but row {bad[0]} has t = {now:g} after {before:g}; {advice}"
            )
        freeze(self, t=times, values=levels)

    def __call__(self, t: ArrayLike) -> Array:
        """Return the values at the times, in their shape."""
        return np.asarray(np.interp(floats(t, "t"), self.t, self.values))

    def __repr__(self) -> str:
        return f"<Table of {len(self.t)} rows, from t = {self.t[0]:g} to {self.t[-1]:g}>"


def table_bounds(table: Table, t: Interval) -> Interval:
    """Return the least and the most of a table within spans of time."""
    first, last = np.searchsorted(table.t, t.low), np.searchsorted(table.t, t.high)
    edges, rows = np.column_stack([first, last]).ravel(), np.append(table.values, 0)
    ends = table(t.low), table(t.high)

    def extreme(pick_one: np.ufunc) -> Array:
        within = np.where(first < last, pick_one.reduceat(rows, edges)[::2], ends[0])
        return np.asarray(pick_one(pick_one(*ends), within))

    return Interval(extreme(np.minimum), extreme(np.maximum))


def is_series(value: object) -> bool:
    """Tell whether a value is a pandas Series, without loading pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series)


def from_series(series: Any, name: str) -> Table:
    """Return the table of a Series. Dates count in seconds from the first, and spans in seconds."""
    index = series.index
    if index.dtype.kind == "M" and len(index):
        index = index - index[0]
    if index.dtype.kind == "m":
        index = index.total_seconds()
    try:
        if not all(each.dtype.kind in "iuf" for each in (index, series)):
            raise TypeError(f"it has an index of {index.dtype} and values of {series.dtype}")
        return Table(*(each.to_numpy(float, na_value=np.nan) for each in (index, series)))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be a Series of numbers with a numeric or time index: {error}"
        ) from None
