"""`solve` and `refine`."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, brief, count, flag, number, show, warn
from heatwalk.engine.rules import Rule
from heatwalk.estimate.chunks import RngLike, root_seed
from heatwalk.estimate.pool import Pool
from heatwalk.estimate.progress import Progress
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run
from heatwalk.estimate.schedule import Target, rounds
from heatwalk.estimate.solution import Solution
from heatwalk.problem import Problem


def solve(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    n: float | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    rule: Rule | None = None,
    control_variates: bool = True,
    outside: Literal["raise", "nan"] = "raise",
    rng: RngLike = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Solution:
    """Estimate the temperature at some points and times.

    Parameters
    ----------
    problem : Problem
    x : array_like, shape (..., d)
        Points inside the domain or on its wall.
    t : float or array_like
        Times, in any order; `np.inf` is the steady state. They share their walks, and so their
        noise, under `ShellRule` unless h depends on time.
    n : int, optional
        Walks per point; with a tolerance, the cap (10⁸ by default). With none of `n`, `atol`
        and `rtol`, about a second's worth.
    atol, rtol : float, optional
        Walk until the half-width of each 95% interval is within `max(atol, rtol * |u|)`.
    rule : ShellRule, PaperRule or SphereRule, optional
    control_variates : bool
        Whether to cut the noise with heat polynomials. False gives the plain mean.
    outside : {"raise", "nan"}
        What becomes of points outside the domain.
    rng : int or numpy.random.Generator, optional
        One seed gives the same bits whatever `workers` and `executor` are.
    workers : int, optional
        Threads; all usable cores by default. With `executor`, how many workers to keep busy.
    executor : concurrent.futures.Executor, optional
        Where to run the walks. It is never shut down.
    progress : bool, optional
        By default a long run shows a bar in a terminal or a notebook, and nowhere else.

    Returns
    -------
    Solution
        With arrays of the shape `t.shape + x.shape[:-1]`.
    """
    target = _target(n, atol, rtol, whole=True)
    estimates = _start(
        problem, x, t, target, rule, control_variates, outside, rng, workers, executor, progress
    )
    return deque(estimates, maxlen=1).pop()


def refine(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    n: float | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    rule: Rule | None = None,
    control_variates: bool = True,
    outside: Literal["raise", "nan"] = "raise",
    rng: RngLike = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Iterator[Solution]:
    """Yield ever better estimates; the last is what `solve` returns.

    The arguments are those of `solve`. No work goes on while the caller holds an estimate, so
    the loop can be left at any time.
    """
    target = _target(n, atol, rtol, whole=False)
    return _start(
        problem, x, t, target, rule, control_variates, outside, rng, workers, executor, progress
    )


def _target(n: float | None, atol: float | None, rtol: float | None, *, whole: bool) -> Target:
    target = Target(
        None if n is None else count(n, "n"),
        None if atol is None else number(atol, "atol", sign="non-negative"),
        None if rtol is None else number(rtol, "rtol", sign="non-negative"),
        whole,
    )
    if target.tolerant and not (atol or rtol):
        raise ValueError(f"atol or rtol must be positive, got atol={atol} and rtol={rtol}")
    return target


def _start(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    target: Target,
    rule: Rule | None,
    control_variates: bool,
    outside: str,
    rng: RngLike,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> Iterator[Solution]:
    """Check the arguments at once, and return the estimates to come."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(domain, boundary=...), got {brief(problem)}")
    bar = Progress(None if progress is None else flag(progress, "progress"))
    use_controls, pool = flag(control_variates, "control_variates"), Pool(workers, executor)
    if pool.remote:
        pool.pack(problem)
    run = Run(Request(problem, x, t, rule, outside), pool, root_seed(rng), bar)
    bar.describe = lambda: _describe(run)
    return _estimates(run, target, use_controls)


def _describe(run: Run) -> str:
    if run.moments.n.min() < 2:
        return ""
    return f"error ± {1.96 * run.errors().stderr.max():.2g}"


def _lost_in_a_map(stderr: Array, known: Array, points: int) -> bool:
    """Tell whether the unknown spreads are a map's quiet corners, not worth a warning."""
    if points < 100 or known.mean() < 0.5:
        return False
    return bool(stderr[~known].max() <= stderr[known].max())


def _estimates(run: Run, target: Target, use_controls: bool) -> Iterator[Solution]:
    request = run.request
    with closing(run.progress):
        for last in rounds(run, target, use_controls):
            moments, (stderr, known, bias) = run.moments, run.errors()
            solution = Solution(
                mean=request.arrange(moments.mean, np.nan),
                stderr=request.arrange(stderr, np.nan),
                n=request.arrange(moments.n, 0),
                mean_steps=request.arrange(moments.steps / moments.n, np.nan),
                spread_known=request.arrange(known, False),
                converged=target.met(run),
                x=request.x,
                t=request.t,
            )
            if last:
                break
            yield solution
    unknown = ""
    if not known.all():
        column, start = np.argwhere(~known)[0]
        unknown = (
            f"the spread is unknown for {np.count_nonzero(~known):,} of {known.size:,} estimates, "
            f"first at x = {show(request.starts.x[start])}, "
            f"t = {request.time_of_each()[column, start]:g}: the walks all gave one value, only a "
            "handful stood out, or they may have missed a spot or a pulse in the data; so the "
            "error bar there is a rough allowance for rare events"
        )
    if bias.cut > 1:
        assert request.wall_steps
        warn(
            f"the wall step of {run.longest_step:.3g} leaves a bias of up to "
            f"{bias.size.max():.2g}, as a longer step gives another answer; the error bar is "
            "widened by that. For less, "
            + ("give a shorter wall_step, or none" if request.wall_steps.given else "give atol")
        )
    if not solution.converged:
        warn(
            f"not converged: the tolerance was not met within the cap of {moments.n.max():,} "
            "walks; raise n, or loosen atol or rtol" + (unknown and f". Also, {unknown}")
        )
    elif unknown and not _lost_in_a_map(stderr, known, len(request.inside)):
        warn(unknown)
    yield solution
