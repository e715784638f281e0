"""Pictures in space of the wall of a domain or a problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.legends import MOST_IN_LEGEND, Legend, add_legend, by_condition, by_face
from heatwalk.analysis.plots import plain
from heatwalk.analysis.sight import Sight, View, just_inside, look
from heatwalk.analysis.stage import (
    RESOLUTION,
    USUAL_VIEW,
    angles,
    check_solid,
    finish,
    flat_axes,
    show_image,
)
from heatwalk.analysis.units import Units, units_of
from heatwalk.geometry.composite.labels import unlabelled
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.numbering import Numbering, numbering_of
from heatwalk.geometry.shapes.domain import Domain, geometry_of
from heatwalk.physics.problem import Problem, equation_of
from heatwalk.support.arrays import Array, norm, run_starts
from heatwalk.support.checks import flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADE = 0.36
_MOST_NUMBERS = 30
# Of the picture: the least distance of a number from its face's edge, and from another number.
_ROOM, _APART = 0.005, 0.055
_NEARLY = 0.9  # A number goes to the middle of the places that have this share of the most room.
_PLATE = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}


def plot_domain3d(
    domain: Domain,
    ax: "Axes | None" = None,
    *,
    elev: float | None = None,
    azim: float | None = None,
    numbers: bool = True,
    resolution: int = RESOLUTION,
    units: Mapping[str, str] | None = None,
) -> "Axes":
    """Draw the wall with its faces; see `Domain.plot3d`."""
    body, named, numbers = geometry_of(domain), units_of(units), flag(numbers, "numbers")
    sight = _look(body, *angles(ax, elev, azim), resolution)
    edges = sight.edges()
    ax = _draw(ax, sight, edges, by_face(domain.faces), named)
    if numbers and body.sheets:
        _write_numbers(ax, sight, edges, numbering_of(unlabelled(body)))
    return ax


def plot_problem3d(
    problem: Problem,
    ax: "Axes | None" = None,
    *,
    elev: float | None = None,
    azim: float | None = None,
    resolution: int = RESOLUTION,
    units: Mapping[str, str] | None = None,
) -> "Axes":
    """Draw the wall with its conditions; see `Problem.plot3d`."""
    equation, named = equation_of(problem), units_of(units)
    sight = _look(equation.geometry, *angles(ax, elev, azim), resolution)
    _, zone = just_inside(equation.wall.partition, sight.point, sight.normal)
    return _draw(ax, sight, sight.edges(zone), by_condition(equation), named)


def _look(body: Geometry, elev: float | None, azim: float | None, resolution: int) -> Sight:
    check_solid(body, "plot3d")
    elev = USUAL_VIEW.elev if elev is None else elev
    azim = USUAL_VIEW.azim if azim is None else azim
    return look(body, View.checked(elev, azim), resolution)


def _draw(ax: "Axes | None", sight: Sight, edges: Array, legend: Legend, units: Units) -> "Axes":
    from matplotlib.colors import to_rgba_array

    ax, entry = flat_axes(ax), legend.of_face[sight.face]
    colors = np.round(255 * to_rgba_array(list(legend.colors))).astype(np.uint8)
    show_image(ax, sight, sight.image(colors[entry], 0))
    finish(ax, sight, edges, _SHADE, units)
    in_view = np.bincount(entry, minlength=len(colors)) > 0
    for name, color, is_seen in zip(legend.names, legend.colors, in_view, strict=True):
        if is_seen or len(colors) <= MOST_IN_LEGEND:
            ax.fill([], [], color=color, label=plain(name) + ("" if is_seen else " (not in view)"))
    add_legend(ax)
    return ax


def _write_numbers(ax: "Axes", sight: Sight, edges: Array, numbering: Numbering) -> None:
    """Write its number on each of the faces that fill the most of the picture."""
    spots = _roomy_spots(sight, edges)
    if len(spots) == 0:
        return
    numbers = numbering.at(sight.point[spots], sight.normal[spots], sight.patch[spots])
    apart = _APART * sight.pixel * max(sight.seen.shape)
    written: dict[int, Array] = {}
    for number, place in zip(numbers.tolist(), sight.view.project(sight.point[spots]), strict=True):
        is_clear = all(norm(place - other) > apart for other in written.values())
        if is_clear and number >= 0 and number not in written and len(written) < _MOST_NUMBERS:
            written[number] = place
    for number, (x, y) in written.items():
        text = ax.text(x, y, str(number), ha="center", va="center", fontsize="x-small")
        text.set(bbox=_PLATE, gid="number")


def _roomy_spots(sight: Sight, edges: Array) -> Array:
    """Return a pixel amid each area that lines enclose, if it has room; the largest area first."""
    from scipy import ndimage

    is_open = sight.seen & ~edges
    area = ndimage.label(is_open)[0][sight.seen]
    room = ndimage.distance_transform_edt(is_open)[sight.seen]
    most = np.zeros(area.max() + 1)
    np.maximum.at(most, area, room)
    good = np.flatnonzero(room > np.maximum(_NEARLY * most, _ROOM * max(edges.shape))[area])
    own, place = area[good], np.argwhere(sight.seen)[good]
    middle = np.array([np.bincount(own, x)[own] / np.bincount(own)[own] for x in place.T]).T
    order = np.lexsort([norm(place - middle), own])
    spots = good[order[run_starts(own[order])]]
    return np.asarray(spots[np.argsort(-np.bincount(area)[area[spots]], kind="stable")])
