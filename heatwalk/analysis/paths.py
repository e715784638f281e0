"""Draw single walks, and where many leave."""

from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.plots import COLORS, axes
from heatwalk.engine.law import size_per_area
from heatwalk.estimate.walks import Walks
from heatwalk.support.arrays import Array
from heatwalk.support.messages import axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _planar(walks: Walks) -> None:
    if walks.position.shape[-1] < 2:
        raise ValueError("walks must have two dimensions or more; in one, use plot_heat_balls")


def _chain(ax: "Axes", a: Array, b: Array, names: str) -> None:
    ax.plot(a, b, "o-", color="black", ms=3, lw=0.9)
    ax.plot(a[-1], b[-1], "*", color=COLORS[1], ms=11, clip_on=False, zorder=5)
    for i in range(min(len(a) - 1, 4)):
        text = names.replace("#", str(i))
        ax.annotate(text, (a[i], b[i]), xytext=(4, 4), textcoords="offset points", size="small")


def plot_path(walks: Walks, index: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Draw one walk with the ball of each step, in x and y. It needs `paths=True`."""
    _planar(walks)
    (x, _, radii), ax = walks.path(index), axes(ax)
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 100))[:, None]
    circles = x[:-1, 0] + 1j * x[:-1, 1] + radii * turn
    ax.plot(circles.real, circles.imag, color=COLORS[5], lw=0.9)
    _chain(ax, x[:, 0], x[:, 1], "$X_#$")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    return ax


def plot_heat_balls(
    walks: Walks, index: int = 0, ax: "Axes | None" = None, *, axis: int = 0
) -> "Axes":
    """Draw one walk's heat balls in space-time, seen along all coordinates but `axis`.

    It needs `paths=True`. Time runs down from t, or up from 0 if t is infinite.
    """
    (x, elapsed, radii), ax = walks.path(index), axes(ax)
    t = walks.time.flat[index] + elapsed[-1]
    start, sign = (t, -1) if np.isfinite(t) else (0, 1)
    # The paper's boundary 2√α·ψ(s) at the time α·s, with the radius sqrt(2dα/e) as the unit.
    s = np.linspace(1e-6, 1, 200) ** 2
    bulge = np.sqrt(-np.e * s * np.log(s))
    alphas = radii**2 * size_per_area(x.shape[1]) / walks.diffusivity
    for center, before, radius, alpha in zip(x[:, axis], elapsed, radii, alphas, strict=False):
        outline = center + radius * np.r_[bulge, -bulge[::-1]]
        times = start + sign * (before + alpha * np.r_[s, s[::-1]])
        ax.fill(outline, times, facecolor=COLORS[5] + "40", edgecolor=COLORS[0], lw=0.8)
    _chain(ax, x[:, axis], start + sign * elapsed, "$(T_#, X_#)$")
    ax.set(xlabel=axis_name(axis), ylabel="time left T" if sign < 0 else "elapsed time")
    return ax


def plot_exits(walks: Walks, ax: "Axes | None" = None, *, most: int = 3000) -> "Axes":
    """Draw in x and y where up to `most` walks left, coloured by their exit time."""
    _planar(walks)
    ax, some = axes(ax), np.flatnonzero(walks.hit_wall)
    some = some[:: len(some) // most + 1]
    x = walks.position.reshape(len(walks), -1)[some]
    drawn = ax.scatter(x[:, 0], x[:, 1], 8, walks.elapsed.flat[some], cmap="viridis", norm="log")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="exit time")
    return ax
