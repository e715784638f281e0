"""The picture and the file of a preview."""

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from heatwalk.analysis.fields import plot_slice_values, plot_wall_values
from heatwalk.analysis.solutions import when
from heatwalk.analysis.units import units_of
from heatwalk.analysis.vtu import write_vtu
from heatwalk.estimate.preview import NO_ERROR_BAR, Preview
from heatwalk.physics.problem import equation_of
from heatwalk.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLACES = {"x", "y", "z", "x0", "x1", "x2"}


def plot_preview(
    rough: Preview,
    t: float,
    hottest: Array | None,
    ax: "Axes | None",
    *,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> "Axes":
    """Draw a preview at a time; see `Preview.plot`."""
    wall, values = equation_of(rough.problem).wall, partial(rough.values, t)
    options = {"title": f"{when(t, units_of(units))} ({NO_ERROR_BAR})", "units": units} | options
    if wall.body.dim == 3 and not _PLACES & options.keys():
        return plot_wall_values(wall, values, ax, hottest=hottest, **options)
    return plot_slice_values(wall, values, ax, **options)


def save_preview(rough: Preview, times: Array, path: str | os.PathLike[str]) -> None:
    """Write a preview at its sorted times. The last is called just "temperature"."""
    equation = equation_of(rough.problem)
    names = [f"temperature at t = {t:.12g}" for t in times[:-1]] + ["temperature"]
    arrays = {name: partial(rough.values, t) for name, t in zip(names, times, strict=True)}
    regions = equation.zones.names if equation.zones else ()
    write_vtu(path, equation.wall, dict(reversed(arrays.items())), regions)
