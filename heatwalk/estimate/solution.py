"""The result of `solve`."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from heatwalk.stats.student import quantile
from heatwalk.support.arrays import Array
from heatwalk.support.checks import number
from heatwalk.support.messages import show, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Estimates of u. The arrays have the shape `t.shape + x.shape[:-1]`.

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
        The points and times, as asked for.
    """

    mean: Array
    stderr: Array
    n: Array
    mean_steps: Array
    spread_known: Array
    converged: bool
    x: Array
    t: Array

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the low and high ends of the confidence intervals, for a `level` in (0, 1)."""
        if not 0 < number(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}")
        half = quantile(level, self.n) * self.stderr
        return self.mean - half, self.mean + half

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a curve over times, a profile along a line of points, or a map over a grid."""
        from heatwalk.analysis.solutions import plot_solution

        return plot_solution(self, ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        x = self.x.reshape(-1, self.x.shape[-1])
        half = quantile(0.95, self.n) * self.stderr
        mean, half, n, steps, known = map(
            np.ravel, (self.mean, half, self.n, self.mean_steps, self.spread_known)
        )
        rows = [["t", "x", "u, 95% interval", "walks", "steps"]]
        edge = _MOST_ROWS // 2
        cut = mean.size > _MOST_ROWS
        for i in [*range(edge), *range(mean.size - edge, mean.size)] if cut else range(mean.size):
            note = "" if known[i] else " (spread unknown)"
            value = with_error(mean[i], half[i]) + note if n[i] else "outside"
            place = [f"{self.t.flat[i // len(x)]:.6g}", show(x[i % len(x)])]
            rows.append([*place, value, f"{n[i]:,}", f"{steps[i]:.1f}" if n[i] else ""])
        if cut:
            rows.insert(edge + 1, ["..."] * 5)
        title = "Solution" + (f" of shape {self.mean.shape}" if self.mean.shape else "")
        if unknown := np.count_nonzero(~known & (n > 0)):
            title += f", spread unknown at {unknown:,} of {mean.size:,}"
        return title + ("" if self.converged else ", not converged"), rows

    def __repr__(self) -> str:
        title, rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        title, rows = self._table()
        tags = ["th"] + ["td"] * len(rows)
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(tags, rows, strict=False)
        )
        return f"<table><caption>{title}</caption>{body}</table>"
