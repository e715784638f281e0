"""Draw curves and histograms. No plot changes matplotlib's settings."""

import math
from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.studies import Curve, Histogram, LogCurve, LogLogCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")


_Z = 1.96  # standard errors to each side of a 95% band
_MOST_BARS, _MOST_MARKERS = 8, 30  # Longer curves get a band, and still longer ones no markers.
_ROUND_DIGITS, _ROUNDOFF = (1, 2, 3, 5), 1e-9
_DEEPEST = 0.1  # An error bar reaches down to this share of its value, to suit a logarithmic scale.
_DWARFS = 0.3  # A histogram with this share in one bar gets a logarithmic scale.


def plain(name: str) -> str:
    """Return a user's name such that matplotlib draws it as it is, also in a legend."""
    hidden = "\N{ZERO WIDTH SPACE}" if name.startswith("_") else ""
    return hidden + name.replace("$", r"\$")


def round_down(value: float) -> float:
    """Return the largest round number, such as 20 or 0.05, that is at most a positive value."""
    value *= 1 + _ROUNDOFF
    power = 10.0 ** math.floor(math.log10(value))
    return power * max((digit for digit in _ROUND_DIGITS if digit * power <= value), default=1)


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        # Beside a picture of fixed proportions, the constrained layout may cut off a legend.
        ax = plt.subplots(figsize=(6, 4), layout="compressed")[1]
    return ax


def style(i: int) -> tuple[str, str]:
    """Return the colour and the dashes of the i-th series."""
    return COLORS[i % len(COLORS)], _DASHES[i // len(COLORS) % len(_DASHES)]


def plot_curve(
    curve: Curve, ax: "Axes | None" = None, *, label: str | None = None, color: str | None = None
) -> "Axes":
    """Draw a curve with its 95% band; a few values, or named ones, get error bars instead."""
    ax, half = axes(ax), _Z * curve.stderr
    own, dashes = style(sum(line.get_gid() == "curve" for line in ax.lines))
    color, named = color or own, curve.x.dtype.kind == "U"
    few = named or len(curve.x) <= _MOST_BARS
    marker = "o" if few or len(curve.x) <= _MOST_MARKERS else ""
    dashes = "" if named else dashes
    if named:
        curve = curve._replace(x=np.array([plain(name) for name in curve.x]))
    low = curve.mean - half
    if isinstance(curve, LogCurve):
        ax.set_xscale("log")
    if isinstance(curve, LogLogCurve) and curve.mean.any():
        ax.set_yscale("log")
        curve = curve._replace(mean=np.where(curve.mean > 0, curve.mean, np.nan))
        low = np.maximum(low, curve.mean * _DEEPEST)
        marker = "o"  # A bin between empty ones has no line.
    shown = label and plain(label)
    ax.plot(curve.x, curve.mean, marker + dashes, ms=3.5, color=color, label=shown, gid="curve")
    if few:
        ax.vlines(curve.x, low, curve.mean + half, color=color)
    else:
        ax.fill_between(curve.x, low, curve.mean + half, color=color, alpha=0.25, lw=0)
    ax.set(xlabel=curve.xlabel, ylabel=curve.ylabel)
    if label:
        ax.legend(fontsize="small")
    return ax


def plot_histogram(
    histogram: Histogram, ax: "Axes | None" = None, *, color: str = COLORS[0]
) -> "Axes":
    """Draw a histogram. Where one bar dwarfs the rest, say so and use a logarithmic scale."""
    ax, (edges, share, stderr, label) = axes(ax), histogram
    middle, top = (edges[1:] + edges[:-1]) / 2, share.argmax()
    ax.bar(middle, share, np.diff(edges), color=color, edgecolor="white", linewidth=0.3)
    ax.vlines(
        middle,
        np.maximum(share - _Z * stderr, share * _DEEPEST),
        share + _Z * stderr,
        "0.2",
        lw=0.6,
    )
    ax.set(xlabel=plain(label), ylabel="share of walks")
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    if len(share) == 1:
        note = f"every walk gave {middle[0]:.6g}"
        ax.set(xlim=middle[0] + np.diff(edges) * [-20, 20], ylim=(0, 1.25), xticks=middle)
    elif share[top] > _DWARFS and len(share) > _MOST_BARS:
        note = f"{share[top]:.1%} lie in the tallest bar; log scale"
        ax.set(yscale="log", ylim=(share[share > 0].min() / 2, 4))
    else:
        return ax
    ax.text(0.97, 0.96, note, transform=ax.transAxes, ha="right", va="top", fontsize="small")
    return ax
