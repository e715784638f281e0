"""Walk a pilot round, and fit the heat polynomials to it."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from heatwalk.engine.scene import Pace
from heatwalk.estimate import costs
from heatwalk.estimate.batches import collect
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run
from heatwalk.stats import controls
from heatwalk.stats.controls import Control, Sample
from heatwalk.support.arrays import Array, runs

# These govern only speed.
PILOT, _LARGEST_PILOT = 4096, 65_536  # walks that a fit is made on: at first, and at most
_REFIT = 16  # A larger fit is made on one in so many of the walks, if that doubles it.
_MOST_OWN_FITS = 16  # More starts than this share their fits.
_LEAST_TO_TRAIN = 2000  # walks for one fit
_HIGHEST_WITH_TAILS = 2  # degree
_MOST_TIMES = 128  # that get a fit of their own
_STORABLE = 6_000_000  # numbers that are kept of the pilot's walks


def has_polynomials(request: Request) -> bool:
    """Tell whether heat polynomials keep their mean along the walks of a request."""
    equation = request.equation
    has_no_end = request.scene.horizon and np.isinf(request.times).any()
    return not (equation.bounces or equation.varying_velocity or has_no_end)


def train(run: Run, size: int, goal: Array) -> None:
    """Fit controls on about `size` new walks for each fit, and count those walks too."""
    request, run.trained_on = run.request, size
    numbers_per_walk = len(_fitted_columns(request)) * (request.equation.dim + 3)
    storable = _STORABLE // numbers_per_walk
    if not run.controls:  # A second, larger fit keeps the groups of the first.
        run.group = _groups(request, goal, storable)
    size = min(size, max(_LEAST_TO_TRAIN, run.chunk_size // 2))
    size = min(size, storable // (run.group.max() + 1))
    counts = _pilot_counts(run, size, goal - run.probes.own.n)
    if not counts.any():
        return
    pilot = _walk_pilot(run, counts, goal)
    # A new dict, since workers know the old one by its identity.
    run.controls = dict(run.controls)
    for group, part in runs(run.group[pilot.origin]):
        _fit_group(run, group, pilot.take(part))


def retrain(run: Run, goal: Array) -> None:
    """Fit the controls again on more walks, if that pays on the way to a goal."""
    size = min(int(goal.max()) // _REFIT, _LARGEST_PILOT)
    if size >= 2 * run.trained_on:
        train(run, size, np.maximum(goal, run.probes.own.n))


def _fitted_columns(request: Request) -> Array:
    """Return the times that get a fit. The last but one does, as the last may be infinite."""
    last = request.columns - 1
    return np.union1d(np.linspace(0, max(last - 1, 0), _MOST_TIMES).round().astype(np.intp), last)


def _for_all_times(control: Control, request: Request) -> Control:
    """Interpolate between the fitted times. Any coefficients leave the mean as it is."""
    times = np.minimum(request.times, np.finfo(float).max)
    fitted = times[_fitted_columns(request)]
    coefficients = [np.interp(times, fitted, each) for each in control.coefficients]
    return replace(control, coefficients=np.array(coefficients))


def _groups(request: Request, goal: Array, storable: int) -> Array:
    """Return for each start the number of the fit that serves it."""
    few = request.size <= min(_MOST_OWN_FITS, storable // _LEAST_TO_TRAIN)
    if few and request.quantity is None and goal.min() >= _LEAST_TO_TRAIN:
        return np.arange(request.size)
    # Heat polynomials hold everywhere, so one fit can serve all points of one time.
    return np.unique(request.starts.t, return_inverse=True)[1]


def _pilot_counts(run: Run, size: int, room: Array) -> Array:
    """Share out `size` walks within each group, over starts that have `room` for them."""
    counts = np.zeros(run.request.size, np.int64)
    for _, part in runs(run.group):
        able = part.start + np.flatnonzero(room[part] >= 2 * controls.FOLDS)
        # Only the noise within a start teaches the fit, so a few starts get many walks each.
        chosen = able[:: len(able) * 4 * controls.FOLDS // max(size, 1) + 1]
        counts[chosen] = np.minimum(room[chosen], math.ceil(size / max(len(chosen), 1)))
        walks = int(counts[part].sum())
        if walks < _LEAST_TO_TRAIN - part.stop + part.start or not _degrees(run, walks):
            counts[part] = 0
    return counts


def _walk_pilot(run: Run, counts: Array, goal: Array) -> Sample:
    plan = run.plan(int(goal.max()))
    if plan.times is not None:
        plan = replace(plan, times=plan.times[_fitted_columns(run.request)])
    shared = run.scene, run.functional, plan
    work = run.jobs([Pace()], [counts], int(goal.max()))
    results = run.place.pool.map(collect, shared, work, run.place.progress.pulse, local=True)
    with closing(results):
        batches = [sample for _, samples in results for sample in samples]
    return Sample(*(np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)))


def _fit_group(run: Run, group: int, sample: Sample) -> None:
    control, corrected = controls.fit(
        sample,
        run.request.starts.x,
        run.request.equation,
        _degrees(run, len(sample.origin)),
        float(costs.of_walk(run.scene, sample.steps.mean(), len(sample.s))),
    )
    is_thinned = len(sample.s) < run.request.columns
    if control:
        run.controls[group] = _for_all_times(control, run.request) if is_thinned else control
    if run.functional or is_thinned:  # The pilot's walks then serve only the fit.
        return
    run.probes.plain.add(sample.origin, sample.values, sample.steps)
    run.probes.own.add(sample.origin, corrected, sample.steps)
    run.place.progress.advance(len(sample.origin))


def _degrees(run: Run, walks: int) -> list[int]:
    equation, highest = run.request.equation, run.request.stepper.degree
    # A drift makes each degree a power of the walk's age, not of its root. Ages have long tails.
    # So have the places where walks stop in an unbounded shape.
    if equation.velocity is not None or not equation.geometry.span.is_bounded:
        highest = min(highest, _HIGHEST_WITH_TAILS)
    return controls.degrees(equation.dim, walks, highest)
