"""The result of `solve`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from heatwalk.estimate.arrival import Arrival, first_arrival
from heatwalk.estimate.export import as_dataset, as_frame, label_of, title_of
from heatwalk.geometry.contract import Geometry
from heatwalk.physics.quantities import Quantity
from heatwalk.stats.student import quantile
from heatwalk.support.arrays import Array
from heatwalk.support.checks import number
from heatwalk.support.messages import brief, warn, with_error
from heatwalk.support.tables import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Estimates of u, in arrays of the shape `t.shape + x.shape[:-1]`, or of another quantity.

    Attributes
    ----------
    mean, stderr : ndarray
        The estimates and their standard errors; NaN at points outside.
    n : ndarray of int
        The walks behind each estimate.
    mean_steps : ndarray
        The steps per walk. Times that share their walks share this too.
    spread_known : ndarray of bool
        False where the walks all gave one value, or nearly, or may have missed a spot or a
        pulse. `stderr` is then a rough allowance for that, from the range of the data.
    converged : bool
        Whether `atol` or `rtol` is met everywhere; true if neither was given.
    x, t : ndarray
        The points and times, as asked for. An average or a heat flow has no points.
    quantity : Gradient, Average, HeatFlow or None
        What was asked for, if it was not the temperature at points.
    errors : dict of ndarray
        The parts of `stderr`, whose squares add up to its square: the "noise"; allowances for
        "rare" events; the measured biases of the "step" and of the "surrogate"; and the error of
        areas and volumes, "geometry".
    stats : dict
        All "walks" and "steps", also of "runs" that were given up; the surrogate's "cells", the
        longest "wall_step" and "lag" that were reached; "setup_seconds" and "walk_seconds".
    """

    mean: Array
    stderr: Array
    n: Array
    mean_steps: Array
    spread_known: Array
    converged: bool
    x: Array
    t: Array
    quantity: Quantity | None = None
    # For the outline of a map. It is left out of pickles, as a user's shape may not allow them.
    geometry: Geometry | None = None
    errors: dict[str, Array] = field(default_factory=dict)
    stats: dict[str, float] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"geometry": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"errors": {"noise": state["stderr"]}, "stats": {}} | state)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the low and high ends of the confidence intervals, for a `level` in (0, 1)."""
        if not 0 < number(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}")
        half = quantile(level, self.n) * self.stderr
        return self.mean - half, self.mean + half

    def time_to(self, value: float) -> Arrival:
        """Return when each curve first reaches a value, and the standard error of that time.

        The curves are interpolated between the finite times of `t`, so ask for ten or more.

        Returns
        -------
        time, stderr : ndarray, of the shape of the result at one time
            Both are infinite, with a warning, where the value is not reached within the times.
        """
        value = number(value, "value")
        t, first = np.unique(self.t.ravel(), return_index=True)
        t, first = t[np.isfinite(t)], first[np.isfinite(t)]
        if len(t) < 2:
            raise ValueError(
                f"time_to needs a solution at two or more finite times, got t={brief(self.t)}; "
                "ask solve for some, such as np.linspace(0, 600, 21)"
            )
        mean, stderr = (a.reshape(self.t.size, -1)[first] for a in (self.mean, self.stderr))
        time, error = first_arrival(t, mean, stderr, value)
        if len(missed := np.flatnonzero(np.isinf(time))):
            curve = mean[:, missed[0]]
            span = f"between {curve.min():.6g} and {curve.max():.6g}"
            which = f" by {len(missed):,} of {len(time):,} curves" * (len(time) > 1)
            warn(
                f"{value:g} is not reached from t = {t[0]:g} to {t[-1]:g}{which}, so the time is "
                f"given as inf; the {'first such curve' if which else 'curve'} stays {span}"
            )
        shape = self.mean.shape[self.t.ndim :]
        return Arrival(time.reshape(shape)[()], error.reshape(shape)[()])

    def __float__(self) -> float:
        if self.mean.size != 1:
            raise TypeError(
                f"only one estimate is a float, but this has the shape {self.mean.shape}; use .mean"
            )
        return float(self.mean.item())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.mean, dtype) if copy else np.asarray(self.mean, dtype)

    def to_pandas(self) -> Any:
        """Return a DataFrame with one row for each time and point, or name. It needs pandas."""
        return as_frame(self)

    def to_xarray(self) -> Any:
        """Return a Dataset of `mean`, `stderr` and the rest, with coordinates. It needs xarray."""
        return as_dataset(self)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        units: Mapping[str, str] | None = None,
        stretch: float | None = None,
    ) -> "Axes":
        """Draw a curve over times, a profile along a line of points, or a map over a grid.

        A map of gradients is drawn as arrows along the heat flux.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
        units : dict of str
            For the labels; nothing is converted. Any of "length", "time" and "temperature", as in
            ``{"length": "m", "temperature": "°C"}``; and "value", for what else is drawn.
        stretch : float
            By how much the shorter side of a map is drawn too long. By default a thin one is
            stretched until it can be read, and its label says so; 1 keeps the proportions.
        """
        from heatwalk.analysis.solutions import plot_solution

        return plot_solution(self, ax, units=units, stretch=stretch)

    def _table(self) -> tuple[str, list[list[str]]]:
        each = self.mean.size // max(self.t.size, 1)
        half = quantile(0.95, self.n) * self.stderr
        mean, half, n, steps, known = map(
            np.ravel, (self.mean, half, self.n, self.mean_steps, self.spread_known)
        )
        rows = [
            [
                "t",
                "x" if self.x.size else "name",
                f"{title_of(self.quantity).short}, 95% interval",
                "walks",
                "steps",
            ]
        ]
        edge = _MOST_ROWS // 2
        cut = mean.size > _MOST_ROWS
        for i in [*range(edge), *range(mean.size - edge, mean.size)] if cut else range(mean.size):
            note = "" if known[i] else " (spread unknown)"
            value = with_error(mean[i], half[i]) + note if n[i] else "outside"
            place = [f"{self.t.flat[i // each]:.6g}", label_of(self, i % each)]
            rows.append([*place, value, f"{n[i]:,}", f"{steps[i]:.1f}" if n[i] else ""])
        if cut:
            rows.insert(edge + 1, ["..."] * 5)
        title = "Solution" + (f" of shape {self.mean.shape}" if self.mean.shape else "")
        if unknown := np.count_nonzero(~known & (n > 0)):
            title += f", spread unknown at {unknown:,} of {mean.size:,}"
        return title + ("" if self.converged else ", not converged"), rows

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())
