"""What all pictures of a wall in space share: their axes, light, lines and triad."""

from typing import TYPE_CHECKING, Any

import numpy as np

from heatwalk.analysis.plots import axes, round_down
from heatwalk.analysis.sight import Sight, View
from heatwalk.analysis.units import Units, measured
from heatwalk.geometry.contract import Geometry
from heatwalk.support.arrays import Array, dot, norm
from heatwalk.support.messages import axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESOLUTION = 1100  # pixels: enough for a picture of 10 cm in print
USUAL_VIEW = View(30, -60)  # matplotlib's

_LIGHT = -0.35, 0.6, 0.72  # rightward, upward and to the eye, so that a box shows three shades
_LINE_BLUR, _LINE_GAIN, _LINE_DARKNESS = 0.8, 1.6, 0.85  # The first is in pixels.
_ARM = 0.15  # of the picture: the longest that an arm of the triad may be
_TRIAD_TEXT = 0.035  # of the picture: the room that a letter needs
_PAST_TIP = 0.6  # of that: from the tip of an arm to the middle of its letter
_END_ON = 0.15  # An arm that is foreshortened to less than this is left out.
_SLIDES = 12  # places that are tried for the triad
_WIDE = 1.5  # the width of a usual figure over its height
_MARGIN, _INK = 0.01, "0.25"


def check_solid(body: Geometry, asker: str) -> None:
    """Refuse a shape that is not of three dimensions."""
    if body.dim != 3:
        raise ValueError(
            f"{asker} needs a shape of three dimensions, got dimension {body.dim}; "
            "plot draws a slice of any"
        )


def angles(
    ax: "Axes | None", elev: float | None, azim: float | None
) -> tuple[float | None, float | None]:
    """Return the angles that were given, or else those of 3-D axes."""
    return (
        getattr(ax, "elev", None) if elev is None else elev,
        getattr(ax, "azim", None) if azim is None else azim,
    )


def flat_axes(ax: "Axes | None") -> "Axes":
    """Return axes for an image. Those of three dimensions show none, so new ones replace them."""
    if ax is None or ax.name != "3d":
        return axes(ax)
    figure, cell, title = ax.figure, ax.get_subplotspec(), ax.get_title()
    box = ax.get_position(original=True).bounds
    ax.remove()
    return figure.add_subplot(cell, title=title) if cell else figure.add_axes(box, title=title)


def show_image(ax: "Axes", sight: Sight, image: Array, **options: Any) -> Any:
    """Draw one layer of a picture."""
    return ax.imshow(
        image,
        origin="lower",
        extent=sight.extent,
        aspect="equal",
        interpolation="hanning",
        interpolation_stage="rgba",
        **options,
    )


def finish(ax: "Axes", sight: Sight, edges: Array, shade: float, units: Units) -> None:
    """Lay the light and the lines over the colours of a wall, and add the triad.

    Where no light falls the colours are darkened by the share `shade`.
    """
    from scipy.ndimage import gaussian_filter

    # A view from below is meant to show the underside, so the light comes from there too.
    light = dot(sight.view.axes.T, np.multiply(_LIGHT, [1, -1 if sight.view.elev < 0 else 1, 1]))
    lit = np.clip(dot(sight.normal, light / norm(light)), 0, 1)
    line = np.minimum(_LINE_GAIN * gaussian_filter(edges.astype(np.float32), _LINE_BLUR), 1)
    clear = (1 - sight.image(shade * (1 - lit), 0)) * (1 - _LINE_DARKNESS * line)
    veil = np.zeros((*clear.shape, 4), np.uint8)
    veil[..., 3] = np.round(255 * (1 - clear))
    show_image(ax, sight, veil)
    corners = np.r_[np.reshape(sight.extent, (2, 2)).T, _draw_triad(ax, sight, units)]
    margin = _MARGIN * np.ptp(corners, axis=0).max()
    xlim, ylim = np.column_stack([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    ax.set(xlim=xlim, ylim=ylim)
    ax.set_axis_off()


def _draw_triad(ax: "Axes", sight: Sight, units: Units) -> Array:
    """Draw three arms of one round length, to scale. Return the corners of the room they take."""
    size = sight.pixel * max(sight.seen.shape)
    length, text = round_down(_ARM * size), _TRIAD_TEXT * size
    arms = length * sight.view.project(np.eye(3))
    lo = np.minimum(arms.min(axis=0), 0) - 2 * text
    lo[1] -= text / 2  # for the caption
    hi = np.maximum(arms.max(axis=0), 0) + 2 * text
    origin = _free_corner(sight, hi - lo) - lo
    style: Any = {"color": _INK, "fontsize": "small", "ha": "center", "va": "center"}
    for axis, arm in enumerate(arms):
        if norm(arm) > _END_ON * length:
            ax.plot(*np.column_stack([origin, origin + arm]), color=_INK, lw=1)
            x, y = origin + arm + _PAST_TIP * text * arm / norm(arm)
            ax.text(x, y, axis_name(axis), **style)
    x, y = origin + np.array([(lo[0] + hi[0]) / 2, lo[1] + text / 4])
    ax.text(x, y, f"each arm {measured(length, units.length)}", **style)
    return np.array([origin + lo, origin + hi])


def _free_corner(sight: Sight, room: Array) -> Array:
    """Return the lower left corner of a box that slides out of the picture's until it is clear."""
    # It leaves by the longer side, so that the whole stays compact.
    way = np.array([0, 1] if sight.seen.shape[1] > _WIDE * sight.seen.shape[0] else [1, 0])
    for out in np.linspace(0, way, _SLIDES):
        columns, rows = np.ceil((1 - out) * room / sight.pixel).astype(int)
        if not sight.seen[:rows, :columns].any():
            break
    return np.asarray(sight.corner - out * room)
