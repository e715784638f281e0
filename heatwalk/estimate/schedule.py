"""How many walks each start gets: a given number, a default, or enough for a tolerance."""

import math
from bisect import bisect
from collections.abc import Iterator

import numpy as np

from heatwalk.estimate.forecast import SECOND, tail_cost
from heatwalk.estimate.round import walk_round
from heatwalk.estimate.run import Run
from heatwalk.estimate.target import Target
from heatwalk.estimate.training import MOST_OWN_FITS, train
from heatwalk.support.arrays import Array

# Unless said, these govern only effort. Numbers of walks are for each start.
_FIRST_ROUND = 8192  # walks in all
_FIRST_LONG_ROUND = 512  # walks in all, where they bounce
_FIRST_GUIDED_ROUND, _FIRST_LEGS = 1024, 256  # in all
_LEAST_ROUND = 16
_PILOT, _LARGEST_PILOT = 4096, 65_536  # walks that the heat polynomials are fitted on
_REFIT_AT, _REFIT_SHARE = 32, 16  # They are fitted again for a goal of 32 pilots, on a 16th of it.
_WITH_REMAINDER = 1.5  # A round grows by up to this, as a small remainder is not worth its own.
# Early rounds grow fast, as each costs a little; from so many walks on they double, to yield often.
_EARLY_GROWTH, _GROWTH_WITH_CONTROLS, _MANY = 12, 4, 500_000
_BLIND_GROWTH, _MOST_EXCESS = 8, 1e6  # see `_needed`
_AIM_HIGH = 1.08  # This spares a round.
_AIM_IF_CHEAP = 0.4  # is added to that, if the walks cost nothing beside the wait for the longest
_FLOOR_LEAVES_ROOM = 0.9  # of the variance that is allowed
_SHELL_COST, _TAIL_SLACK = 1.3, 1.1  # see `_affordable`
_DEFAULT_CAP, _DEFAULT_CAP_IF_RARE = 10**8, 4 * 10**6
# A call with no n and no tolerance gives each start this many walks if it can do so within the
# patience, in seconds of work. If not, it takes fewer, and then longer wall steps.
FEW, FEWEST, PATIENCE = 32, 8, 20.0
_ALMOST_FREE = 2000  # Walks that together cost about as much as the wait for the longest.
# Seconds of work: `refine` yields after the second if the whole takes over the first.
_ONE_ROUND, _EARLY = 8.0, 0.25

# These govern bias.
_LEAST_TO_STOP = 400  # Fewer walks than this give too rough a variance to stop on.
_LEAST_LEGS_TO_STOP = 64  # The sweep of a relay carries most of its noise.
# An early round takes the wall step for this many times its own walks, not the much shorter one of
# the goal. It is so small a share of all walks that this adds under a tenth to the bias.
_AHEAD = 128


