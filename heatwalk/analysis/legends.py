"""The colours and the names by which all pictures of a set-up tell its faces apart."""

import colorsys
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatwalk.analysis.plots import COLORS
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_LEGEND = 22
_FACE_COLORS = (*COLORS[:-1], "#882255", "#332288", "#999933", "#000000", "#EE3377", "#663300")
_HUE_STEP, _SATURATION, _BRIGHTNESS = 0.618, 0.75, 0.8  # Later faces go round by the golden angle.
_LEGEND_WIDTH = 40  # letters: a sum of conditions would squeeze the picture
_REST_COLOR = "#808080"  # of the condition "*", whichever faces it covers


class Legend(NamedTuple):
    """What a picture tells faces apart by: their own names, or their conditions."""

    of_face: Array  # (faces,): an index into the other two
    names: Sequence[str]
    colors: Sequence[str]


def _face_color(face: int) -> str:
    """Return the colour of a face, by its place among all those of its shape."""
    from matplotlib.colors import to_hex

    if face < len(_FACE_COLORS):
        return _FACE_COLORS[face]
    return to_hex(colorsys.hsv_to_rgb(face * _HUE_STEP % 1, _SATURATION, _BRIGHTNESS))


def by_face(faces: Sequence[str]) -> Legend:
    """Return the legend of a shape with these faces."""
    return Legend(np.arange(len(faces)), faces, [_face_color(face) for face in range(len(faces))])


def by_condition(equation: Equation) -> Legend:
    """Return the legend of a problem. A condition has the colour of its face."""
    boundary, faces = equation.boundary, equation.geometry.faces
    names = [f"{key}: {label}" for key, label in zip(boundary.keys, boundary.labels, strict=True)]
    names = [textwrap.fill(name, _LEGEND_WIDTH) for name in names]
    colors = [_REST_COLOR if key == "*" else _face_color(faces.index(key)) for key in boundary.keys]
    return Legend(boundary.of_face, names, colors)


def add_legend(ax: "Axes") -> None:
    """Name what is drawn beside the picture, unless that is too much."""
    if len(ax.get_legend_handles_labels()[1]) <= MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)
