"""One estimate in the making: rounds of walks that are all made by one method."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.scene import Plan, WallStep
from heatwalk.engine.scout import SCOUTS, Lifetime, scout
from heatwalk.engine.steppers import finest
from heatwalk.engine.wall_step import step_share
from heatwalk.estimate import forecast
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.jobs import Job, sweep, tally
from heatwalk.estimate.offsets import Offset, offset_of
from heatwalk.estimate.request import Request
from heatwalk.estimate.target import Target
from heatwalk.stats import bias, controls
from heatwalk.stats.controls import Control
from heatwalk.stats.errors import ErrorBars, Errors, Tallies, Tally
from heatwalk.support.arrays import TINY, Array
from heatwalk.work.chunks import Chunk, most_walks, split
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress

_USUAL_STEPS = 20.0  # of a walk between fixed walls, until some have been walked
# Rounds grow as 1/step in a thick part, and as 1/step² in a thin one. This governs only effort.
_ROUNDS_POWER = 1.5
# Speed only. Over a long step a guide foretells too little, so steps are held to a share of the
# size, or to some cells. Where n is given, quick walks matter more than quiet ones.
_LONGEST, _LONGEST_IF_GIVEN, _LONGEST_CELLS = 1 / 32, 1 / 8, 2.0
_FEW_STEPS = 1000  # Shorter walks are not worth scouting.

# These govern bias, which is then measured. Steps and shells follow the error bar, so a guided
# walk takes those of many plain ones: 16 where n is given, so that it stays about as quick.
_WORTH_IF_GIVEN, _WORTH_BY_DEFAULT, _MOST_WORTH = 16, 300, 1e4
_SPREAD_OF_SCALE = 1 / 3  # Plain walks spread over about this share of the range of temperatures.
_SHELL_PER_SHARE = 1.5  # A gauge's length is for a share of 0.3, and its weights magnify fivefold.
_FINER_SHELL = 8  # A guide may do far better than was aimed at, and this costs only a few steps.
_TOLERABLE = 0.6  # of the noise that the tolerance allows, or else that plain walks would have
_SWEEP_AGE = (
    0.5  # A sweep has no probe to resolve, so all its steps are those of this share of a lag.
)

# These govern only noise: the seeds of a sweep for each leg from each start, their limits for each
# leg from one start, and the fewest that fill its batches.
_SEEDS_PER_LEG, _LEAST_RATIO, _MOST_RATIO, _LEAST_SEEDS = 4, 16, 256, 1024
_MINOR, _MOST_THINNING = 0.3, 1 / 8  # of the legs' variance; and of the sweep, after one round


class Setup(NamedTuple):
    """What all runs of one call share."""

    request: Request
    target: Target
    pool: Pool
    seed: np.random.SeedSequence
    progress: Progress
    timer: forecast.Timer


class Method(NamedTuple):
    """How walks are made."""

    stride: float = 1.0  # the wall step, as a multiple of the usual one
    guidance: Guidance | None = None
    lag: float = math.inf  # of the relay


class Run:
    """Adds walks to the tallies of a request.

    Attributes
    ----------
    tallies : Tallies
    life : Lifetime or None
        What the scouts found, where walks bounce.
    controls : dict of Control
        The heat polynomials that are in use, by the `group` of the starts that each serves.
    """

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup, self.method, self.guidance = setup, method, method.guidance
        _, self.target, self.pool, self.seed, self.progress, self.timer = setup
        request = self.request = self.guidance.request if self.guidance else setup.request
        self.scene = self.guidance.scene if self.guidance else request.scene
        self.equation, self.relayed = request.equation, math.isfinite(method.lag)
        self.gauge = request.gauge if request.quantity else None
        self._offsets: dict[float, tuple[object, Offset]] = {}
        self.controls: dict[int, Control] = {}
        self.group = np.zeros(request.size, np.intp)
        lands = request.stepper.lands and (self.relayed or bool(np.isfinite(request.times).any()))
        self.chunk_size = most_walks(self.equation, request.columns if lands else 0)
        self.error_bars = ErrorBars(
            self.equation, request.search, request.starts, request.time_of_each(), request.weighing
        )
        self.tallies = Tallies(request.columns, request.gauge.width, request.size)
        self._thinning = 1.0
        self.life: Lifetime | None = None

    @property
    def walked(self) -> Array:
        """How many walks each start has had so far."""
        return self.tallies.plain.n.copy()

    def errors(self) -> Errors:
        """Return the means and their errors, with the allowances for rare events and for bias."""
        outline = self.guidance.outline if self.guidance else None
        return self.error_bars(self.tallies, self.group, self.controls, outline)

    def excess(self, errors: Errors) -> Array:
        """Return each entry's half-width over what the tolerance allows."""
        return self.target.excess(errors, self.walked, self.error_bars.exact)

    def worth(self, goal: Any) -> Any:
        """Return how many plain walks would reach the error bar that `goal` of ours aim at."""
        if self.guidance is None:
            return goal
        if not self.target.tolerant:
            return goal * (_WORTH_IF_GIVEN if self.target.n else _WORTH_BY_DEFAULT)
        stderr = self.target.allowed(self.guidance.rough) / 2 + TINY
        ratio = np.minimum(_SPREAD_OF_SCALE * self.guidance.outline.scale / stderr, 1 / TINY**0.25)
        return np.minimum(max(ratio.max() ** 2, 1.0), goal * _MOST_WORTH)

    def tolerable_bias(self) -> Array | float:
        """Return the bias that does no harm to what was asked for, even if it shows."""
        if self.guidance is None:
            return 0.0
        if self.target.tolerant:
            return _TOLERABLE * self.target.allowed(self.guidance.rough) / 2
        spread = _SPREAD_OF_SCALE * self.guidance.outline.scale
        return np.asarray(_TOLERABLE * spread / np.sqrt(self.target.n or self.walked))

    def wall_step(self, goal: int) -> float:
        """Return the step that bounces, in the zone where it is shortest; infinite if none does."""
        step = self.plan(self.worth(goal), self.method.stride).wall_step
        shares = self.scene.fences.zone_shares
        return step.largest * (1 if shares is None else shares[0].min()) if step else math.inf

    def plan(self, worth: float, stride: float) -> Plan:
        """Return how to walk for the error bar of so many plain walks."""
        share = 2 ** math.floor(math.log2(step_share(worth))) * stride
        plan = replace(self.request.plan(worth, stride), share=share)
        if self.guidance is None:
            return plan
        size, cell = self.equation.geometry.diagonal, self.guidance.sketch.space.grid.spacing
        share = _LONGEST_IF_GIVEN if self.target.n and not self.target.tolerant else _LONGEST
        return replace(plan, lag=self.method.lag, longest=max(share * size, _LONGEST_CELLS * cell))

    def scout(self, goal: int) -> None:
        """Find out how long walks last, with the wall step for `goal` walks."""
        request, worth = self.request, self.worth(goal)
        rows = np.unique(np.arange(SCOUTS) * request.size // SCOUTS)
        starts = request.starts.take(rows)
        plan = self.plan(worth, self.method.stride)
        fences = self.scene.fences
        self.scouted_for, even = worth, not (fences.narrows or fences.strong or self.equation.zones)
        if self.guidance and self.target.tolerant and plan.wall_step and even:
            # Here the first round is small whatever the walks cost, so a guess will do.
            steps = self.guidance.most_steps(_longest_taken(plan.wall_step, plan.lag), plan.lag)
            if steps < _FEW_STEPS:
                self.life = Lifetime(steps, steps, math.inf)
                return
        motion = Motion(self.scene, plan, np.random.SFC64(self.seed.spawn(1)[0]))
        shell = starts.shell(request.stepper, self.equation, worth)
        if self.gauge:
            chunk = Chunk(rows, np.full(len(rows), SCOUTS // len(rows)), self.seed)
            job = Job(chunk, starts, shell, self.group[rows], request.output_of_start[rows])
            _, template = job.launch(motion, self.gauge, plan)
        else:
            template = motion.begin(starts, shell)
        self.life = scout(motion, template, self.progress.pulse)

    def jobs(self, counts: Array, goal: Array) -> Iterator[Job]:
        """Cut `counts` walks from each start into jobs, with shells fit for `goal` walks."""
        starts = self.request.starts
        shell = starts.shell(self.request.stepper, self.equation, self.worth(goal))
        if self.guidance and self.request.stepper.width is None:
            shell = np.maximum(shell / _FINER_SHELL, finest(self.equation))
        if self.request.gauge.order:  # A difference needs its own fine shell, whatever was given.
            finer = self.plan(self.worth(goal.max()), self.method.stride).share / _SHELL_PER_SHARE
            own = starts._replace(length=finer * starts.length)
            shell = np.minimum(shell, own.default_shell(self.equation, self.worth(goal)))
        for chunk in self._chunks(counts, goal):
            yield Job(
                chunk,
                starts.take(chunk.rows),
                shell[chunk.rows],
                self.group[chunk.rows],
                self.request.output_of_start[chunk.rows],
            )

    def _chunks(self, counts: Array, goal: Array) -> Iterator[Chunk]:
        cost = self.walk_cost(self.lifetime(goal.max()).mean) if self.guidance else 0
        return split(counts, self.chunk_size, self.seed, cost)

    def walk(self, counts: Array, goal: Array) -> None:
        """Add `counts` walks to each start, with a bias fit for `goal` walks."""
        if not counts.any():
            return
        began, tallies = time.monotonic(), self.tallies
        worth, (stride, _, lag) = self.worth(goal[counts > 0].max()), self.method
        plan = self.plan(worth, stride)
        self._add(tallies.own, plan, counts, goal)
        if self.gauge:
            tallies.offset_error = self._offset(plan.share).error
        if plan.wall_step:
            tallies.wall_step = _longest_taken(plan.wall_step, lag)
        longer = (
            self.plan(worth, bias.LONGER * stride)
            if plan.wall_step or self.request.gauge.order
            else None
        )
        shorter = replace(plan, lag=bias.SHORTER_LAG * lag) if self.relayed else None
        self._compare(tallies.longer, longer, bias.SHARE_OF_WALKS, goal)
        self._compare(tallies.shorter, shorter, bias.SHARE_OF_WALKS, goal)
        if self.target.tolerant and (longer or shorter):
            # A difference that may be chance is cheaper to clear up than to walk down.
            errors = self.errors()
            if errors.bias.is_unclear(errors.noise):
                self._compare(tallies.longer, longer, bias.SHARE_IF_UNCLEAR, goal)
            if errors.leftover.is_unclear(errors.noise):
                self._compare(tallies.shorter, shorter, bias.SHARE_IF_UNCLEAR, goal)
        self.timer.record(self.cost(counts.sum(), goal.max()), time.monotonic() - began)
        if self.relayed and self.target.tolerant:
            self._thin_the_sweep()

    def _offset(self, share: float) -> Offset:
        share = share if self.request.gauge.order else 0.0
        if share not in self._offsets or self._offsets[share][0] is not self.controls:
            offset = offset_of(self.request, share, self.guidance, self.controls, self.group)
            self._offsets[share] = self.controls, offset
        return self._offsets[share][1]

    def _compare(self, into: Tally, plan: Plan | None, share: float, goal: Array) -> None:
        """Bring the walks for a comparison up to a share of the run's own."""
        counts = np.maximum(np.ceil(share * self.walked).astype(np.int64) - into.moments.n, 0)
        if plan and counts.any():
            self._add(into, plan, counts, goal)

    def _add(self, into: Tally, plan: Plan, counts: Array, goal: Array) -> None:
        shared = self.scene, self.gauge, plan, self.controls
        results = self.pool.map(tally, shared, self.jobs(counts, goal), self.progress.pulse)
        with closing(results):
            for job, (plain, corrected) in results:
                if self.gauge:
                    corrected.shift(self._offset(plan.share).value[:, job.chunk.rows])
                into.moments.merge(job.chunk.rows, corrected)
                if into is self.tallies.own:
                    self.tallies.plain.merge(job.chunk.rows, plain)
                    self.progress.advance(int(corrected.n.sum()))
        if self.relayed:
            self._sweep(into, plan, goal)

    def _sweep(self, into: Tally, plan: Plan, goal: Array) -> None:
        """Add to a tally's sweep until it matches its legs."""
        assert self.guidance
        total = into.sweep or self.guidance.relay.nothing()
        seeds = max(self._seeds(into.moments.n.max()) - total.seeds, 0)
        if plan.wall_step:
            plan = replace(plan, wall_step=plan.wall_step.at_age(_SWEEP_AGE * self.method.lag))
        # No probe sets the length here, so the shell is that of a start deep inside.
        typical = self.request.starts.take(np.zeros(1, np.intp))
        typical = typical._replace(length=np.array([self.request.inner_length]))
        shell = typical.shell(plan.stepper, self.equation, self.worth(goal.max()))[0]
        jobs = ((chunk, shell) for chunk in self._chunks(np.array([seeds]), goal))
        shared = self.scene, plan, self.guidance.relay
        with closing(self.pool.map(sweep, shared, jobs, self.progress.pulse)) as results:
            for _, more in results:
                total = total.plus(more)
        into.sweep, into.correction = total, self.guidance.correct(total, plan.lag)

    def _seeds(self, legs: float) -> int:
        """Return the size of the sweep that goes with so many legs from each start."""
        if not self.relayed:
            return 0
        ratio = min(self.request.size, _MOST_RATIO)
        if self.target.tolerant or self.target.default:
            ratio = min(max(_SEEDS_PER_LEG * ratio, _LEAST_RATIO), _MOST_RATIO)
        return max(int(self._thinning * ratio * legs), _LEAST_SEEDS)

    def _thin_the_sweep(self) -> None:
        """Let the sweep grow more slowly than the legs, if they carry nearly all of the noise."""
        own, errors = self.tallies.own, self.errors()
        by_legs = np.sum(own.moments.stderr() ** 2)
        by_rest = np.sum(errors.noise**2) - by_legs
        if 0 < by_legs < math.inf:
            self._thinning *= float(np.clip(by_rest / by_legs / _MINOR, _MOST_THINNING, 1))

    def walk_cost(self, rounds: float) -> float:
        """Return the rough cost of a walk, in units of one step in a three-dimensional box."""
        terms = max((len(control.coefficients) for control in self.controls.values()), default=0)
        per_column = 1 + float(controls.cost(terms))
        return forecast.walk_cost(self.scene, rounds) + self.request.columns * per_column

    def lifetime(self, goal: float) -> Lifetime:
        """Return how many rounds walks will last, with a bias fit for `goal` walks."""
        wall_steps, plain = self.request.wall_steps, self.tallies.plain
        if self.life is None or wall_steps is None:
            walks = int(plain.n.sum())
            return Lifetime(plain.steps.sum() / walks if walks else _USUAL_STEPS, 0, 0)
        scouted, meant = map(wall_steps.for_walks, (self.scouted_for, self.worth(goal)))
        factor = (scouted.largest / meant.largest) ** _ROUNDS_POWER
        return Lifetime(*(rounds * factor for rounds in self.life))

    def cost(self, walks: float, goal: float) -> float:
        """Return the cost of a round of so many walks in all, with a bias fit for `goal` each."""
        life = self.lifetime(goal)
        walks += self._seeds(walks / self.request.size)
        return walks * self.walk_cost(life.mean) + forecast.tail_cost(self.scene, life, walks)

    def effort(self, *, plain: bool = False) -> float:
        """Return the variance times the cost so far; with `plain`, of the same walks unguided."""
        stderr = self.tallies.plain.stderr() if plain else self.tallies.own.estimate().stderr
        steps = self.tallies.plain.steps.sum() / self.walked.sum()
        cost = self.walk_cost(steps) * self.walked.sum()
        if plain:
            request = self.setup.request
            walks = self.walked.sum() / request.columns
            cost = (forecast.walk_cost(request.scene, steps) + request.columns) * walks
        return float(cost * np.mean(stderr[np.isfinite(stderr)] ** 2))


def _longest_taken(step: WallStep, lag: float) -> float:
    """Return the longest step that bounces, in walks that last for a lag."""
    return min(step.largest, step.at_age(lag).first)
