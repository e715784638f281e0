"""Pictures of a temperature that is known everywhere: on the wall, on a slice or along a line."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from heatwalk.analysis.plots import COLORS, axes
from heatwalk.analysis.sight import View, just_inside, look
from heatwalk.analysis.slices import (
    check_meets,
    fitted_lines,
    frame,
    grid_of,
    held,
    plane,
    spans_of,
    stretches,
)
from heatwalk.analysis.solutions import add_color_bar, draw_colors, draw_outline
from heatwalk.analysis.stage import (
    RESOLUTION,
    angles,
    check_solid,
    finish,
    flat_axes,
    show_image,
)
from heatwalk.analysis.units import Units, labelled, units_of
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.sampling import many_wall_points, step_inside
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.support.arrays import Array, dot, norm, pick
from heatwalk.support.checks import one_per_point, vector
from heatwalk.support.messages import axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

# Returns the (n,) values at (n, d) points inside a body, given their (n,) zones.
Values: TypeAlias = Callable[[Array, Array], Array]

_AT_ONCE = 1 << 16  # points in one call for values; it bounds the memory
_SAMPLES = 1 << 14  # of the wall, so that the range of the colours covers its hidden side
_SHADE = 0.25  # Little, so that colours can still be read off the bar.
_DARKEST, _COLORS = 0.25, 256  # of the colour map: lines and shades would be lost on its black end
# The views that are tried in turn, and the cosine at which one faces a place well enough.
_ELEVS, _AZIMS = (30, -30, 60, -60, 10, 80, -80), (-60, 30, -150, 120, -15, -105, 75, 165)
_FACING = 0.4
_DEEP = 5e-3  # of the size: a place that is further from the wall is told to be inside
_DIGITS = 3  # of the range of the colours, to which the hottest value is told
_MARK = "#00E5FF"  # far from every colour of the map
_MARGIN = 0.02  # around a slice, so that its frame hides no film
_LEAST_RANGE = 1e-9  # of the values: what differs by less is round-off, and gets one colour


def evaluate(values: Values, x: Array, zone: Array) -> Array:
    """Return the checked values at one or more points."""
    parts = (slice(first, first + _AT_ONCE) for first in range(0, len(x), _AT_ONCE))
    asked = ((np.asfortranarray(x[part]), zone[part]) for part in parts)
    return np.concatenate([one_per_point(values(y, own), y, "values") for y, own in asked])


def plot_wall_values(
    wall: Wall,
    values: Values,
    ax: "Axes | None" = None,
    *,
    hottest: "ArrayLike | None" = None,
    label: str = "temperature",
    title: str = "",
    elev: float | None = None,
    azim: float | None = None,
    resolution: int = RESOLUTION,
    units: Mapping[str, str] | None = None,
) -> "Axes":
    """Draw values on the wall of a body of three dimensions.

    The point `hottest` is marked. The angles that are not given are chosen to show it, or else
    the largest value on the wall. The colours span the whole wall, so all views share them.
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    body, named = wall.body, units_of(units)
    check_solid(body, "a picture of the wall")
    marked = np.empty((0, 3)) if hottest is None else vector(hottest, "hottest", 3)[None]
    point, normal = _wall_samples(body, marked)
    sampled = evaluate(values, *just_inside(wall.partition, point, normal))
    focus = 0 if len(marked) else np.nan_to_num(sampled, nan=-np.inf).argmax()
    view = _view_of(body, point[focus], normal[focus], *angles(ax, elev, azim))

    sight = look(body, view, resolution)
    x, zone = just_inside(wall.partition, sight.point, sight.normal)
    shown = evaluate(values, x, zone)
    low, high = _range(np.r_[sampled, shown])
    colors = ListedColormap(colormaps["inferno"](np.linspace(_DARKEST, 1, _COLORS)))
    ax = flat_axes(ax)
    drawn = show_image(ax, sight, sight.image(shown, np.nan), cmap=colors, vmin=low, vmax=high)
    finish(ax, sight, sight.edges(zone), _SHADE, named)
    add_color_bar(ax, drawn, labelled(label, _unit(named)))
    if title:
        ax.set_title(title)
    if len(marked):
        is_deep = norm(point[0] - marked[0]) > _DEEP * body.diagonal
        hiding = "inside the body" if is_deep else "" if view.shows(body, point[0]) else "hidden"
        value = evaluate(values, marked, wall.partition.zone_at(marked))[0]
        text = _describe(body, marked[0], _rounded(value, high - low), named)
        _mark(ax, view.project(marked[0]), text, hiding)
    return ax


