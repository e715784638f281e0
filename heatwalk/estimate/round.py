"""One round of a run: its own walks, and as many for comparison as it takes to see a bias."""

import time
from typing import NamedTuple

import numpy as np

from heatwalk.engine.scene import Pace
from heatwalk.estimate.errands import Errand, carry_out
from heatwalk.estimate.run import Run
from heatwalk.stats import bias
from heatwalk.stats.errors import Tally
from heatwalk.support.arrays import Array

_WORTH_RAISING = 1.5  # A share of walks for comparison is raised by this factor, or not at all.


class _Way(NamedTuple):
    """A way to walk, with the tally of its walks."""

    tally: Tally
    pace: Pace


def walk_round(run: Run, counts: Array, goal: Array) -> None:
    """Add `counts` walks to each start, with a bias fit for `goal` walks."""
    if not counts.any():
        return
    began, tallies, lag = time.monotonic(), run.tallies, run.method.lag
    goal = np.minimum(goal, goal[counts > 0].max())
    plan, total = run.plan(run.worth(goal.max())), run.walked + counts
    longer = _Way(tallies.longer, Pace(bias.LONGER, lag=lag))
    shorter = _Way(tallies.shorter, Pace(lag=bias.SHORTER_LAG * lag))
    has_bias = bool(plan.wall_step or run.request.gauge.order)
    cost = run.cost(counts.sum(), goal.max())
    if run.sweep_size:
        run.sweep_size.grow(total)
    errands = _errands(run, _Way(tallies.own, Pace(lag=lag)), total, 1)
    errands += _errands(run, longer, total, run.longer_share) if has_bias else []
    errands += _errands(run, shorter, total, bias.SHARE_OF_WALKS) if run.relayed else []
    carry_out(run, plan, errands, goal)
    if run.gauge:
        tallies.offset_error = run.offset(run.share(goal)).error
    if plan.wall_step:
        tallies.wall_step = plan.wall_step.at_age(lag)
    if has_bias and run.guidance and _sharpen(run):
        carry_out(run, plan, _errands(run, longer, total, run.longer_share), goal)
    if run.target.tolerant and len(errands) > 1:
        carry_out(run, plan, _to_clear_up(run, longer, shorter), goal)
    run.timer.record(cost, time.monotonic() - began)


def _sharpen(run: Run) -> bool:
    """Raise the share of the longer steps if they are too noisy; tell if to add them now."""
    errors, before = run.errors(), run.longer_share
    own = run.tallies.own.estimate()._replace(stderr=errors.noise)
    share = bias.share_to_see(own, run.tallies.longer.estimate(), run.error_bars.order, before)
    if share < _WORTH_RAISING * before:
        return False
    run.longer_share = share
    return not (run.target.tolerant and run.is_noisy(errors))


def _to_clear_up(run: Run, longer: _Way, shorter: _Way) -> list[Errand]:
    """Return more walks for a difference that may be chance, if that keeps the run going."""
    errors = run.errors()
    if (run.excess(errors) <= 1).all() or run.is_noisy(errors):
        return []
    errands = []
    for way, doubt in ((longer, errors.bias), (shorter, errors.leftover)):
        if doubt.is_unclear(errors.noise):
            errands += _errands(run, way, run.walked, bias.SHARE_IF_UNCLEAR)
    return errands


def _errands(run: Run, way: _Way, total: Array, share: float) -> list[Errand]:
    """Return the walks that bring a tally up to a share of a total for each start."""
    (into, pace), total = way, np.ceil(share * total).astype(np.int64)
    errands = [Errand(into, np.maximum(total - into.moments.n, 0), pace)]
    if run.guidance and run.sweep_size:
        seeds = run.guidance.relay.past.share_out(pace.lag, share * run.sweep_size.done)
        seeds = np.maximum(seeds - (into.sweep.seeds if into.sweep else 0), 0)
        errands.append(Errand(into, seeds, pace, sweeps=True))
    return errands
