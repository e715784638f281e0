"""Studies of a problem or of its walks, as plain arrays with standard errors.

Keyword `options` go to `solve` or `walk`: `n`, `rule`, `rng` and so on.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.engine.rules import PaperRule
from heatwalk.estimate.solve import solve
from heatwalk.estimate.walk import walk
from heatwalk.estimate.walks import Walks
from heatwalk.geometry.shapes.domain import Domain
from heatwalk.physics.problem import Problem
from heatwalk.support.arrays import Array, norm
from heatwalk.support.checks import count, finite, floats, points, vector

_WALKS = 10_000  # of a study, by default
_TIMES, _MOST_EXITS = 100, 0.995  # A law is drawn at so many times, up to this quantile.
# Times are spaced by equal factors if equal steps would put over this share of the exits into
# the first of so many bins. An exponential law puts 12% there.
_CROWDED, _BINS = 0.25, 40
_SAME = 1e-12  # Values that differ by less than this share make one bar,
_LONE_BAR = 0.01  # which is as wide as this share of them.


class Curve(NamedTuple):
    """Estimates `mean` ± `stderr` against `x`, all of shape (m,), with the names of the axes."""

    x: Array
    mean: Array
    stderr: Array
    xlabel: str
    ylabel: str


class LogCurve(Curve):
    """A curve whose `x` rises by equal factors, and is drawn on a logarithmic axis."""


class LogLogCurve(LogCurve):
    """Likewise, and its `mean` spans decades too."""


class Histogram(NamedTuple):
    """The `share` ± `stderr` of the values, shape (m,), between `edges`, shape (m + 1,)."""

    edges: Array
    share: Array
    stderr: Array
    label: str


class Line(NamedTuple):
    """A fitted straight line."""

    slope: float
    intercept: float
    slope_stderr: float


def _seeded(options: dict[str, Any]) -> dict[str, Any]:
    """Return options whose one generator gives each run other random numbers."""
    return {"n": _WALKS} | options | {"rng": np.random.default_rng(options.get("rng"))}


def _curve(x: ArrayLike, samples: Iterable[Array], xlabel: str, ylabel: str) -> Curve:
    rows = [(s.mean(), s.std(ddof=1) / np.sqrt(s.size)) for s in samples]
    mean, stderr = np.reshape(rows, (-1, 2)).T
    return Curve(np.asarray(x), mean, stderr, xlabel, ylabel)


def _share_error(share: Array, n: int) -> Array:
    error: Array = np.sqrt(share * (1 - share) / n)
    return error


def temperature_curve(problem: Problem, x: ArrayLike, t: ArrayLike, **options: Any) -> Curve:
    """Return u at one point `x`, shape (d,), against the times `t`, shape (m,)."""
    times = vector(t, "t")
    u = solve(problem, vector(x, "x", problem.domain.dim), times, **options)
    return Curve(times, u.mean, u.stderr, "time t", "temperature u")


def histogram(values: ArrayLike, bins: int = 40, label: str = "value") -> Histogram:
    """Return the histogram of `problem.payoff(walks)`, `walks.steps`, or any other values.

    There are at most `bins` bars. Those of integers are centred on them.
    """
    data, bins = finite(floats(values, "values"), "values").ravel(), count(bins, "bins")
    if data.size == 0:
        raise ValueError("values must hold at least one value, got none")
    low, high = data.min(), data.max()
    if np.asarray(values).dtype.kind in "iu":
        width = np.ceil((high - low + 1) / bins)
        edges = low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)
    elif high - low <= _SAME * abs(high):
        edges = low + (abs(low) or 1.0) * np.array([-_LONE_BAR, _LONE_BAR])
    else:
        edges = np.linspace(low, high, bins + 1)
    share = np.histogram(data, edges)[0] / data.size
    return Histogram(edges, share, _share_error(share, data.size), label)


def wall_share(domain: Domain, x: ArrayLike, t: ArrayLike, **options: Any) -> Curve:
    """Return the share of the walks from `x` that the wall stops, against the times `t`."""
    times = vector(t, "t")
    walks = walk(domain, vector(x, "x", domain.dim), times, **_seeded(options))
    return _curve(times, walks.hit_wall, "time t", "share of walks stopped by the wall")


def steps_against_epsilon(
    domain: Domain, x: ArrayLike, t: float, epsilons: ArrayLike, **options: Any
) -> Curve:
    """Return the mean number of steps from `x` under `PaperRule`, against its ε."""
    values, options, x = vector(epsilons, "epsilons"), _seeded(options), vector(x, "x", domain.dim)
    steps = (walk(domain, x, t, rule=PaperRule(e), **options).steps for e in values)
    return _curve(values, steps, "ε", "mean number of steps")


def steps_against_start(domain: Domain, x: ArrayLike, t: float, **options: Any) -> Curve:
    """Return the mean number of steps against the distance along the points `x`, shape (m, d)."""
    line = points(x, "x", domain.dim).reshape(-1, domain.dim)
    along = np.cumsum(norm(np.diff(line, axis=0, prepend=line[:1])))
    steps = walk(domain, line, t, **_seeded(options)).steps
    return _curve(along, steps, "distance along the starts", "mean number of steps")


def steps_against_dimension(
    case: Callable[[int], tuple[Domain, ArrayLike]], dims: Iterable[int], t: float, **options: Any
) -> Curve:
    """Return the mean number of steps against d; `case(d)` gives the domain and the start."""
    dims, options = list(dims), _seeded(options)
    steps = (walk(*case(d), t, **options).steps for d in dims)
    return _curve(dims, steps, "dimension d", "mean number of steps")


def bias_against_epsilon(
    problem: Problem, x: ArrayLike, t: float, epsilons: ArrayLike, exact: float, **options: Any
) -> Curve:
    """Return the plain mean under `PaperRule` less the `exact` value, against √ε."""
    values, options = vector(epsilons, "epsilons"), {"control_variates": False} | _seeded(options)
    x = vector(x, "x", problem.domain.dim)
    runs = [solve(problem, x, t, rule=PaperRule(e), **options) for e in values]
    mean, stderr = np.array([(u.mean, u.stderr) for u in runs]).T
    return Curve(np.sqrt(values), mean - exact, stderr, "√ε", "bias")


def _exits(walks: Walks) -> tuple[Array, float]:
    """Return the sorted exit times, and the time that the walks were allowed."""
    horizon = walks.elapsed[~walks.hit_wall].min(initial=np.inf)
    return np.sort(walks.elapsed[walks.hit_wall]), float(horizon)


def _spanning(exits: Array, horizon: float, size: int) -> tuple[Array, bool]:
    """Return so many times that span a law, and whether they rise by equal factors."""
    if len(exits) == 0 and horizon == np.inf:
        raise ValueError("walks must hold an exit for a law of its time, but all have escaped")
    last = horizon if horizon < np.inf else np.quantile(exits, _MOST_EXITS)
    later = exits[exits > 0]
    if np.count_nonzero(later < last / _BINS) <= _CROWDED * len(later):
        return np.linspace(0, last, size), False
    return np.geomspace(np.quantile(later, 1 - _MOST_EXITS), last, size), True


def exit_time_law(walks: Walks, t: ArrayLike | None = None) -> Curve:
    """Return the chance of having left by the times `t`; by default 100 that span the law.

    These rise by equal steps, or by equal factors if the law has a heavy tail.
    """
    exits, horizon = _exits(walks)
    times, is_heavy = _spanning(exits, horizon, _TIMES) if t is None else (vector(t, "t"), False)
    if times.max() > horizon:
        raise ValueError(f"t must not pass {horizon:g}, where the walks end; got {times.max():g}")
    share = np.searchsorted(exits, times, "right") / len(walks)
    error = _share_error(share, len(walks))
    return (LogCurve if is_heavy else Curve)(times, share, error, "time t", "P(exit by t)")


def exit_time_density(walks: Walks, bins: int = _BINS) -> Curve:
    """Return the probability density of the exit time, as its means over so many bins.

    The bins span the law, or the time that the walks were allowed. They are equal, with `x` at
    their middles; under a heavy tail they grow by equal factors, and `x` is their geometric mean.
    """
    exits, horizon = _exits(walks)
    edges, is_heavy = _spanning(exits, horizon, count(bins, "bins") + 1)
    if edges[-1] == 0:
        raise ValueError("walks must last for a density, but these stop at once; start further in")
    share, width = np.histogram(exits, edges)[0] / len(walks), np.diff(edges)
    density, error = share / width, _share_error(share, len(walks)) / width
    middle = np.sqrt(edges[:-1] * edges[1:]) if is_heavy else edges[1:] - width / 2
    kind = LogLogCurve if is_heavy else Curve
    return kind(middle, density, error, "time t", "density of the exit time")


def exit_faces(walks: Walks) -> Curve:
    """Return the share of the walks that leave by each face; `x` holds the names."""
    share = np.bincount(walks.face[walks.hit_wall], minlength=len(walks.faces)) / len(walks)
    error = _share_error(share, len(walks))
    return Curve(np.array(walks.faces), share, error, "face", "share of walks")


def fit_line(x: ArrayLike, y: ArrayLike, stderr: ArrayLike) -> Line:
    """Return the `slope`, `intercept` and `slope_stderr` of a weighted least-squares line."""
    xs = vector(x, "x")
    ys, errors = vector(y, "y", len(xs)), vector(stderr, "stderr", len(xs))
    if np.ptp(xs) == 0 or errors.min() <= 0:
        raise ValueError("a line needs two different x, and every stderr must be positive")
    weights = errors**-2 / np.sum(errors**-2)
    offset = xs - weights @ xs
    slope = (weights * offset) @ ys / (weights @ offset**2)
    return Line(slope, weights @ (ys - slope * xs), np.sum((offset / errors) ** 2) ** -0.5)
