"""What the user is told about a run: its `Solution`, its progress, and its doubts."""

import numpy as np

from heatwalk.estimate.controller import is_harmful
from heatwalk.estimate.course import MAP, Course
from heatwalk.estimate.request import Request
from heatwalk.estimate.solution import Solution
from heatwalk.estimate.target import LEVEL
from heatwalk.stats.budget import LINEARISATION, STEP, SURROGATE, Budget
from heatwalk.stats.student import quantile
from heatwalk.support.arrays import Array
from heatwalk.support.messages import show, warn

_TOO_SMALL_TO_SEE = 0.01  # of the span of a curve or a map


def as_solution(course: Course, budget: Budget, seconds: float) -> Solution:
    """Return the estimates so far, in the shape that was asked for, after some seconds of work."""
    request, own, target = course.run.request, course.run.probes.own, course.target
    return Solution(
        mean=request.arrange(budget.mean, np.nan),
        stderr=request.arrange(budget.stderr, np.nan),
        n=request.arrange(own.n, 0),
        mean_steps=request.arrange(own.steps / own.n, np.nan),
        spread_known=request.arrange(budget.known, False),
        converged=not target.tolerant or bool((target.excess(budget) <= 1).all()),
        x=request.asked.x,
        quantity=request.quantity,
        geometry=request.equation.geometry,
        t=request.t,
        errors={name: request.arrange(part, np.nan) for name, part in budget.parts.items()},
        stats=_stats(course, seconds),
    )


def _stats(course: Course, seconds: float) -> dict[str, float]:
    run = course.run
    return {
        "walks": sum(each.samples for each in course.runs),
        "steps": sum(each.steps for each in course.runs),
        "runs": len(course.runs),
        "cells": len(run.guidance.surrogate.space.volume) if run.guidance else 0,
        "wall_step": float(run.wall_step),
        "lag": run.longest_lag(),
        "setup_seconds": seconds - course.walking_seconds,
        "walk_seconds": course.walking_seconds,
    }


def describe_error(budget: Budget) -> str:
    """Return the largest half-width so far, for the progress bar."""
    return f"error ± {np.max(quantile(LEVEL, budget.walks) * budget.stderr, initial=0):.2g}"


def warn_of_doubts(course: Course, budget: Budget, converged: bool) -> None:
    """Warn of a bias that shows, of a tolerance that was missed, and of unknown spreads."""
    request, step, leftover = course.run.request, budget.biases[STEP], budget.biases[SURROGATE]
    if is_harmful(leftover, budget, course.target):
        warn(
            f"the residual correction with a lag of {course.run.longest_lag():.3g} leaves over "
            f"up to {leftover.size.max():.2g}, as its surrogate is poor; the error bar is "
            "widened by that. For less, give a longer lag, or none"
        )
    if is_harmful(step, budget, course.target):
        warn(
            f"the wall step leaves a bias of up to {step.size.max():.2g}, as a longer step gives "
            "another answer; the error bar is widened by that. For less, "
            + ("give a shorter wall_step, or none" if request.stepper.wall_step else "give atol")
        )
    if (remainder := budget.biases.get(LINEARISATION)) and is_harmful(
        remainder, budget, course.target
    ):
        warn(
            f"linearising the walls leaves over up to {remainder.size.max():.2g}, as the surrogate "
            "is poor there; the error bar is widened by that"
        )
    unknown, measured = _unknown_spread(request, budget.known), budget.parts["geometry"]
    if not converged and (measured > budget.stderr / 2).any():
        warn(
            "not converged: the error of measured areas and volumes alone is "
            f"{measured.max():.2g}; loosen atol or rtol"
        )
    elif not converged:
        warn(
            f"not converged: the tolerance was not met within the cap of {budget.walks.max():,} "
            "walks; raise n, or loosen atol or rtol" + (unknown and f". Also, {unknown}")
        )
    elif unknown and not (_lost_in_a_map(budget, request.outputs) or _only_early(request, budget)):
        warn(unknown)


def _unknown_spread(request: Request, known: Array) -> str:
    if known.all():
        return ""
    row, start = np.argwhere(~known)[0]
    column = row // request.functional.width
    place = f"x = {show(request.starts.x[start])}, " if request.asked.x.size else ""
    return (
        f"the spread is unknown for {np.count_nonzero(~known):,} of {known.size:,} estimates, "
        f"first at {place}"
        f"t = {request.time_of_each()[column, start]:g}: the walks all gave one value, only a "
        "handful stood out, or they may have missed a spot or a pulse in the data; so the "
        "error bar there is a rough allowance for rare events"
    )


def _only_early(request: Request, budget: Budget) -> bool:
    """Tell whether the spreads are unknown only at early times of curves, and too small to see."""
    mean, stderr, known = (request.by_time(a) for a in (budget.mean, budget.stderr, budget.known))
    widest_known = np.where(known, stderr, 0).max(axis=0)
    small = np.maximum(_TOO_SMALL_TO_SEE * np.ptp(mean, axis=0), widest_known)
    return bool(known[-1].all() and (known | (stderr <= small)).all())


def _lost_in_a_map(budget: Budget, points: int) -> bool:
    """Tell whether the unknown spreads are a minority, whose error bars do not stand out."""
    stderr, known = budget.stderr, budget.known
    if points < MAP or known.mean() < 1 / 2:
        return False
    small = max(stderr[known].max(), _TOO_SMALL_TO_SEE * np.ptp(budget.mean))
    return bool(stderr[~known].max() <= small)
