"""How many walks each start gets: a given number, a default, or enough for a tolerance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heatwalk._checks import Array
from heatwalk.estimate.controls import cost
from heatwalk.estimate.run import MOST_OWN_FITS, Run
from heatwalk.estimate.solution import quantile

_FIRST_ROUND, _PILOT, _LARGEST_PILOT = 8192, 4096, 65_536
# Fewer walks than this give too rough a variance to stop on.
_LEAST_TO_STOP = 400
_DEFAULT_CAP, _DEFAULT_CAP_IF_RARE = 10**8, 4 * 10**6
# Steps in a box that take about a second. A clock would make results differ between runs.
_SECOND = 4e7


@dataclass(frozen=True)
class Target:
    """What the user asked for."""

    n: int | None
    atol: float | None
    rtol: float | None

    @property
    def tolerant(self) -> bool:
        """Whether a tolerance decides when to stop."""
        return self.atol is not None or self.rtol is not None

    def excess(self, run: Run) -> tuple[Array, Array]:
        """Return each entry's half-width over what is allowed, and where its spread is known."""
        stderr, known = run.errors()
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
    size, done = run.request.size, run.moments.n
    if size == 0:
        yield True
        return
    # Mirroring breaks the identity that the controls rest on.
    use_controls &= bool(run.problem._fixed.all())
    goal = _first_goal(run, target)
    run.progress.expect(int(goal.sum()))
    # The controls are fitted on the first round, so that they add no round of their own.
    first = _FIRST_ROUND // size
    pilot = max(_PILOT, first)
    pilot = int(goal.max()) if goal.max() <= 1.5 * pilot and size <= MOST_OWN_FITS else pilot
    if use_controls:
        run.train(pilot, goal)
    least = min(int(goal.max()), _LEAST_TO_STOP if target.tolerant else 16)
    step = np.minimum(goal, least if done.any() else max(least, first))
    while True:
        # A small remainder is not worth a round of its own.
        run.walk(np.maximum(np.where(goal <= 1.5 * step, goal, step) - done, 0), goal)
        if target.tolerant:
            goal = _needed(run, target)
        elif target.n is None:
            goal, target = _affordable(run), Target(1, None, None)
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
            step = np.maximum(step, int(_SECOND / _walk_cost(run) / size))
        step = np.minimum(goal, step)


def _first_goal(run: Run, target: Target) -> Array:
    size = run.request.size
    if target.n and not target.tolerant:
        return np.full(size, target.n)
    cheap = run.problem._fixed.all()
    each = _PILOT if cheap and size <= MOST_OWN_FITS else -(-(_PILOT if cheap else 512) // size)
    each = max(each, _LEAST_TO_STOP if target.tolerant else 32)
    return np.full(size, min(each, target.n or each))


def _walk_cost(run: Run) -> float:
    terms = max((control.coefficients.shape[0] for control in run.controls.values()), default=0)
    steps = run.moments.steps.sum() / run.moments.n.sum()
    return run.walk_cost(steps) + run.request.columns * float(cost(terms))


def _affordable(run: Run) -> Array:
    done = run.moments.n
    n = _SECOND / (1.3 * _walk_cost(run) * len(done))  # A finer shell adds steps.
    # A finer wall step comes with more walks, and makes each cost more.
    n = n if run.problem._fixed.all() else done.min() * (n / done.min()) ** (2 / 3)
    return np.full(len(done), max(int(float(f"{n:.1g}")), done.max()))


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
