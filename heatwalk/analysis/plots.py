"""Draw curves and histograms. No plot changes matplotlib's settings."""

from typing import TYPE_CHECKING

import numpy as np

from heatwalk.analysis.studies import Curve, Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4), layout="constrained")[1]
    return ax


def style(i: int) -> tuple[str, str]:
    """Return the colour and the dashes of the i-th series."""
    return COLORS[i % len(COLORS)], _DASHES[i // len(COLORS) % len(_DASHES)]


def plot_curve(
    curve: Curve, ax: "Axes | None" = None, *, label: str | None = None, color: str | None = None
) -> "Axes":
    """Draw a curve with its 95% band; a few values, or named ones, get error bars instead."""
    ax, half = axes(ax), 1.96 * curve.stderr
    own, dashes = style(sum(line.get_gid() == "curve" for line in ax.lines))
    color, named = color or own, curve.x.dtype.kind == "U"
    few = named or len(curve.x) <= 8
    marker = "o" if few or len(curve.x) <= 30 else ""
    dashes = "" if named else dashes
    ax.plot(curve.x, curve.mean, marker + dashes, ms=3.5, color=color, label=label, gid="curve")
    if few:
        ax.vlines(curve.x, curve.mean - half, curve.mean + half, color=color)
    else:
        ax.fill_between(
            curve.x, curve.mean - half, curve.mean + half, color=color, alpha=0.25, lw=0
        )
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
        middle, np.maximum(share - 1.96 * stderr, share / 10), share + 1.96 * stderr, "0.2", lw=0.6
    )
    ax.set(xlabel=label, ylabel="share of walks")
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    if len(share) == 1:
        note = f"every walk gave {middle[0]:.6g}"
        ax.set(xlim=middle[0] + np.diff(edges) * [-20, 20], ylim=(0, 1.25), xticks=middle)
    elif share[top] > 0.3 and len(share) > 8:
        note = f"{share[top]:.1%} lie in the tallest bar; log scale"
        ax.set(yscale="log", ylim=(share[share > 0].min() / 2, 4))
    else:
        return ax
    ax.text(0.97, 0.96, note, transform=ax.transAxes, ha="right", va="top", fontsize="small")
    return ax
