"""The picture that fits a solution: curves, profiles or a map."""

from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.plots import axes, plot_curve, style
from heatwalk.analysis.shapes import held
from heatwalk.analysis.studies import Curve
from heatwalk.estimate.solution import Solution
from heatwalk.support.arrays import Array, norm
from heatwalk.support.messages import axis_name, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 7
_U = "temperature u"


def _when(t: float) -> str:
    return "steady state" if np.isinf(t) else f"t = {t:.4g}"


def plot_solution(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """Draw a solution; see `Solution.plot`. A map shows the latest time."""
    if solution.mean.size == 0:
        raise ValueError("the solution has no points or no times, so there is nothing to plot")
    dim, order = solution.x.shape[-1], np.argsort(solution.t.ravel())
    t, x = solution.t.ravel()[order], solution.x.reshape(-1, dim)
    mean, stderr = (a.reshape(len(t), len(x))[order] for a in (solution.mean, solution.stderr))
    shape, ax = [m for m in solution.x.shape[:-1] if m > 1], axes(ax)
    if len(x) == 1 or (len(x) <= _MOST_CURVES and len(t) >= len(x)):
        _over_time(ax, x, t, mean, stderr)
    elif len(shape) >= 2 and dim >= 2:
        middle = (slice(None), slice(None), *(m // 2 for m in shape[2:]))
        _map(ax, x.reshape(*shape, dim)[middle], mean[-1].reshape(shape)[middle], t[-1])
    elif (along := _along(x)) is not None:
        order = np.argsort(along[0])
        for k in np.unique(np.linspace(0, len(t) - 1, _MOST_CURVES).round().astype(int)).tolist():
            curve = Curve(along[0][order], mean[k, order], stderr[k, order], along[1], _U)
            plot_curve(curve, ax, label=_when(t[k]))
    else:
        _map(ax, x, mean[-1], t[-1])
    return ax


def _over_time(ax: "Axes", x: Array, t: Array, mean: Array, stderr: Array) -> None:
    finite = np.isfinite(t)
    for i, point in enumerate(x):
        color, label = style(i)[0], f"x = {show(point)}"
        if finite.any():
            curve = Curve(t[finite], mean[finite, i], stderr[finite, i], "time t", _U)
        else:
            curve = Curve(np.array([_when(t[-1])]), mean[-1:, i], stderr[-1:, i], "", _U)
        if finite.any() and not finite.all():
            ax.axhline(mean[-1, i], color=color, ls="--", lw=1, label=None if i else _when(t[-1]))
        plot_curve(curve, ax, label=label, color=color)


def _along(x: Array) -> tuple[Array, str] | None:
    """Return a coordinate along the points and its name, if they make a line or a smooth path."""
    varies = np.flatnonzero(np.ptp(x, axis=0))
    if len(varies) <= 1:
        i = int(varies[0]) if len(varies) else 0
        return x[:, i], axis_name(i)
    strides = np.diff(x, axis=0)
    if (np.sum(strides[1:] * strides[:-1], axis=1) < 0).any():
        return None
    return np.r_[0, np.cumsum(norm(strides))], f"distance from {show(x[0])}"


def _map(ax: "Axes", x: Array, u: Array, t: float) -> None:
    flat = x.reshape(-1, x.shape[-1])
    spread = np.ptp(flat, axis=0)
    free = sorted(np.argsort(-spread, kind="stable")[:2].tolist())
    a, b, u = x[..., free[0]], x[..., free[1]], np.ma.masked_invalid(u)
    straight = x.ndim == 3 and any(
        not np.ptp(a, axis=i).any() and not np.ptp(b, axis=1 - i).any() for i in (0, 1)
    )
    if straight:
        drawn = ax.pcolormesh(a, b, u, cmap="inferno", shading="nearest", rasterized=True)
    elif x.ndim == 3:
        drawn = ax.pcolormesh(a, b, u, cmap="inferno", shading="gouraud", rasterized=True)
    else:
        drawn = ax.scatter(a, b, c=u, cmap="inferno")  # type: ignore[assignment]
    place = held(flat[0], free) if np.count_nonzero(spread) == 2 else ""
    ax.set(xlabel=axis_name(free[0]), ylabel=axis_name(free[1]), aspect="equal")
    ax.set_title(", ".join(filter(None, [_when(t), place])))
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=_U)
