"""Slices through a shape: their grids, their outlines, and the axes that they are drawn on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatwalk.analysis.plots import round_down
from heatwalk.analysis.units import Units, labelled, measured
from heatwalk.geometry.contract import Geometry
from heatwalk.support.arrays import Array
from heatwalk.support.checks import count, number
from heatwalk.support.machine import check_memory
from heatwalk.support.messages import axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OBLONG = 8  # A slice whose sides have a larger ratio is stretched,
_STRETCHED_TO = 2  # until they have this ratio, or up to twice this.
_BYTES_PER_COORDINATE = 24.0
_MOST_HELD = 4
_MOST_TICKS, _STRETCHED_TICKS = 5, 4  # on the longer side of a map, and on a stretched one
_BAND = 0.1  # A line is drawn as a band of this share of its length.
_IN_WALL = 1e-6  # of the size: a slice this near to a wall lies in it, despite round-off in a file
_BESIDE = 4  # times that: how far to each side of a flat wall a grid has a line
_SQUARE = 1 - 1e-12  # A wall is square to an axis if its normal has this cosine with it.
_MOST_WALLS = 200  # across an axis, that get lines of their own


def slack_of(geometry: Geometry) -> float:
    """Return how near to a wall a slice lies in it."""
    return _IN_WALL * geometry.diagonal


def plane(geometry: Geometry, at: dict[str, float]) -> tuple[list[int], Array]:
    """Return the axes that run in a slice, and one point of it."""
    lo, hi = geometry.box
    dim = geometry.dim
    index = {f"x{i}": i for i in range(dim)} | {axis_name(i): i for i in range(dim)}
    origin, slack = (lo + hi) / 2, slack_of(geometry)
    for name, value in at.items():
        if name not in index:
            names = ", ".join(axis_name(i) for i in range(dim))
            raise TypeError(f"unknown argument {name!r}; a slice is placed by any of {names}")
        i = index[name]
        origin[i] = number(value, name)
        if not lo[i] - slack <= origin[i] <= hi[i] + slack:
            raise ValueError(f"{name} must lie from {lo[i]:g} to {hi[i]:g}, got {value}")
        origin[i] = np.clip(origin[i], lo[i], hi[i])
    free = [i for i in range(dim) if i not in {index[name] for name in at}][:2]
    if not free:
        raise ValueError(f"a slice needs a free coordinate, but {', '.join(at)} fix them all")
    return free, origin


def held(origin: Array, free: list[int], units: Units) -> str:
    """Describe the coordinates that a slice holds."""
    others = (i for i in range(len(origin)) if i not in free)
    names = [f"{axis_name(i)} = {measured(origin[i], units.length)}" for i in others]
    return ", ".join(names if len(names) <= _MOST_HELD else [*names[: _MOST_HELD - 1], "..."])


def stretches(spans: Array, stretch: float | None = None) -> Array:
    """Return the factor for each side of a slice. The shorter gets `stretch`, or what it needs."""
    factors = np.ones(len(spans))
    if stretch is not None:
        factors[spans.argmin()] = number(stretch, "stretch", sign="positive")
    elif 0 < _MOST_OBLONG * spans.min() < spans.max():
        factors[spans.argmin()] = round_down(spans.max() / spans.min() / _STRETCHED_TO)
    return factors


def spans_of(geometry: Geometry, free: list[int]) -> Array:
    """Return the sides of a slice."""
    return np.asarray(geometry.box[1][free] - geometry.box[0][free])


def even_lines(geometry: Geometry, free: list[int], resolution: int, pad: int = 0) -> list[Array]:
    """Return the middles of equal cells along each free axis, and of `pad` more to each side."""
    spans = spans_of(geometry, free)
    drawn = spans * stretches(spans)
    cells = count(resolution, "resolution") * drawn / drawn.max()
    check_memory(
        np.prod(cells) * _BYTES_PER_COORDINATE * geometry.dim, "this grid", "lower resolution"
    )
    return [
        low + span * (np.arange(-pad, m + pad) + 0.5) / m
        for low, span, m in zip(
            geometry.box[0][free], spans, np.maximum(cells.round(), 2), strict=True
        )
    ]


def flat_walls(body: Geometry, regions: Sequence[Geometry], axis: int) -> Array:
    """Return where flat walls and interfaces cross an axis squarely; nowhere, if very many do."""
    found = []
    for point, normal, radius, _ in (shape.surfaces for shape in (body, *regions)):
        found.append(point[np.isinf(radius) & (np.abs(normal[:, axis]) > _SQUARE), axis])
    places, slack = np.sort(np.concatenate(found)), slack_of(body)
    places = places[(body.box[0][axis] - slack <= places) & (places <= body.box[1][axis] + slack)]
    places = places[np.diff(places, prepend=-np.inf) > slack]
    return np.asarray(places if len(places) <= _MOST_WALLS else [])


def fitted_lines(
    body: Geometry, free: list[int], resolution: int, regions: Sequence[Geometry] = ()
) -> list[Array]:
    """Return even lines, and one to each side of each flat wall, so that no film slips between."""
    beside = _BESIDE * slack_of(body) * np.array([[-1], [1]])
    return [
        np.union1d(even, flat_walls(body, regions, axis) + beside)
        for axis, even in zip(free, even_lines(body, free, resolution, pad=2), strict=True)
    ]


def grid_of(lines: list[Array], free: list[int], origin: Array) -> Array:
    """Return the points, (rows, columns, d) or (m, d), where the lines of a slice cross."""
    grid = np.tile(origin, (*map(len, lines[::-1]), 1))
    grid[..., free] = np.stack(np.meshgrid(*lines), axis=-1)
    return grid


class Section(NamedTuple):
    """A shape's signed distance on a slice."""

    across: Array  # (columns,)
    up: Array  # (rows,)
    value: Array  # (rows, columns)

    def outline(self) -> Array:
        """Return the wall as segments, of shape (m, 2, 2)."""
        from contourpy import contour_generator

        lines = [np.asarray(line) for line in contour_generator(*self).lines(0)]
        segments = [np.stack([line[:-1], line[1:]], axis=1) for line in lines]
        return np.concatenate([np.empty((0, 2, 2)), *segments])


