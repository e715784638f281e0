"""Data in time that is given by rows."""

import datetime
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.dates import Origin, to_seconds
from heatwalk.data.intervals import Interval
from heatwalk.support.arrays import Array
from heatwalk.support.checks import floats, refuse_commas, refuse_file, refuse_units, text_in
from heatwalk.support.frozen import Frozen, freeze
from heatwalk.support.messages import brief


class Table(Frozen):
    """Data in time: linear between its rows, and constant beyond its ends.

    Parameters
    ----------
    t : array_like, shape (m,)
        Times, rising: numbers, or dates or spans of time, which count in seconds. A jump takes
        two rows that are a moment apart.
    values : array_like, shape (m,)
        Numbers, or booleans, which count as 1 and 0.
    origin : date or str, optional
        The date that is t = 0, such as ``"2024-03-01 08:00"``; by default the first. It has a
        time zone if the dates have one.
    """

    t: Array
    values: Array
    origin: Origin | None

    def __init__(
        self,
        t: ArrayLike | Sequence[datetime.date | datetime.timedelta],
        values: ArrayLike,
        *,
        origin: datetime.date | np.datetime64 | str | None = None,
    ) -> None:
        seconds, start = to_seconds(t, origin)
        times, levels = _column(seconds, "t"), _column(values, "values", booleans=True)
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
        freeze(self, t=times, values=levels, origin=start)

    def __call__(self, t: ArrayLike) -> Array:
        """Return the values at the times, in their shape."""
        return np.asarray(np.interp(floats(t, "t"), self.t, self.values))

    def __repr__(self) -> str:
        return f"<Table of {len(self.t)} rows, from t = {self.t[0]:g} to {self.t[-1]:g}>"


def _column(given: Any, name: str, *, booleans: bool = False) -> Array:
    """Return a column as fresh floats, with NaN where a value is missing."""
    refuse_file(given, name)
    refuse_units(given, name)
    with suppress(ValueError):  # `floats` refuses what is ragged.
        given = np.asarray(given)
        if given.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            given = np.where(pandas.isna(given), np.nan, given)
        if given.size == 0 or (given.dtype.kind == "b" and booleans):
            given = given.astype(float)
    try:
        return np.array(floats(given, name))
    except TypeError:
        _refuse_text(given, name)
        raise


def _refuse_text(column: object, name: str) -> None:
    refuse_commas(column, name)
    if text := text_in(column):
        raise TypeError(
            f"{name} must hold numbers, but has text, such as {brief(text[0])}; convert it, as by "
            "pandas.to_numeric, or by pandas.to_datetime if it gives dates"
        ) from None


def table_bounds(table: Table, t: Interval) -> Interval:
    """Return the least and the most of a table within spans of time."""
    first, last = np.searchsorted(table.t, t.low), np.searchsorted(table.t, t.high)
    ends = table(t.low), table(t.high)
    low, high = np.array(np.minimum(*ends)), np.array(np.maximum(*ends))
    # In this order, the stretches between one span and the next add up to one pass over the rows.
    some = np.flatnonzero(first < last)
    some = some[np.argsort(first[some])]
    edges, rows = np.column_stack([first[some], last[some]]).ravel(), np.append(table.values, 0)
    for bound, pick_one in ((low, np.minimum), (high, np.maximum)) if len(some) else ():
        bound[some] = pick_one(bound[some], pick_one.reduceat(rows, edges)[::2])
    return Interval(low, high)


def is_series(value: object) -> bool:
    """Tell whether a value is a pandas Series, without loading pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series)


def from_series(series: Any, name: str) -> Table:
    """Return the table of a Series. Dates count in seconds from the first, and spans in seconds."""
    try:
        for part, column in (("its index", series.index), ("it", series)):
            if column.dtype.kind == "O":  # Text that looks like numbers may be dates or labels.
                _refuse_text(column, part)
        return Table(series.index, series)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be a Series of numbers with a numeric or time index: {error}"
        ) from None
