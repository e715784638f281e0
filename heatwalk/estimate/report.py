"""What the user is told about a run: its `Solution`, its progress, and its doubts."""

import numpy as np

from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run
from heatwalk.estimate.solution import Solution
from heatwalk.estimate.strategy import is_in_doubt, matters
from heatwalk.estimate.target import LEVEL
from heatwalk.stats.errors import Errors
from heatwalk.stats.student import quantile
from heatwalk.support.arrays import Array
from heatwalk.support.messages import show, warn

_MAP = 100  # points, from which on a few unknown spreads are a map's quiet corners
_TOO_SMALL_TO_SEE = 0.01  # of the span of a curve or a map


def as_solution(run: Run, errors: Errors) -> Solution:
    """Return the estimates so far, in the shape that was asked for."""
    request, own = run.request, run.tallies.plain
    return Solution(
        mean=request.arrange(errors.mean, np.nan),
        stderr=request.arrange(errors.stderr, np.nan),
        n=request.arrange(own.n, 0),
        mean_steps=request.arrange(own.steps / own.n, np.nan),
        spread_known=request.arrange(errors.known, False),
        converged=not run.target.tolerant or bool((run.excess(errors) <= 1).all()),
        x=request.asked.x,
        quantity=request.quantity,
        geometry=request.equation.geometry,
        t=request.t,
    )


def describe_error(run: Run) -> str:
    """Return the largest half-width so far, for the progress bar."""
    if run.walked.min() < 2:
        return ""
    return f"error ± {np.max(quantile(LEVEL, run.walked) * run.errors().stderr):.2g}"


def warn_of_doubts(run: Run, errors: Errors, converged: bool) -> None:
    """Warn of a bias that shows, of a tolerance that was missed, and of unknown spreads."""
    request = run.request
    if run.relayed and is_in_doubt(run, errors):
        warn(
            f"the relay with a lag of {run.method.lag:.3g} leaves over up to "
            f"{errors.leftover.size.max():.2g}, as its sketch is poor; the error bar is widened by "
            "that. For less, give a longer lag, or none"
        )
    if matters(errors.bias, run):
        warn(
            f"the wall step leaves a bias of up to "
            f"{errors.bias.size.max():.2g}, as a longer step gives another answer; the error bar "
            "is widened by that. For less, "
            + ("give a shorter wall_step, or none" if request.stepper.wall_step else "give atol")
        )
    unknown = _unknown_spread(request, errors.known)
    if not converged and (errors.floor > errors.stderr / 2).any():
        warn(
            "not converged: the error of measured areas and volumes alone is "
            f"{errors.floor.max():.2g}; loosen atol or rtol"
        )
    elif not converged:
        warn(
            f"not converged: the tolerance was not met within the cap of {run.walked.max():,} "
            "walks; raise n, or loosen atol or rtol" + (unknown and f". Also, {unknown}")
        )
    elif unknown and not (_lost_in_a_map(errors, request.outputs) or _only_early(request, errors)):
        warn(unknown)


def _unknown_spread(request: Request, known: Array) -> str:
    if known.all():
        return ""
    row, start = np.argwhere(~known)[0]
    column = row // request.gauge.width
    place = f"x = {show(request.starts.x[start])}, " if request.asked.x.size else ""
    return (
        f"the spread is unknown for {np.count_nonzero(~known):,} of {known.size:,} estimates, "
        f"first at {place}"
        f"t = {request.time_of_each()[column, start]:g}: the walks all gave one value, only a "
        "handful stood out, or they may have missed a spot or a pulse in the data; so the "
        "error bar there is a rough allowance for rare events"
    )


def _only_early(request: Request, errors: Errors) -> bool:
    """Tell whether the spreads are unknown only at early times of curves, and too small to see."""
    mean, stderr, known = (request.by_time(a) for a in (errors.mean, errors.stderr, errors.known))
    widest_known = np.where(known, stderr, 0).max(axis=0)
    small = np.maximum(_TOO_SMALL_TO_SEE * np.ptp(mean, axis=0), widest_known)
    return bool(known[-1].all() and (known | (stderr <= small)).all())


def _lost_in_a_map(errors: Errors, points: int) -> bool:
    """Tell whether the unknown spreads are a minority, whose error bars do not stand out."""
    stderr, known = errors.stderr, errors.known
    if points < _MAP or known.mean() < 1 / 2:
        return False
    small = max(stderr[known].max(), _TOO_SMALL_TO_SEE * np.ptp(errors.mean))
    return bool(stderr[~known].max() <= small)
