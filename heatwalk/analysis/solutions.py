"""The picture that fits a solution: curves, profiles or a map."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from heatwalk.analysis.plots import axes, plot_curve, space_ticks, style
from heatwalk.analysis.shapes import cut_through, held
from heatwalk.analysis.studies import Curve
from heatwalk.estimate.export import label_of, title_of
from heatwalk.estimate.solution import Solution
from heatwalk.support.arrays import TINY, Array, norm
from heatwalk.support.messages import axis_name, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 7
_OUTLINE_RESOLUTION = 400
_MOST_ARROWS = 24  # along a side of a map
_LONGEST_ARROW = 0.9  # quantile of the lengths; arrows by a corner would dwarf all others
_OUTSIDE = "#c9d6df"  # A blue grey, which is far from every colour of the map.


def _when(t: float) -> str:
    return "steady state" if np.isinf(t) else f"t = {t:.4g}"


def plot_solution(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """Draw a solution; see `Solution.plot`. A map shows the latest time."""
    if solution.mean.size == 0:
        raise ValueError("the solution has no points or no times, so there is nothing to plot")
    dim, order = solution.x.shape[-1], np.argsort(solution.t.ravel())
    t, x = solution.t.ravel()[order], solution.x.reshape(-1, dim)
    mean, stderr = (a.reshape(len(t), -1)[order] for a in (solution.mean, solution.stderr))
    shape, ax = [m for m in solution.x.shape[:-1] if m > 1], axes(ax)
    title = title_of(solution.quantity).long
    if len(x) <= 1 or (len(x) <= _MOST_CURVES and len(t) >= len(x)):
        before = "x = " if len(x) else ""
        labels = [before + label_of(solution, entry) for entry in range(mean.shape[1])]
        _over_time(ax, labels, title, t, mean, stderr)
        return ax
    mean, stderr = (a.reshape(len(t), len(x), -1) for a in (mean, stderr))
    if len(shape) >= 2 and dim >= 2:
        middle = (slice(None), slice(None), *(m // 2 for m in shape[2:]))
        _map(ax, solution, x.reshape(*shape, dim)[middle], mean[-1].reshape(*shape, -1)[middle])
    elif (along := _along(x)) is not None:
        _profiles(ax, along, title, t, mean, stderr)
    else:
        _map(ax, solution, x, mean[-1])
    return ax


def _over_time(
    ax: "Axes", labels: list[str], title: str, t: Array, mean: Array, stderr: Array
) -> None:
    finite = np.isfinite(t)
    if len(t) == 1 and len(labels) > 1:
        plot_curve(Curve(np.array(labels), mean[0], stderr[0], _when(t[0]), title), ax)
        return
    for i, label in enumerate(labels):
        color = style(i)[0]
        if finite.any():
            curve = Curve(t[finite], mean[finite, i], stderr[finite, i], "time t", title)
        else:
            curve = Curve(np.array([_when(t[-1])]), mean[-1:, i], stderr[-1:, i], "", title)
        if finite.any() and not finite.all():
            ax.axhline(mean[-1, i], color=color, ls="--", lw=1, label=None if i else _when(t[-1]))
        plot_curve(curve, ax, label=label, color=color)


def _profiles(
    ax: "Axes", along: tuple[Array, str], title: str, t: Array, mean: Array, stderr: Array
) -> None:
    """Draw values (times, points, components) along a line, for a few of the times."""
    order, width = np.argsort(along[0]), mean.shape[2]
    shown = np.linspace(len(t) - 1, 0, max(_MOST_CURVES // width, 1)).round().astype(int)
    for k, axis in itertools.product(np.unique(shown).tolist(), range(width)):
        curve = Curve(
            along[0][order], mean[k, order, axis], stderr[k, order, axis], along[1], title
        )
        component = f", along {axis_name(axis)}" if width > 1 else ""
        plot_curve(curve, ax, label=_when(t[k]) + component)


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


def _map(ax: "Axes", solution: Solution, x: Array, values: Array) -> None:
    """Draw values (..., components) at points (..., d), on the two axes that they span most."""
    from matplotlib.collections import LineCollection

    flat = x.reshape(-1, x.shape[-1])
    spread = np.ptp(flat, axis=0)
    free = sorted(np.argsort(-spread, kind="stable")[:2].tolist())
    if solution.quantity is None:
        drawn, label = _colours(ax, x[..., free], values[..., 0]), title_of(None).long
    else:
        drawn, label = _arrows(ax, x[..., free], values, free), "|∇u|; arrows along the heat flux"
    is_slice = np.count_nonzero(spread) == 2
    if is_slice and solution.geometry:
        outline = cut_through(solution.geometry, free, flat[0], _OUTLINE_RESOLUTION).outline()
        lines = LineCollection(list(outline), colors="black", linewidths=1, clip_on=True)
        ax.add_collection(lines, autolim=False)
    ax.set(xlabel=axis_name(free[0]), ylabel=axis_name(free[1]), aspect="equal")
    place = held(flat[0], free) if is_slice else ""
    ax.set_title(", ".join(filter(None, [_when(solution.t.max()), place])))
    space_ticks(ax)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _colours(ax: "Axes", place: Array, u: Array) -> Any:
    a, b, u = place[..., 0], place[..., 1], np.ma.masked_invalid(u)
    if place.ndim < 3:
        return ax.scatter(a, b, c=u, cmap="inferno")
    ax.set_facecolor(_OUTSIDE)
    straight = any(not np.ptp(a, axis=i).any() and not np.ptp(b, axis=1 - i).any() for i in (0, 1))
    shading: Any = "nearest" if straight else "gouraud"
    return ax.pcolormesh(a, b, u, cmap="inferno", shading=shading, rasterized=True)


def _arrows(ax: "Axes", place: Array, gradient: Array, free: list[int]) -> Any:
    if place.ndim == 3:
        stride = math.ceil(max(place.shape[:2]) / _MOST_ARROWS)
        place, gradient = (each[::stride, ::stride] for each in (place, gradient))
    inside = np.isfinite(gradient).all(axis=-1)
    place, gradient = place[inside], gradient[inside]
    size = norm(gradient)
    longest = np.quantile(size, _LONGEST_ARROW) if len(size) else 0
    arrow = -gradient[:, free] / np.maximum(size, longest + TINY)[:, None]
    room = np.ptp(place, axis=0).max(initial=0) / min(_MOST_ARROWS, math.sqrt(len(size) + 1))
    options: Any = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1 / (room or 1),
        "pivot": "middle",
    }
    ax.margins(1 / _MOST_ARROWS)
    return ax.quiver(*place.T, *arrow.T, size, cmap="viridis", **options)
