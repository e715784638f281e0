"""Pictures of slices through a domain or a problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.legends import Legend, add_legend, by_condition, by_face
from heatwalk.analysis.plots import axes, plain
from heatwalk.analysis.slices import (
    Section,
    check_meets,
    cut_through,
    even_lines,
    frame,
    grid_of,
    held,
    plane,
    slack_of,
    spans_of,
    stretches,
)
from heatwalk.analysis.units import Units, units_of
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.shapes.domain import Domain, geometry_of
from heatwalk.physics.problem import Problem, equation_of
from heatwalk.physics.zones import Zones
from heatwalk.support.arrays import Array, norm

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILLS = 12  # pale colours for regions
_MARGIN, _LINE_WIDTH, _THIN_LINE_WIDTH = 0.03, 2.5, 1.2
_WALL_ALPHA, _WALL_HATCH = 0.4, "///"
_ALONG = 1e-3  # A slice runs along a wall whose normal has a smaller part along the slice.
_PAST_RIM, _BELOW_RIM = 1.5, 100  # cells beyond the rim of such a wall; and times the slack


def slice_grid(domain: Domain, resolution: int = 50, **at: float) -> Array:
    """Return the points of a slice, for a map: ``solve(..., grid, t, outside="nan").plot()``.

    Parameters
    ----------
    domain : Domain
    resolution : int
        The number of points along the longer side. A thin slice gets a quarter of that or more
        across it, as its picture is stretched.
    **at : float
        Coordinates to hold, such as ``z=0.005``. The first two others run over the bounds, and
        any more are held at their middle.

    Returns
    -------
    ndarray, shape (rows, columns, d)
        Or (m, d) if only one coordinate runs.
    """
    geometry = geometry_of(domain)
    free, origin = plane(geometry, at)
    return grid_of(even_lines(geometry, free, resolution), free, origin)


def plot_domain(
    domain: Domain,
    ax: "Axes | None" = None,
    *,
    resolution: int = 400,
    units: Mapping[str, str] | None = None,
    stretch: float | None = None,
    **at: float,
) -> "Axes":
    """Draw a slice with its faces; see `Domain.plot`."""
    geometry, legend = geometry_of(domain), by_face(domain.faces)
    return _plot_slice(geometry, legend, None, ax, resolution, units_of(units), stretch, at)


def plot_problem(
    problem: Problem,
    ax: "Axes | None" = None,
    *,
    resolution: int = 400,
    units: Mapping[str, str] | None = None,
    stretch: float | None = None,
    **at: float,
) -> "Axes":
    """Draw a slice with its regions and conditions; see `Problem.plot`."""
    equation = equation_of(problem)
    geometry, legend, zones = equation.geometry, by_condition(equation), equation.zones
    return _plot_slice(geometry, legend, zones, ax, resolution, units_of(units), stretch, at)


def _fill_zones(ax: "Axes", zones: Zones, free: list[int], origin: Array, resolution: int) -> None:
    from matplotlib import colormaps

    for zone in zones.present:
        medium, colour = zones.media[zone], colormaps["Set3"](zone % _FILLS)
        across, up, value = cut_through(
            zones.piece(zone), free, origin, resolution, zones.partition.body.diagonal
        )
        if value.min() < 0:
            ax.contourf(across, up, value, [value.min(), 0], colors=[colour])
            name = zones.names[zone - 1] if zone else "the rest"
            k = f"k {'=' if medium.shape is None else '≤'} {medium.conductivity:.4g}"
            ax.fill([], [], color=colour, label=plain(f"{name}: {k}"))


def _in_space(flat: Array, free: list[int], origin: Array) -> Array:
    """Return the (n, d) points that (n, 2) points of a picture stand for."""
    points = np.tile(origin, (len(flat), 1))
    points[:, free] = flat[:, : len(free)]
    return np.asfortranarray(points)


def _faces_within(geometry: Geometry, section: Section, free: list[int], origin: Array) -> Array:
    """Return the face that each point of a section lies in; −1 unless the slice runs along one."""
    slack, faces = slack_of(geometry), np.full(section.value.shape, -1)
    # A section is shifted inward by up to one slack.
    row, column = np.nonzero((section.value < 0) & (section.value >= -2 * slack))
    if len(row):
        x = _in_space(np.column_stack([section.across[column], section.up[row]]), free, origin)
        point, normal, face = geometry.nearest(x)
        lies_in = (norm(point - x) <= slack) & (norm(normal[:, free]) < _ALONG)
        faces[row, column] = np.where(lies_in, face, -1)
    return faces


def _faces_around(
    geometry: Geometry, section: Section, segments: Array, free: list[int], origin: Array
) -> Array:
    """Return the face that each segment of an outline lies on."""
    middles = segments.mean(axis=1)
    point, normal, faces = geometry.nearest(_in_space(middles, free, origin))
    # Where the slice lies in a wall, that wall is the nearest. The face that borders on it is
    # nearest to a point beyond the rim and a little below.
    rim = np.flatnonzero(norm(normal[:, free]) < _ALONG)
    if len(rim):
        cell = np.array([section.across[1] - section.across[0], section.up[1] - section.up[0]])
        along = (segments[rim, 1] - segments[rim, 0]) / cell
        # An outline has the outside to its left.
        angle = np.arctan2(along[:, 0], -along[:, 1])
        outward = _PAST_RIM * cell * np.column_stack([np.cos(angle), np.sin(angle)])
        beyond = point[rim] - _BELOW_RIM * slack_of(geometry) * normal[rim]
        beyond[:, free] += outward[:, : len(free)]
        faces[rim] = geometry.nearest(np.asfortranarray(beyond)).face
    return faces


def _fill_wall(ax: "Axes", section: Section, mask: Array, color: str, *, hatched: bool) -> None:
    """Colour a part of a wall that the slice lies in. Hatching lets the regions show through."""
    from matplotlib.colors import to_rgba

    grid = section.across, section.up, mask.astype(float)
    if hatched:
        filled = ax.contourf(*grid, [0.5, 1], colors="none", hatches=[_WALL_HATCH])
    else:
        filled = ax.contourf(*grid, [0.5, 1], colors=[to_rgba(color, _WALL_ALPHA)])
    # The smaller of two parts draws the edge between them. Both lie under the outline.
    filled.set(edgecolor=color, linewidth=1, gid="wall", zorder=2 - mask.mean())


def _plot_slice(
    geometry: Geometry,
    legend: Legend,
    zones: Zones | None,
    ax: "Axes | None",
    resolution: int,
    units: Units,
    stretch: float | None,
    at: dict[str, float],
) -> "Axes":
    from matplotlib.collections import LineCollection

    free, origin = plane(geometry, at)
    factors = stretches(spans_of(geometry, free), stretch)
    section = cut_through(geometry, free, origin, resolution, geometry.diagonal)
    check_meets(section.value < 0, origin, free)
    ax, segments = axes(ax), section.outline()
    ax.contourf(*section, [section.value.min(), 0], colors=["0.92"])
    if zones:
        _fill_zones(ax, zones, free, origin, resolution)
    within = _faces_within(geometry, section, free, origin)
    within = np.where(within < 0, -1, legend.of_face[within])
    around = legend.of_face[_faces_around(geometry, section, segments, free, origin)]
    # Wide lines would hide the films that a slice is stretched to show.
    width = _LINE_WIDTH if (factors == 1).all() else _THIN_LINE_WIDTH
    for each in np.union1d(around, within[within >= 0]):
        color, name = legend.colors[each], plain(legend.names[each])
        if each in within:
            _fill_wall(ax, section, within == each, color, hatched=zones is not None)
        lines = LineCollection(list(segments[around == each]), colors=color, capstyle="round")
        lines.set(label=name, linewidth=width, zorder=2)
        ax.add_collection(lines)
    add_legend(ax)
    ax.use_sticky_edges = False
    ax.margins(_MARGIN)
    ax.set_title(held(origin, free, units))
    frame(ax, free, factors, units)
    return ax