def _unit(units: Units) -> str:
    return units.value or units.temperature


def _wall_samples(body: Geometry, marked: Array) -> tuple[Array, Array]:
    """Return points all over a wall, and their normals. The nearest to the marked one is first."""
    parts = [body.nearest(marked)] if len(marked) else []
    parts.append(many_wall_points(body, _SAMPLES, marked))
    point, normal, _ = map(np.concatenate, zip(*parts, strict=True))
    return point, normal


def _range(values: Array) -> tuple[float, float]:
    """Return the ends of a colour bar."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        raise ValueError("values must return finite numbers on the wall, but returned none")
    low, high = float(values.min()), float(values.max())
    is_even = high - low <= _LEAST_RANGE * abs(high)
    return (low - 1, high + 1) if is_even else (low, high)


def _view_of(
    body: Geometry, point: Array, normal: Array, elev: float | None, azim: float | None
) -> View:
    """Return the first view with the given angles that shows a wall point well, or at all."""
    elevs = _ELEVS if elev is None else [elev]
    azims = _AZIMS if azim is None else [azim]
    views = [View.checked(*each) for each in itertools.product(elevs, azims)]
    views_by_facing = sorted(
        views, key=lambda view: -min(float(dot(view.axes[2], normal)), _FACING)
    )
    return next((view for view in views_by_facing if view.shows(body, point)), views[0])


def _rounded(value: float, span: float) -> str:
    """Return a value to the digits that tell it from the others on a colour bar."""
    return f"{round(value, _DIGITS - math.ceil(math.log10(span))) + 0:.12g}"


def _describe(body: Geometry, point: Array, value: str, units: Units) -> str:
    point = np.where(np.abs(point) < body.tolerance, 0, point)
    place = ", ".join(f"{each:.4g}" for each in point)
    words = "hottest:", value, _unit(units), f"at ({place})", units.length
    return " ".join(filter(None, words))


def _mark(ax: "Axes", place: Array, text: str, hiding: str) -> None:
    """Mark a place, and describe it under the picture. One that cannot be seen gets a ring."""
    from matplotlib.patheffects import withStroke

    (mark,) = ax.plot(*place, "o", label=", ".join(filter(None, [text, hiding])), gid="hottest")
    mark.set(color=_MARK, markersize=7, markeredgecolor="black", clip_on=False)
    if hiding:
        mark.set(markerfacecolor="none", markeredgecolor=_MARK, markeredgewidth=1.5, markersize=9)
        mark.set_path_effects([withStroke(linewidth=3, foreground="black")])
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), fontsize="small", frameon=False, handlelength=1
    )


def plot_slice_values(
    wall: Wall,
    values: Values,
    ax: "Axes | None" = None,
    *,
    label: str = "temperature",
    title: str = "",
    resolution: int = 400,
    units: Mapping[str, str] | None = None,
    stretch: float | None = None,
    **at: float,
) -> "Axes":
    """Draw values on a slice, which `at` places; as a curve if only one coordinate runs."""
    body, named = wall.body, units_of(units)
    free, origin = plane(body, at)
    factors = stretches(spans_of(body, free), stretch)
    grid = grid_of(fitted_lines(body, free, resolution, wall.partition.shapes), free, origin)
    flat = np.asfortranarray(grid.reshape(-1, body.dim))
    inside = body.bound(flat) < body.probe_length  # A slice may lie in a face.
    check_meets(inside, origin, free)
    x, u = step_inside(body, pick(flat, np.flatnonzero(inside))), np.full(len(flat), np.nan)
    u[inside] = evaluate(values, x, wall.partition.zone_at(x))

    ax, label = axes(ax), labelled(label, _unit(named))
    ax.set_title(", ".join(filter(None, [title, held(origin, free, named)])))
    if len(free) == 1:
        ax.plot(flat[:, free[0]], u, color=None if ax.lines else COLORS[0])
        ax.set(xlabel=labelled(axis_name(free[0]), named.length), ylabel=label)
        return ax
    drawn = draw_colors(ax, grid[..., free], u.reshape(grid.shape[:2]))
    drawn.set_clim(*_range(u))
    draw_outline(ax, body, free, origin)
    ax.use_sticky_edges = False
    ax.margins(_MARGIN)
    frame(ax, free, factors, named)
    add_color_bar(ax, drawn, label)
    return ax
