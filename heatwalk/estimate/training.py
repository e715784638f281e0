"""Walk a pilot round, and fit the heat polynomials to it."""

import math
from contextlib import closing

import numpy as np

from heatwalk.engine.scene import Pace
from heatwalk.estimate.errands import Errand, jobs
from heatwalk.estimate.forecast import walk_cost
from heatwalk.estimate.jobs import collect
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run
from heatwalk.stats import controls
from heatwalk.stats.controls import Sample
from heatwalk.support.arrays import Array, runs

# These govern only speed.
MOST_OWN_FITS = 16  # More starts than this share their fits.
_LEAST_TO_TRAIN = 2000  # walks for one fit
_NEARLY = 0.9  # of that will do
_STORABLE = 6_000_000  # numbers that are kept of the pilot's walks
_LEAST_ROOM, _WALKS_PER_START = 2 * controls.FOLDS, 4 * controls.FOLDS


def train(run: Run, size: int, goal: Array) -> None:
    """Fit controls on about `size` new walks for each fit, and count those walks too."""
    request = run.request
    numbers_per_walk = request.columns * (run.equation.dim + 3)
    storable = _STORABLE // numbers_per_walk
    if not run.controls:  # A second, larger fit keeps the groups of the first.
        run.group = _groups(request, goal, storable)
    size = min(size, max(_LEAST_TO_TRAIN, run.chunk_size // 2))
    size = min(size, storable // (run.group.max() + 1))
    counts = _pilot_counts(run, size, goal - run.walked)
    if not counts.any():
        return
    pilot = _walk_pilot(run, counts, goal)
    # A new dict, since workers know the old one by its identity.
    run.controls = dict(run.controls)
    for group, part in runs(run.group[pilot.origin]):
        _fit_group(run, group, pilot.take(part))


def _groups(request: Request, goal: Array, storable: int) -> Array:
    """Return for each start the number of the fit that serves it."""
    few = request.size <= min(MOST_OWN_FITS, storable // _LEAST_TO_TRAIN)
    if few and request.quantity is None and goal.min() >= _LEAST_TO_TRAIN:
        return np.arange(request.size)
    # Heat polynomials hold everywhere, so one fit can serve all points of one time.
    return np.unique(request.starts.t, return_inverse=True)[1]


def _pilot_counts(run: Run, size: int, room: Array) -> Array:
    """Share out `size` walks within each group, over starts that have `room` for them."""
    counts = np.zeros(run.request.size, np.int64)
    for _, part in runs(run.group):
        able = part.start + np.flatnonzero(room[part] >= _LEAST_ROOM)
        # Only the noise within a start teaches the fit, so a few starts get many walks each.
        chosen = able[:: len(able) * _WALKS_PER_START // max(size, 1) + 1]
        counts[chosen] = np.minimum(room[chosen], math.ceil(size / max(len(chosen), 1)))
        walks = int(counts[part].sum())
        if walks < _NEARLY * _LEAST_TO_TRAIN or not _degrees(run, walks):
            counts[part] = 0
    return counts


def _walk_pilot(run: Run, counts: Array, goal: Array) -> Sample:
    shared = run.scene, run.gauge, run.plan(goal.max())
    work = jobs(run, [Errand(run.tallies.own, counts, Pace())], goal)
    results = run.pool.map(collect, shared, work, run.progress.pulse, local=True)
    with closing(results):
        batches = [sample for _, samples in results for sample in samples]
    return Sample(*(np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)))


def _fit_group(run: Run, group: int, sample: Sample) -> None:
    control, corrected = controls.fit(
        sample,
        run.request.starts.x,
        run.equation,
        _degrees(run, len(sample.origin)),
        walk_cost(run.scene, float(sample.steps.mean())) + run.request.columns,
    )
    if control:
        run.controls[group] = control
    if run.gauge:  # The pilot's walks were not weighed, so they serve only the fit.
        return
    run.tallies.plain.add(sample.origin, sample.values, sample.steps)
    run.tallies.own.moments.add(sample.origin, corrected, sample.steps)
    run.progress.advance(len(sample.origin))


def _degrees(run: Run, walks: int) -> list[int]:
    return controls.degrees(run.equation.dim, walks, run.request.stepper.degree)
