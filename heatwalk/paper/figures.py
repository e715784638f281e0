"""The paper's figures, with the parameters of its captions, its rule and its plain mean."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from heatwalk import analysis
from heatwalk.analysis.plots import COLORS
from heatwalk.engine.rules import PaperRule, SphereRule
from heatwalk.estimate.walk import walk
from heatwalk.estimate.walks import Walks
from heatwalk.geometry.shapes.box import Hypercube
from heatwalk.geometry.shapes.polygon import Polygon
from heatwalk.paper.examples import HALF_BALL_AT_ONE, cube, cube_exact, cube_survival, half_ball
from heatwalk.physics.problem import Problem
from heatwalk.support.arrays import Array
from heatwalk.support.messages import brief
from heatwalk.work.chunks import RngLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EPSILON, _TRIALS = 0.001, 10_000
_RULE = PaperRule(_EPSILON)
_SETTINGS = "ε = 0.001, 10,000 walks"


class _Example(NamedTuple):
    name: str
    problem: Callable[[int], Problem]
    start: Callable[[int], Array]
    readings: dict[str, PaperRule]


_CUBE = _Example(
    "Cube, from its centre",
    cube,
    lambda d: np.full(d, 0.5),
    {"projected, as printed": _RULE, "unprojected (our inference)": PaperRule(_EPSILON, False)},
)
_HALF = _Example("Half ball, from (0.5, 0, …)", half_ball, lambda d: np.eye(d)[0] / 2, {"": _RULE})


def _panels(fig: "Figure", title: str, rows: int = 1, columns: int = 1) -> list["Axes"]:
    fig.set_size_inches(6.4 if columns == 1 else 9.6, 0.7 + 3.3 * rows)
    fig.suptitle(f"{fig.get_label()}. {title}", fontsize="medium")
    return list(fig.subplots(rows, columns, squeeze=False).flat)


def _spheres(fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, "A walk on spheres: β = 1, stopped within 0.01 of the wall")
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radius = 1 + 0.15 * np.cos(3 * angle) + 0.12 * np.sin(2 * angle)
    shape = Polygon(np.column_stack([1.4 * radius * np.cos(angle), radius * np.sin(angle)]))
    walks = walk(shape, [-0.5, 0.1], n=300, rule=SphereRule(0.01), paths=True, rng=rng)
    shape.named("wall").plot(ax)
    analysis.plot_path(walks, _clearest(walks), ax)


def _clearest(walks: Walks) -> int:
    """Pick a short walk whose first steps are all large."""
    short = np.flatnonzero((walks.steps >= 5) & (walks.steps <= 8)).tolist()
    return int(max(short, key=lambda i: np.diff(walks.path(i).elapsed[:5]).min()))


def _heat_balls(fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, "The chain of heat balls: d = 1, x = 0.35, t = 0.4, ε = 0.001")
    walks = walk(Hypercube(1), [0.35], 0.4, n=300, rule=_RULE, paths=True, rng=rng)
    analysis.plot_heat_balls(walks, _clearest(walks), ax)
    ax.plot([0, 0, 1, 1], [0.42, 0, 0, 0.42], color="black", label="where the data is given")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 0.05), fontsize="small")


def _temperature(example: _Example, last: float, fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, f"{example.name}: d = 3, ε = 0.001, N = 1,000, 95% band")
    t = np.linspace(0, last, 101)
    for label, rule in example.readings.items():
        curve = analysis.temperature_curve(
            example.problem(3),
            example.start(3),
            t,
            n=1000,
            rule=rule,
            control_variates=False,
            rng=rng,
        )
        analysis.plot_curve(curve, ax, label=label or "estimate")
    if example is _CUBE:
        ax.plot(t, cube_exact(t, example.start(3)), "k--", lw=1, label="exact series")
    else:
        ax.plot(1, HALF_BALL_AT_ONE, "kD", ms=5, label="finite elements, t = 1")
        ax.margins(y=0.2)
    ax.legend(fontsize="small", ncols=1 if example is _CUBE else 2, loc="upper center")


def _payoffs(
    example: _Example, cases: list[tuple[int, float]], fig: "Figure", rng: Generator
) -> None:
    panels = iter(_panels(fig, f"{example.name}: {_SETTINGS}", len(example.readings), 2))
    for color, (label, rule) in zip(COLORS, example.readings.items(), strict=False):
        for (d, t), ax in zip(cases, panels, strict=False):
            problem = example.problem(d)
            z = problem.payoff(
                walk(problem.domain, example.start(d), t, n=_TRIALS, rule=rule, rng=rng)
            )
            analysis.plot_histogram(analysis.histogram(z, label="Z"), ax, color=color)
            exact = (
                f" (exact u = {cube_exact(t, example.start(d)):.2g})" if example is _CUBE else ""
            )
            title = f"d = {d}, t = {t:g}{label and ', ' + label}\nmean {z.mean():.3g}{exact}"
            ax.set_title(title, fontsize="small")


def _stops(fig: "Figure", rng: Generator) -> None:
    left, right = _panels(fig, f"{_CUBE.name}: d = 3, {_SETTINGS}", columns=2)
    domain, x, t = Hypercube(3), _CUBE.start(3), np.linspace(0, 0.25, 51)
    share = analysis.wall_share(domain, x, t, n=_TRIALS, rule=_RULE, rng=rng)
    left.plot(t, 1 - cube_survival(t, x), "k--", lw=1, label="exact, as ε → 0")
    analysis.plot_curve(share, left, label="ε = 0.001")
    steps = walk(domain, x, 1, n=_TRIALS, rule=_RULE, rng=rng).steps
    analysis.plot_histogram(analysis.histogram(steps, 60, "number of steps"), right)
    right.set_title(f"t = 1, mean {steps.mean():.2f}", fontsize="small")


def _by_halving(example: _Example, rng: Generator) -> analysis.Curve:
    n, domain = np.arange(1, 31), example.problem(3).domain
    curve = analysis.steps_against_epsilon(domain, example.start(3), 1, 0.5**n, n=_TRIALS, rng=rng)
    return curve._replace(x=n, xlabel="n, for ε = 0.5ⁿ")


def _steps(example: _Example, fig: "Figure", rng: Generator) -> None:
    name, _, start = example.name.partition(", ")
    left, right = _panels(fig, f"{name}: d = 3, t = 1, 10,000 walks", columns=2)
    analysis.plot_curve(_by_halving(example, rng), left).set_title(start, fontsize="small")
    u = np.linspace(0, 1, 51)
    x, domain = 2 * np.outer(u, example.start(3)), example.problem(3).domain
    curve = analysis.steps_against_start(domain, x, 1, n=_TRIALS, rule=_RULE, rng=rng)
    xlabel = "u, for x = " + ("(u, u, u)" if example is _CUBE else "(u, 0, 0)")
    analysis.plot_curve(curve._replace(x=u, xlabel=xlabel), right)
    right.set_title("ε = 0.001", fontsize="small")


def _dimensions(example: _Example, fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, f"{example.name}: t = 1, {_SETTINGS}")
    curve = analysis.steps_against_dimension(
        lambda d: (example.problem(d).domain, example.start(d)),
        [*range(1, 10), *range(10, 41, 2)],
        1,
        n=_TRIALS,
        rule=_RULE,
        rng=rng,
    )
    analysis.plot_curve(curve, ax)


def _bias(fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, f"{_CUBE.name}: d = 3, t = 0.05, 1,000,000 walks")
    x, epsilons = _CUBE.start(3), np.linspace(0.002, 0.016, 8) ** 2
    exact = float(cube_exact(0.05, x))
    curve = analysis.bias_against_epsilon(
        cube(3), x, 0.05, epsilons, exact, n=1e6, control_variates=False, rng=rng
    )
    slope, intercept, error = analysis.fit_line(curve.x, curve.mean, curve.stderr)
    root = np.array([0, curve.x[-1]])
    ax.plot(root, intercept + slope * root, "k--", lw=1, label=f"slope {slope:.4f} ± {error:.4f}")
    analysis.plot_curve(curve._replace(ylabel="estimate − exact"), ax, label="measured, 95% bars")


def _log_steps(fig: "Figure", rng: Generator) -> None:
    (ax,) = _panels(fig, "Steps against |log ε|: d = 3, t = 1, 10,000 walks")
    for example, dashes in ((_CUBE, "k--"), (_HALF, "k:")):
        n, mean, stderr, _, ylabel = _by_halving(example, rng)
        size, fine = n * np.log(2), n >= 12
        slope, intercept, _ = analysis.fit_line(size[fine], mean[fine], stderr[fine])
        curve = analysis.Curve(size, mean, stderr, "|log ε|", ylabel)
        analysis.plot_curve(curve, ax, label=example.name)
        fit = f"{slope:.2f} |log ε| − {-intercept:.1f}"
        ax.plot(size[6:], intercept + slope * size[6:], dashes, lw=1, label=fit)
    ax.legend(fontsize="small")


_DRAW: dict[int | str, Callable[["Figure", Generator], None]] = {
    1: _spheres,
    2: _heat_balls,
    3: partial(_temperature, _CUBE, 2),
    4: partial(_payoffs, _CUBE, [(3, 0.05), (3, 0.1)]),
    5: partial(_payoffs, _CUBE, [(3, 4), (10, 4)]),
    6: _stops,
    7: partial(_steps, _CUBE),
    8: partial(_dimensions, _CUBE),
    9: partial(_temperature, _HALF, 4),
    10: partial(_payoffs, _HALF, [(3, 0.01), (3, 0.05)]),
    11: partial(_payoffs, _HALF, [(3, 1), (10, 0.01)]),
    12: partial(_steps, _HALF),
    13: partial(_dimensions, _HALF),
    "bias": _bias,
    "steps": _log_steps,
}
FIGURES = tuple(_DRAW)


def figure(which: int | str, rng: RngLike = 0) -> "Figure":
    """Return one of `FIGURES`: the paper's 1 to 13, "bias" against √ε, or "steps" against |log ε|.

    The figure is not registered with pyplot. A notebook shows it; elsewhere call its `savefig`.
    """
    from heatwalk.paper.canvas import Canvas

    if which not in FIGURES:
        raise ValueError(f"which must be 1 to 13, 'bias' or 'steps', got {brief(which)}")
    fig = Canvas(layout="constrained")
    fig.set_label(f"Figure {which}" if isinstance(which, int) else "Not in the paper")
    with warnings.catch_warnings():
        # The captions ask for walks that stop at once, and for means of nothing but zeros.
        warnings.filterwarnings("ignore", "epsilon = .* is so coarse|the spread is unknown")
        _DRAW[which](fig, np.random.default_rng(rng))
    return fig
