"""The picture that fits a solution: curves, profiles or a map."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from heatwalk.analysis.plots import axes, plot_curve, style
from heatwalk.analysis.slices import cut_through, frame, held, stretches
from heatwalk.analysis.studies import Curve
from heatwalk.analysis.units import Units, labelled, measured, units_of
from heatwalk.estimate.export import label_of, title_of
from heatwalk.estimate.solution import Solution
from heatwalk.geometry.contract import Geometry
from heatwalk.physics.quantities import Gradient, HeatFlow, Quantity
from heatwalk.support.arrays import TINY, Array, norm
from heatwalk.support.messages import axis_name, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 7
_OUTLINE_RESOLUTION = 400
_MOST_ARROWS = 24  # along a side of a map
_LONGEST_ARROW = 0.9  # quantile of the lengths; arrows by a corner would dwarf all others
_BAR_GAP, _BAR_WIDTH, _SHORTEST_BAR = 0.03, 0.04, 0.4  # of the longer side of a picture
_OUTSIDE = "#c9d6df"  # A blue grey, which is far from every colour of the map.


def when(t: float, units: Units) -> str:
    """Describe a time."""
    return "steady state" if np.isinf(t) else f"t = {measured(t, units.time)}"


def _unit_of(quantity: Quantity | None, units: Units) -> str:
    """Return the unit of a quantity, as far as it follows from those that were given."""
    if units.value or isinstance(quantity, HeatFlow):
        return units.value
    if isinstance(quantity, Gradient):
        return f"{units.temperature}/{units.length}" if units.temperature and units.length else ""
    return units.temperature


def plot_solution(
    solution: Solution,
    ax: "Axes | None" = None,
    *,
    units: Mapping[str, str] | None = None,
    stretch: float | None = None,
) -> "Axes":
    """Draw a solution; see `Solution.plot`. A map shows the latest time."""
    if solution.mean.size == 0:
        raise ValueError("the solution has no points or no times, so there is nothing to plot")
    named = units_of(units)
    dim, order = solution.x.shape[-1], np.argsort(solution.t.ravel())
    t, x = solution.t.ravel()[order], solution.x.reshape(-1, dim)
    mean, stderr = (a.reshape(len(t), -1)[order] for a in (solution.mean, solution.stderr))
    shape, ax = [m for m in solution.x.shape[:-1] if m > 1], axes(ax)
    title = labelled(title_of(solution.quantity).long, _unit_of(solution.quantity, named))
    if len(x) <= 1 or (len(x) <= _MOST_CURVES and len(t) >= len(x)):
        before = "x = " if len(x) else ""
        labels = [before + label_of(solution, entry) for entry in range(mean.shape[1])]
        _over_time(ax, labels, title, t, mean, stderr, named)
        return ax
    mean, stderr = (a.reshape(len(t), len(x), -1) for a in (mean, stderr))
    if len(shape) >= 2 and dim >= 2:
        middle = (slice(None), slice(None), *(m // 2 for m in shape[2:]))
        grid, values = x.reshape(*shape, dim)[middle], mean[-1].reshape(*shape, -1)[middle]
        _map(ax, solution, grid, values, named, stretch)
    elif (along := _along(x, named)) is not None:
        _profiles(ax, along, title, t, mean, stderr, named)
    else:
        _map(ax, solution, x, mean[-1], named, stretch)
    return ax


def _over_time(
    ax: "Axes", labels: list[str], title: str, t: Array, mean: Array, stderr: Array, units: Units
) -> None:
    finite = np.isfinite(t)
    if len(t) == 1 and len(labels) > 1:
        plot_curve(Curve(np.array(labels), mean[0], stderr[0], when(t[0], units), title), ax)
        return
    for i, label in enumerate(labels):
        color = style(i)[0]
        if finite.any():
            curve = Curve(
                t[finite], mean[finite, i], stderr[finite, i], labelled("time t", units.time), title
            )
        else:
            curve = Curve(np.array([when(t[-1], units)]), mean[-1:, i], stderr[-1:, i], "", title)
        if finite.any() and not finite.all():
            ax.axhline(
                mean[-1, i], color=color, ls="--", lw=1, label=None if i else when(t[-1], units)
            )
        plot_curve(curve, ax, label=label, color=color)


def _profiles(
    ax: "Axes",
    along: tuple[Array, str],
    title: str,
    t: Array,
    mean: Array,
    stderr: Array,
    units: Units,
) -> None:
    """Draw values (times, points, components) along a line, for a few of the times."""
    order, width = np.argsort(along[0]), mean.shape[2]
    shown = np.linspace(len(t) - 1, 0, max(_MOST_CURVES // width, 1)).round().astype(int)
    for k, axis in itertools.product(np.unique(shown).tolist(), range(width)):
        curve = Curve(
            along[0][order], mean[k, order, axis], stderr[k, order, axis], along[1], title
        )
        component = f", along {axis_name(axis)}" if width > 1 else ""
        plot_curve(curve, ax, label=when(t[k], units) + component)


def _along(x: Array, units: Units) -> tuple[Array, str] | None:
    """Return a coordinate along the points and its name, if they make a line or a smooth path."""
    varies = np.flatnonzero(np.ptp(x, axis=0))
    if len(varies) <= 1:
        i = int(varies[0]) if len(varies) else 0
        return x[:, i], labelled(axis_name(i), units.length)
    strides = np.diff(x, axis=0)
    if (np.sum(strides[1:] * strides[:-1], axis=1) < 0).any():
        return None
    return np.r_[0, np.cumsum(norm(strides))], labelled(f"distance from {show(x[0])}", units.length)


def _map(
    ax: "Axes", solution: Solution, x: Array, values: Array, units: Units, stretch: float | None
) -> None:
    """Draw values (..., components) at points (..., d), on the two axes that they span most."""
    flat = x.reshape(-1, x.shape[-1])
    spread = np.ptp(flat, axis=0)
    free = sorted(np.argsort(-spread, kind="stable")[:2].tolist())
    factors, unit = stretches(spread[free], stretch), _unit_of(solution.quantity, units)
    if solution.quantity is None:
        drawn = draw_colors(ax, x[..., free], values[..., 0])
        label = labelled(title_of(None).long, unit)
    else:
        drawn = _arrows(ax, x[..., free], values, free, factors)
        label = labelled("|∇u|", unit) + ";\narrows along the heat flux"
    is_slice = np.count_nonzero(spread) == 2
    if is_slice and solution.geometry:
        draw_outline(ax, solution.geometry, free, flat[0])
    place = held(flat[0], free, units) if is_slice else ""
    ax.set_title(", ".join(filter(None, [when(solution.t.max(), units), place])))
    frame(ax, free, factors, units)
    add_color_bar(ax, drawn, label)


def draw_outline(ax: "Axes", geometry: Geometry, free: list[int], origin: Array) -> None:
    """Draw the wall on a map."""
    from matplotlib.collections import LineCollection

    outline = cut_through(geometry, free, origin, _OUTLINE_RESOLUTION).outline()
    lines = LineCollection(list(outline), colors="black", linewidths=1, clip_on=True)
    ax.add_collection(lines, autolim=False)


def add_color_bar(ax: "Axes", drawn: Any, label: str) -> None:
    """Put a bar beside a picture whose limits and aspect are set."""
    tallness = float(ax.get_aspect()) * ax.get_data_ratio()
    gap, width = max(tallness, 1) * np.array([_BAR_GAP, _BAR_WIDTH])
    height = max(_SHORTEST_BAR / tallness, 1)
    place = ax.inset_axes((1 + gap, (1 - height) / 2, width, height))
    bar = ax.figure.colorbar(drawn, cax=place, label=label)
    # An offset in the corner is easily missed: 0.02 would be read where 300.02 is meant.
    bar.ax.ticklabel_format(useOffset=False)


def draw_colors(ax: "Axes", place: Array, u: Array) -> Any:
    """Draw values at points (n, 2), or on a grid (rows, columns, 2). NaN is outside."""
    a, b, u = place[..., 0], place[..., 1], np.ma.masked_invalid(u)
    if place.ndim < 3:
        return ax.scatter(a, b, c=u, cmap="inferno")
    ax.set_facecolor(_OUTSIDE)
    straight = any(not np.ptp(a, axis=i).any() and not np.ptp(b, axis=1 - i).any() for i in (0, 1))
    shading: Any = "nearest" if straight else "gouraud"
    return ax.pcolormesh(a, b, u, cmap="inferno", shading=shading, rasterized=True)


def _arrows(ax: "Axes", place: Array, gradient: Array, free: list[int], factors: Array) -> Any:
    if place.ndim == 3:
        stride = math.ceil(max(place.shape[:2]) / _MOST_ARROWS)
        place, gradient = (each[::stride, ::stride] for each in (place, gradient))
    inside = np.isfinite(gradient).all(axis=-1)
    place, gradient = place[inside], gradient[inside]
    size = norm(gradient)
    longest = np.quantile(size, _LONGEST_ARROW) if len(size) else 0
    arrow = -gradient[:, free] / np.maximum(size, longest + TINY)[:, None]
    # A stretch turns the arrows with the picture, but leaves them their lengths.
    arrow *= (norm(arrow) / (norm(arrow * factors) + TINY))[:, None]
    room = np.ptp(place * factors, axis=0).max(initial=0) / min(
        _MOST_ARROWS, math.sqrt(len(size) + 1)
    )
    options: Any = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1 / (room or 1),
        "pivot": "middle",
    }
    ax.margins(1 / _MOST_ARROWS)
    return ax.quiver(*place.T, *arrow.T, size, cmap="viridis", **options)