def rounds(run: Run, use_polynomials: bool) -> Iterator[bool]:
    """Walk ever larger rounds towards a goal; after each, yield whether it was the last."""
    target = run.target
    goal = _first_goal(run, target)
    run.progress.expect(int(goal.sum()))
    # The controls are fitted on the first round, so that they add no round of their own.
    pilot = _pilot_size(run, goal)
    if use_polynomials:
        train(run, pilot, goal)
    milestone = _first_milestone(run, target, goal)
    # Without scouts, only the first round tells how many walks a default call can afford.
    goal_is_open = target.default and run.life is None
    while True:
        milestone = np.where(goal <= _WITH_REMAINDER * milestone, goal, milestone)
        _foresee(run, target, goal if target.whole else milestone)
        aim = np.minimum(goal, _AHEAD * milestone) if run.life else goal
        walk_round(run, np.maximum(milestone - run.walked, 0), aim)
        if target.tolerant:
            goal = _needed(run, target)
        elif goal_is_open:
            goal, goal_is_open = np.maximum(_affordable(run), run.walked), False
        if (run.walked >= goal).all():
            yield True
            return
        run.progress.expect(int(np.maximum(goal, run.walked).sum()))
        yield False
        if run.controls and pilot < _LARGEST_PILOT and goal.max() > _REFIT_AT * pilot:
            pilot = min(int(goal.max()) // _REFIT_SHARE, _LARGEST_PILOT)
            train(run, pilot, np.maximum(goal, run.walked))
        milestone = np.minimum(goal, _next_milestone(run, target))


def _pilot_size(run: Run, goal: Array) -> int:
    size, whole = run.request.size, int(goal.max())
    pilot = max(_PILOT, _FIRST_ROUND // size)
    return whole if whole <= _WITH_REMAINDER * pilot and size <= MOST_OWN_FITS else pilot


def _first_milestone(run: Run, target: Target, goal: Array) -> Array:
    """Return how many walks each start is to have after the first round."""
    least = min(int(goal.max()), _least_to_stop(run) if target.tolerant else _LEAST_ROUND)
    if run.walked.any():  # The pilot was the first round, but may have left some starts out.
        return np.minimum(goal, least)
    first = _FIRST_ROUND // run.request.size
    if run.guidance and not run.relayed:  # It is yet to be seen whether the guide pays.
        first = _FIRST_GUIDED_ROUND // run.request.size
    elif run.life:
        first = _first_long_round(run, goal, first)
    return np.minimum(goal, max(least, first))


def _next_milestone(run: Run, target: Target) -> Array:
    """Return how many walks each start may have after the next round."""
    growth = _GROWTH_WITH_CONTROLS if run.controls else _EARLY_GROWTH
    milestone = run.walked * (2 if run.walked.sum() >= _MANY else growth)
    if run.controls or target.tolerant:
        return milestone
    # Nothing is left to learn from small rounds.
    return np.asarray(np.maximum(milestone, _affordable(run)))


def _first_long_round(run: Run, goal: Array, most: int) -> int:
    """Return the size of a first round of walks that bounce. Each round waits for its longest."""
    size, whole = run.request.size, int(goal.max())
    if run.cost(whole * size, whole) < _ONE_ROUND * SECOND:
        return whole
    return min(most, int(_EARLY * SECOND / size / run.walk_cost(run.lifetime(_PILOT).mean)))


def _foresee(run: Run, target: Target, goal: Array) -> None:
    """Warn if the rest of the way to the goal will take minutes."""
    walks = int(np.maximum(goal - run.walked, 0).sum())
    steps = run.lifetime(goal.max()).mean
    advice = ["loosen atol or rtol (twice as wide is four times as quick)"] * target.tolerant
    advice += ["lower n"] * bool(target.n) + ["ask for fewer points"] * (run.request.size > 1)
    advice += ["ask for an earlier t"] * (run.life is not None) + ["give an executor"]
    what = f"some {walks:,} walks of {steps:,.0f} steps are still needed"
    run.timer.foresee(run.cost(walks, goal.max()), what, ", or ".join(advice))


def _first_goal(run: Run, target: Target) -> Array:
    size = run.request.size
    if target.n and not target.tolerant:
        return np.full(size, target.n)
    if target.default and run.life:
        patient = _most_within(run, PATIENCE * SECOND)
        return np.full(size, max(_affordable(run), min(patient, FEW), FEWEST))
    if run.relayed:
        each = math.ceil(_FIRST_LEGS / size)
    elif run.equation.bounces or run.guidance:
        each = math.ceil(_FIRST_LONG_ROUND / size)
    else:
        each = _PILOT if size <= MOST_OWN_FITS else math.ceil(_PILOT / size)
    each = max(each, _least_to_stop(run) if target.tolerant else FEW)
    return np.full(size, min(each, target.n or each))


def _least_to_stop(run: Run) -> int:
    return _LEAST_LEGS_TO_STOP if run.relayed else _LEAST_TO_STOP


def _affordable(run: Run) -> int:
    """Return how many walks each start can have for about a second's work."""
    # Where a few walks take longer than that anyway, more come almost free.
    tail = tail_cost(run.scene, run.lifetime(_ALMOST_FREE), _ALMOST_FREE)
    return _most_within(run, SECOND / _SHELL_COST + _TAIL_SLACK * tail)  # A finer shell adds steps.


def _most_within(run: Run, budget: float) -> int:
    """Return the largest number with one digit that is affordable as walks for each start."""
    choices: list[int] = [digit * 10**power for power in range(9) for digit in range(1, 10)]
    first_too_many = bisect(choices, budget, key=lambda n: run.cost(n * run.request.size, n))
    return choices[max(first_too_many - 1, 0)]


def _needed(run: Run, target: Target) -> Array:
    """Return how many walks each start seems to need in all."""
    done = run.walked
    errors = run.errors()
    if run.is_noisy(errors):  # The next round will tell whether a bias is more than chance.
        errors = errors.without_biases()
    excess, known = run.excess(errors), errors.known
    # Without a spread there is nothing to aim by.
    # No number of walks lowers the floor. Where that alone is too high, the rest is brought to it.
    with np.errstate(invalid="ignore"):
        floor = (
            np.minimum(excess, _MOST_EXCESS) * np.nan_to_num(errors.floor / errors.stderr)
        ) ** 2
    room = np.where(floor < _FLOOR_LEAVES_ROOM, 1 - floor, floor)
    excess = np.sqrt(np.maximum(np.minimum(excess, _MOST_EXCESS) ** 2 - floor, 0) / room)
    square = np.minimum(excess, _MOST_EXCESS) ** 2
    with np.errstate(invalid="ignore"):
        rare = square * np.nan_to_num(errors.rare / errors.stderr) ** 2
    # With f times the walks, the square falls to (square − rare)/f + rare/f².
    aimed = _aim(run) * ((square - rare) / 2 + np.sqrt((square - rare) ** 2 / 4 + rare))
    factor = np.where(known & np.isfinite(excess), aimed, _BLIND_GROWTH)
    if run.sweep_size:
        factor = run.sweep_size.share_with_legs(factor * (excess > 1), errors.of_legs, done)
    cap = target.n or np.where(known, _DEFAULT_CAP, _DEFAULT_CAP_IF_RARE)
    needed = np.minimum(np.maximum(np.ceil(done * factor), done + 1), cap) * (excess > 1)
    goal: Array = np.maximum(needed.max(axis=0).astype(np.int64), done)
    return goal


def _aim(run: Run) -> float:
    """Return how many times the walks that seem to be needed are asked for."""
    if run.life is None:
        return _AIM_HIGH
    walks, most = run.walked.sum(), run.walked.max()
    tail = tail_cost(run.scene, run.lifetime(most), walks)
    if run.sweep_size:
        walks += run.sweep_size.done.sum()
    walking = float(walks) * run.walk_cost(run.lifetime(most).mean)
    return _AIM_HIGH + _AIM_IF_CHEAP * tail / (tail + walking)


def remaining_cost(run: Run) -> float:
    """Return the cost of the walks that a run still needs, or by default would like."""
    if run.target.default:
        return max(SECOND, run.cost(FEW * run.request.size, FEW))
    is_known = run.target.tolerant and run.walked.any()
    goal = _needed(run, run.target) if is_known else _first_goal(run, run.target)
    return run.cost(np.maximum(goal - run.walked, 0).sum(), goal.max())


def scouting_goal(run: Run) -> int:
    """Return for how many walks the scouts' wall step is to be."""
    if run.target.n and not run.target.tolerant:
        return min(run.target.n, _LARGEST_PILOT)
    return _FIRST_LEGS if run.guidance else _PILOT
