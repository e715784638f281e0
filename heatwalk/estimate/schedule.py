"""How many walks each start gets: a given number, a default, or enough for a tolerance."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heatwalk._checks import Array
from heatwalk.engine.loop import MOST_STEPS
from heatwalk.estimate.forecast import SECOND, duration, tail_cost
from heatwalk.estimate.run import MOST_OWN_FITS, Run
from heatwalk.estimate.solution import quantile

_FIRST_ROUND, _PILOT, _LARGEST_PILOT = 8192, 4096, 65_536
# Fewer walks than this give too rough a variance to stop on.
_LEAST_TO_STOP = 400
_DEFAULT_CAP, _DEFAULT_CAP_IF_RARE = 10**8, 4 * 10**6
# A call with no n and no tolerance gives each start this many walks if it can do so within the
# patience, in seconds of work. If not, it takes fewer, and then longer wall steps.
_FEW, _FEWEST, _PATIENCE, _LONGEST_STRIDE = 32, 8, 20.0, 4.0
_ALMOST_FREE = 2000  # Walks that together cost about as much as the wait for the longest.
_ONE_ROUND = 8.0  # Seconds of work within which `refine` need not yield early.
# An early round takes the wall step for this many times its own walks, not the much shorter one of
# the goal. It is so small a share of all walks that this adds under a tenth to the bias.
_AHEAD = 128
_MOST_CUTS = 4  # How often the wall step may be shortened.


@dataclass(frozen=True)
class Target:
    """What the user asked for."""

    n: int | None
    atol: float | None
    rtol: float | None
    whole: bool  # whether the user waits for the last estimate, and sees none before

    @property
    def tolerant(self) -> bool:
        """Whether a tolerance decides when to stop."""
        return self.atol is not None or self.rtol is not None

    @property
    def default(self) -> bool:
        """Whether the user left the effort to us."""
        return self.n is None and not self.tolerant

    def excess(self, run: Run) -> tuple[Array, Array]:
        """Return each entry's half-width over what is allowed, and where its spread is known."""
        stderr, known, _ = run.errors()
        n = run.moments.n
        relative = (self.rtol or 0) * np.abs(run.moments.mean) * known
        allowed = np.maximum(self.atol or 0, relative)
        half = quantile(0.95, n) * stderr
        excess = np.where(allowed > 0, half / np.where(allowed > 0, allowed, 1), np.inf)
        # With no spread in the walks or in the samples of the data, only numbers can persuade.
        excess[~known & (stderr == 0) & (n < min(self.n or 10_000, 10_000))] = np.inf
        return np.where(run.exact, 0, excess), known

    def met(self, run: Run) -> bool:
        """Tell whether every entry is within the tolerance; with none, that it is."""
        return not self.tolerant or bool((self.excess(run)[0] <= 1).all())


def rounds(run: Run, target: Target, use_controls: bool) -> Iterator[bool]:
    """Walk round after round; after each, yield whether it was the last."""
    if run.request.size == 0:
        yield True
    elif run.request.wall_steps is None:
        yield from _grow(run, target, _first_goal(run, target), use_controls)
    else:
        yield from _rounds_that_bounce(run, target)


def _rounds_that_bounce(run: Run, target: Target) -> Iterator[bool]:
    """Walk as `rounds` does, but start afresh with a shorter wall step if the bias shows."""
    assert run.request.wall_steps
    cuts = 0 if run.request.wall_steps.given else _MOST_CUTS
    run.scout(min(target.n, _LARGEST_PILOT) if target.n and not target.tolerant else _PILOT)
    _check_length(run, target)
    while True:
        # Bouncing breaks the identity that the controls rest on.
        for last in _grow(run, target, _first_goal(run, target), use_controls=False):
            cut = run.errors().bias.cut
            if cut > 1 and cuts and _can_afford(run, target, cut):
                break
            yield last
        else:
            return
        yield False
        cuts -= 1
        run.restart(run.stride / cut)
        run.scout(run.scouted_for)


def _check_length(run: Run, target: Target) -> None:
    """Refuse endless walks, and make a default call on long ones quicker by a longer step."""
    assert run.request.wall_steps

    def seconds() -> float:
        return run.cost(_FEWEST, _FEWEST) / SECOND

    while target.default and not run.request.wall_steps.given and run.stride < _LONGEST_STRIDE:
        if run.cost(_FEWEST * run.request.size, _FEWEST) < _PATIENCE * SECOND:
            break
        run.restart(2 * run.stride)
        run.scout(_FEWEST)
    steps = float(run.lifetime(_FEWEST).mean)
    if steps > MOST_STEPS / 10 or (target.default and seconds() > 4 * _PATIENCE):
        raise ValueError(
            f"walks would take {steps:,.0f} steps each or more, and {duration(seconds())} for even "
            "a few, as heat leaves so slowly (a tiny Biot number) and t is so late. The part is "
            "then at nearly one temperature, and a lumped heat balance serves better; or ask for "
            "an earlier t" + "; or give n, to wait for them" * (steps <= MOST_STEPS / 10)
        )


