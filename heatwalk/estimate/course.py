"""The course of one call: a pilot, and then whatever the controller asks for, round by round."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from heatwalk.estimate import costs
from heatwalk.estimate.controller import Options, Wanted, decide, is_coarse, is_harmful
from heatwalk.estimate.effort import FEW, GROWTH, Effort, try_walks
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.linearisation import measure_remainder
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run, Term, Workplace
from heatwalk.estimate.settings import Settings
from heatwalk.estimate.target import Target
from heatwalk.estimate.training import PILOT, has_polynomials, retrain, train
from heatwalk.stats.budget import OWN, Budget
from heatwalk.support.arrays import Array
from heatwalk.support.messages import warn
from heatwalk.support.waiting import waiting
from heatwalk.surrogate.build import TooThin, cells_at, check_has_surrogate, levels

# These govern bias. Fewer walks than these give too rough a variance to stop on: plain, and guided.
_LEAST_PLAIN, _LEAST_GUIDED = 400, 64
# A round takes the wall step for at most this many times its own walks, not the much shorter one of
# the goal. It is so small a share of all walks that this adds under a tenth to the bias.
_AHEAD = 128
_BEARABLE_STEPS = 5000  # of a whole walk, where the surrogate misses some of the data
_LAWS = "Radiation, or an h that depends on u,"
MAP = 100  # points, from which on walks between fixed walls are guided from the start


class Course:
    """The runs of one call.

    Attributes
    ----------
    run : Run
        The one that is going on.
    """

    def __init__(
        self, request: Request, target: Target, use_controls: bool, place: Workplace
    ) -> None:
        self.request, self.target, self.place = request, target, place
        self.use_controls = use_controls
        self.run = Run(request, Settings(), None, place)
        self.walking_seconds = 0.0
        can_guide = use_controls and request.stepper.lands and (request.times > 0).any()
        has_noise = not self.run.allowances.exact.all()
        self._has_laws = request.equation.boundary.has_laws and bool((request.times > 0).any())
        if self._has_laws:
            _check_can_linearise(request, use_controls)
        is_worth = can_guide and (has_noise or self._has_laws)
        self._levels = levels(request.equation) if is_worth else 0
        self._timer = costs.Timer(place.pool.workers)
        self._ended: list[Run] = []
        self._before: Effort | None = None  # of a run that was given up for its noise alone
        self._is_fine_enough = False

    @property
    def runs(self) -> list[Run]:
        """All so far, with those that were given up."""
        return [*self._ended, self.run]

    def budgets(self) -> Iterator[tuple[Budget, bool]]:
        """Walk round after round. After each, yield the estimate and whether it is the last."""
        if self.request.size == 0:
            yield self.run.budget(), True
            return
        decision: Settings | Wanted | None = self._first_settings()
        while decision is not None:
            goal = self._begin(decision) if isinstance(decision, Settings) else decision
            self._walk_towards(goal)
            budget, decision = self._look()
            yield budget, decision is None

    def _first_settings(self) -> Settings:
        request, lag = self.request, self.request.stepper.lag
        # Between fixed walls even the longest walks take few steps, and have no bias to measure.
        truncates = request.equation.bounces if lag is None else math.isfinite(lag)
        # A tolerance would call for a guide in time, and the plain walks would tell if it helps.
        is_noisy = request.functional.order and not self.target.tolerant
        wants_guide = request.equation.bounces or is_noisy or request.outputs >= MAP
        if self._levels and (truncates or wants_guide):
            return Settings(level=0, lag=1.0 if truncates else math.inf)
        return Settings()

    def _begin(self, settings: Settings) -> Wanted:
        """Go on with a new run, and return the samples of its pilot."""
        with waiting("building the surrogate", self.place.progress.show):
            settings, guidance = self._guidance_for(settings)
            before, run = self.run, self._run_for(settings, guidance)
            if before.probes.own.n.any():
                self._ended.append(before)
                run.take_over_residuals(before)
            self.run = run
            self._effort = Effort(run, self.target)
            if self._has_laws:
                run.remainder = measure_remainder(run)
        walks = np.full(run.request.size, self._first_walks())
        if self.use_controls and not guidance and has_polynomials(run.request):
            self._timed(lambda: train(run, PILOT, walks))

        def samples(name: str, term: Term) -> Array:
            own = np.full(len(walks), PILOT // 2) if term.pace.is_residual else walks
            return own if name == OWN else own // 2 + 1

        return {name: [samples(name, each) for each in terms] for name, terms in run.sums.items()}

    def _run_for(self, settings: Settings, guidance: Guidance | None) -> Run:
        # Residual samples would hardly find a spot or a pulse, which whole walks close in on.
        may_change = settings.is_truncated and not (self.request.stepper.lag or self._has_laws)
        if guidance and may_change and guidance.misses_data():
            whole = Run(self.request, settings._replace(lag=math.inf), guidance, self.place)
            if try_walks(whole).mean < _BEARABLE_STEPS:
                return whole
        return Run(self.request, settings, guidance, self.place)

    def _first_walks(self) -> int:
        run, target, is_long = self.run, self.target, self._effort.is_long
        if not target.tolerant and (self._effort.is_quick(target.n) if target.n else is_long):
            return self._effort.walks()
        even = PILOT // run.request.size
        least = _LEAST_GUIDED if run.guidance else _LEAST_PLAIN
        walks = max(least, even // GROWTH if is_long or run.guidance else even)
        return min(walks, max(FEW, even) if target.default else target.n or walks)

    def _guidance_for(self, settings: Settings) -> tuple[Settings, Guidance | None]:
        """Return the settings with the first surrogate from their level on that sees the shape."""
        if settings.level is None:
            return settings, None
        guidance = None
        for level in range(settings.level, self._levels):
            try:
                guidance = Guidance(self.request, level, self.target.allowed)
            except TooThin:
                continue
            settings = settings._replace(level=level)
            if not settings.is_truncated or guidance.surrogate.can_truncate(self.request.times):
                return settings, guidance
        if self._has_laws:
            raise ValueError(
                f"{_LAWS} needs a grid that sees the whole shape, but a wall or a neck is thinner "
                "than the finest resolves; leave that out of the shape, or give a constant h"
            )
        if settings.is_truncated:
            warn(
                "the surrogate of this shape cannot be trusted, perhaps for a wall or a neck that "
                "is thinner than its grid resolves; so walks go the whole way, which may be slow"
            )
        self._levels = 0
        return Settings(settings.level if guidance else None, settings.stride), guidance

    def _options(self) -> Options:
        request, settings = self.request, self.run.settings
        level = 0 if settings.level is None else settings.level + 1
        cells = cells_at(request.equation, level) if level < self._levels else math.inf
        return Options(
            finer_cost=costs.of_surrogate(cells),
            may_quieten=not self._is_fine_enough,
            may_cut=not request.stepper.wall_step and self._effort.may_grow,
            may_lengthen=request.stepper.lag is None,
            walks=self._effort.walks(),
        )

    def _look(self) -> tuple[Budget, Settings | Wanted | None]:
        """Return the estimate, and what to do next.

        A surrogate that was built to cut the noise, and adds to it, gives way to the run before.
        """
        budget, before, self._before = self.run.budget(), self._before, None
        decision = decide(self.run.settings, budget, self.target, self._options())
        if before and decision is not None and budget.work() > before.run.budget().work():
            self._ended[-1], self.run, self._effort = self.run, before.run, before
            self._is_fine_enough = True
            return self._look()
        is_biased = any(is_harmful(each, budget, self.target) for each in budget.biases.values())
        if isinstance(decision, Settings) and not (is_biased or is_coarse(budget, self.target)):
            self._before = self._effort
        return budget, decision

    def _walk_towards(self, goal: Wanted) -> None:
        """Walk one round: all the way, or as far as is wise before looking again."""
        run, progress, missing = self.run, self.place.progress, self.run.missing(goal)
        samples, aim = int(sum(map(np.sum, missing))), int(goal[OWN][0].max())
        progress.done = run.samples
        progress.expect(progress.done + samples)
        share = self._effort.share_of_round(samples, aim)
        bulk, tail = self._effort.cost(samples, aim)
        self._foresee((1 if self.target.whole else share) * bulk + tail, samples, aim)
        if run.controls:
            self._timed(lambda: retrain(run, goal[OWN][0]))
            missing = run.missing(goal)
        # Two samples are the least that have a spread.
        counts = [np.maximum(np.ceil(share * n), np.minimum(n, 2)).astype(int) for n in missing]
        if run.wall_steps:
            aim = min(aim, _AHEAD * int(np.max(run.probes.own.n + counts[0])))
        steps = run.steps
        seconds = self._timed(lambda: run.sample(counts, aim))
        taken = int(sum(map(np.sum, counts)))
        bulk = float(taken * run.cost((run.steps - steps) / max(taken, 1)))
        # Nothing is learnt from the tail of whole walks, or from the start of worker processes.
        is_starting = self.place.pool.remote and len(self.runs) == 1 and steps == 0
        if (bulk > tail or run.adapts) and not is_starting:
            self._timer.record(bulk + tail, seconds)

    def _timed(self, work: Callable[[], None]) -> float:
        began = time.monotonic()
        work()
        seconds = time.monotonic() - began
        self.walking_seconds += seconds
        return seconds

    def _foresee(self, cost: float, samples: int, aim: int) -> None:
        helps = {
            "loosen atol or rtol (twice as wide is four times as quick)": self.target.tolerant,
            "lower n": self.target.n,
            "ask for fewer points": self.request.outputs > 1,
            "ask for an earlier t": self._effort.is_long,
            "give an executor": True,
        }
        steps = self._effort.lifetime(aim).mean
        what = f"some {samples:,} walks of {steps:,.0f} steps are still needed"
        self._timer.foresee(cost, what, ", or ".join(each for each in helps if helps[each]))


def _check_can_linearise(request: Request, use_controls: bool) -> None:
    check_has_surrogate(request.equation, _LAWS)
    if not use_controls or request.stepper.lag == math.inf:
        raise ValueError(
            f"{_LAWS} needs walks that are guided and truncated; leave out control_variates=False "
            "and lag=np.inf"
        )