def cut_through(
    geometry: Geometry, free: list[int], origin: Array, resolution: int, band: float = 1.0
) -> Section:
    """Return the slice through a point along the `free` axes. A line is drawn as a band.

    `band` is the length that the band's height is a share of.
    """
    grid = grid_of(fitted_lines(geometry, free, resolution), free, origin)
    if len(free) == 1:
        grid = np.stack([grid, grid])
    # The shift keeps a slice that lies in a face from being all wall.
    value = (
        geometry.bound(np.asfortranarray(grid.reshape(-1, geometry.dim))) - geometry.probe_length
    )
    across = grid[0, :, free[0]]
    up = grid[:, 0, free[1]] if len(free) == 2 else band * np.array([0, _BAND])
    return Section(across, up, value.reshape(grid.shape[:2]))


def check_meets(inside: Array, origin: Array, free: list[int]) -> None:
    """Refuse a slice that has no point inside."""
    if not inside.any():
        place = held(origin, free, Units())
        raise ValueError(f"the slice at {place} misses the shape; place it elsewhere")


def frame(ax: "Axes", free: list[int], factors: Array, units: Units) -> None:
    """Label and scale the axes of a slice, once it is drawn. `factors` are its `stretches`."""
    from matplotlib.ticker import MaxNLocator

    factors = factors if len(free) == 2 else np.ones(2)
    drawn = np.abs([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]) * factors
    ax.set_aspect(factors[1] / factors[0])
    for k, (side, axis) in enumerate(zip((ax.xaxis, ax.yaxis), free, strict=False)):
        note = f"\nstretched ×{factors[k]:g}" * bool(factors[k] != 1)
        side.set_label_text(labelled(axis_name(axis), units.length) + note)
        ticks = max(round(_MOST_TICKS * drawn[k] / drawn.max()), 2)
        ticks = _STRETCHED_TICKS if note else ticks
        side.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    if len(free) == 1:
        ax.set_yticks([])