def _can_afford(run: Run, target: Target, cut: float) -> bool:
    """Tell whether a call may start afresh with a step that is shorter by `cut`."""
    cost = run.cost(_FEW * run.request.size, _FEW) * cut**2
    return not target.default or cost < _PATIENCE * SECOND


def _grow(run: Run, target: Target, goal: Array, use_controls: bool) -> Iterator[bool]:
    """Walk ever larger rounds towards a goal, which follows the tolerance if there is one."""
    size, done = run.request.size, run.moments.n
    run.progress.expect(int(goal.sum()))
    # The controls are fitted on the first round, so that they add no round of their own.
    first = _FIRST_ROUND // size
    pilot = max(_PILOT, first)
    pilot = int(goal.max()) if goal.max() <= 1.5 * pilot and size <= MOST_OWN_FITS else pilot
    if use_controls:
        run.train(pilot, goal)
    if run.life:
        first = _first_long_round(run, goal, first)
    least = min(int(goal.max()), _LEAST_TO_STOP if target.tolerant else 16)
    step = np.minimum(goal, least if done.any() else max(least, first))
    settled = not target.default or run.life is not None
    while True:
        # A small remainder is not worth a round of its own.
        step = np.where(goal <= 1.5 * step, goal, step)
        _foresee(run, target, goal if target.whole else step)
        run.walk(np.maximum(step - done, 0), np.minimum(goal, _AHEAD * step) if run.life else goal)
        if target.tolerant:
            goal = _needed(run, target)
        elif not settled:
            goal, settled = np.maximum(_affordable(run), done), True
        if (done >= goal).all():
            yield True
            return
        run.progress.expect(int(np.maximum(goal, done).sum()))
        yield False
        # Controls that pay are fitted again, on more walks.
        if run.controls and pilot < _LARGEST_PILOT and goal.max() > 32 * pilot:
            pilot = min(int(goal.max()) // 16, _LARGEST_PILOT)
            run.train(pilot, np.maximum(goal, done))
        # Early rounds grow fast, as each costs a little; later ones double, to yield regularly.
        growth = 2 if done.sum() >= 500_000 else 4 if run.controls else 12
        step = done * growth
        if not (run.controls or target.tolerant):  # Nothing is left to learn from small rounds.
            step = np.maximum(step, _affordable(run))
        step = np.minimum(goal, step)


def _first_long_round(run: Run, goal: Array, most: int) -> int:
    """Return the size of a first round of walks that bounce. Each round waits for its longest."""
    size, whole = run.request.size, int(goal.max())
    if run.cost(whole * size, whole) < _ONE_ROUND * SECOND:
        return whole
    return min(most, int(SECOND / 4 / size / run.walk_cost(run.lifetime(_PILOT).mean)))


def _foresee(run: Run, target: Target, goal: Array) -> None:
    """Warn if the rest of the way to the goal will take minutes."""
    walks = int(np.maximum(goal - run.moments.n, 0).sum())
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
        patient = _most_within(run, _PATIENCE * SECOND)
        return np.full(size, max(_affordable(run), min(patient, _FEW), _FEWEST))
    cheap = run.problem._fixed.all()
    each = _PILOT if cheap and size <= MOST_OWN_FITS else -(-(_PILOT if cheap else 512) // size)
    each = max(each, _LEAST_TO_STOP if target.tolerant else _FEW)
    return np.full(size, min(each, target.n or each))


def _affordable(run: Run) -> int:
    """Return how many walks each start can have for about a second's work."""
    # Where a few walks take longer than that anyway, more come almost free.
    tail = tail_cost(run.problem, run.lifetime(_ALMOST_FREE), _ALMOST_FREE)
    return _most_within(run, SECOND / 1.3 + 1.1 * tail)  # A finer shell adds steps.


def _most_within(run: Run, budget: float) -> int:
    """Return the largest number with one digit that is affordable as walks for each start."""
    choices: list[int] = [digit * 10**power for power in range(9) for digit in range(1, 10)]
    first_too_many = bisect(choices, budget, key=lambda n: run.cost(n * run.request.size, n))
    return choices[max(first_too_many - 1, 0)]


def _needed(run: Run, target: Target) -> Array:
    """Return how many walks each start seems to need in all."""
    done = run.moments.n
    excess, known = target.excess(run)
    # Aiming a little high spares a round. Without a spread there is nothing to aim by.
    factor = np.where(known & np.isfinite(excess), 1.08 * np.minimum(excess, 1e6) ** 2, 8)
    cap = target.n or np.where(known, _DEFAULT_CAP, _DEFAULT_CAP_IF_RARE)
    needed = np.where(excess > 1, np.minimum(np.ceil(done * factor), cap), 0)
    goal: Array = np.maximum(needed.max(axis=0).astype(np.int64), done)
    return goal
