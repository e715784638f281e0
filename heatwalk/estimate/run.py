"""One estimate in the making: rounds of walks that are all made by one method."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.scene import Pace, Plan
from heatwalk.engine.scout import SCOUTS, Lifetime, scout
from heatwalk.engine.steppers import finest
from heatwalk.engine.wall_step import step_share
from heatwalk.estimate import forecast
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.jobs import Job, tally
from heatwalk.estimate.offsets import Offset, offset_of
from heatwalk.estimate.parties import Scatter, Sums, Task, party_of
from heatwalk.estimate.request import Request
from heatwalk.estimate.sweeps import SweepSize
from heatwalk.estimate.target import Target
from heatwalk.sketch.relay import Sweep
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
_NOISY = 1.4  # times the tolerance: the walks must at least be doubled.
_WORTH_RAISING = 1.5  # A share of walks for comparison is raised by this factor, or not at all.
_FEW_STEPS = 1000  # Shorter walks are not worth scouting.

# These govern bias, which is then measured. Steps and shells follow the error bar, so a guided
# walk takes those of many plain ones: 16 where n is given, so that it stays about as quick.
_WORTH_IF_GIVEN, _WORTH_BY_DEFAULT, _MOST_WORTH = 16, 300, 1e4
_SPREAD_OF_SCALE = 1 / 3  # Plain walks spread over about this share of the range of temperatures.
_SHELL_PER_SHARE = 1.5  # A gauge's length is for a share of 0.3, and its weights magnify fivefold.
_FINER_SHELL = 8  # A guide may do far better than was aimed at, and this costs only a few steps.
_TOLERABLE = 0.6  # of the noise that the tolerance allows, or else that plain walks would have
_SWEEP_AGE = 0.25  # A sweep has no probe to resolve, so it steps as if this share of a lag older.
_YOUTH = 400  # Speed only: about the steps that a leg takes until it is as old as that.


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
    cap: float = math.inf  # on the wall step, at a stride of 1


class Way(NamedTuple):
    """A way to walk, with the tally of its walks."""

    tally: Tally
    pace: Pace


class Order(NamedTuple):
    """Walks that are wanted for a tally: so many from each start, or of a sweep in each span."""

    into: Tally
    counts: Array
    pace: Pace
    sweeps: bool = False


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
        self.sweep_size = SweepSize(request, self.target) if self.relayed else None
        self.life: Lifetime | None = None
        self._longer_share = bias.SHARE_OF_WALKS

    @property
    def walked(self) -> Array:
        """How many walks each start has had so far."""
        return self.tallies.plain.n.copy()

    def errors(self) -> Errors:
        """Return the means and their errors, with the allowances for rare events and for bias."""
        outline = None
        if self.guidance:
            foretold = self.guidance.edge_bias(self.tallies.wall_step)
            outline = self.guidance.outline._replace(edge_bias=foretold)
            if self.relayed and (balance := self.guidance.relay.balance):
                outline = outline._replace(unseen_pulse=balance.pulse * self.method.lag)
        return self.error_bars(self.tallies, self.group, self.controls, outline)

    def excess(self, errors: Errors) -> Array:
        """Return each entry's half-width over what the tolerance allows."""
        return self.target.excess(errors, self.walked, self.error_bars.exact)

    def is_noisy(self, errors: Errors) -> bool:
        """Tell whether the noise alone calls for many more walks, whatever the biases are."""
        return bool((self.excess(errors.without_biases()) > _NOISY).any())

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
        step = self.plan(self.worth(goal)).wall_step
        shares = self.scene.fences.zone_shares
        return step.largest * (1 if shares is None else shares[0].min()) if step else math.inf

    def plan(self, worth: float) -> Plan:
        """Return how to walk for the error bar of so many plain walks."""
        plan = self.request.plan(worth, self.method.stride)
        if self.guidance is None:
            return plan
        if step := plan.wall_step:
            largest = min(step.largest, self.method.cap * self.method.stride)
            plan = replace(plan, wall_step=step._replace(largest=largest))
        size, cell = self.equation.geometry.diagonal, self.guidance.sketch.space.grid.spacing
        share = _LONGEST_IF_GIVEN if self.target.n and not self.target.tolerant else _LONGEST
        twinned = self.relayed and self.guidance.relay.balance is not None
        return replace(plan, longest=max(share * size, _LONGEST_CELLS * cell), twinned=twinned)

    def _share(self, goal: Array) -> float:
        """Return the share of the problem's lengths that the differences of a gauge may span."""
        share = step_share(self.worth(goal.max()))
        return float(2 ** math.floor(math.log2(share)) * self.method.stride)

    def scout(self, goal: int) -> None:
        """Find out how long walks last, with the wall step for `goal` walks."""
        request, lag, fences = self.request, self.method.lag, self.scene.fences
        self.scouted_for = self.worth(goal)
        plan = self.plan(self.scouted_for)
        even = not (fences.narrows or fences.strong or self.equation.zones)
        if self.guidance and self.target.tolerant and plan.wall_step and even:
            # Here the first round is small whatever the walks cost, so a guess will do.
            steps = self.guidance.most_steps(plan.wall_step.at_age(lag), lag)
            if steps < _FEW_STEPS:
                self.life = Lifetime(steps, steps, math.inf)
                return
        rows = np.unique(np.arange(SCOUTS) * request.size // SCOUTS)
        chunk = Chunk(rows, np.full(len(rows), SCOUTS // len(rows)))
        pace = Pace(head_start=_SWEEP_AGE * lag, lag=lag) if self.relayed else Pace()
        goals = np.full(request.size, goal)
        task = self._task(chunk, self._shells(goals), pace, self._share(goals))
        motion = Motion(self.scene, plan, np.random.SFC64(self.seed.spawn(1)[0]))
        template = party_of(motion, task, self.gauge, {}).template
        self.life = scout(motion, template, self.progress.pulse, brief=self.relayed)
        if self.relayed:
            self.life = self.life._replace(longest=self.life.longest + _YOUTH)

    def _shells(self, goal: Array) -> Array:
        """Return the widths of the starts' shells, fit for `goal` walks."""
        starts = self.request.starts
        shell = starts.shell(self.request.stepper, self.equation, self.worth(goal))
        if self.guidance and self.request.stepper.width is None:
            shell = np.maximum(shell / _FINER_SHELL, finest(self.equation))
        if self.request.gauge.order:  # A difference needs its own fine shell, whatever was given.
            own = starts._replace(length=self._share(goal) / _SHELL_PER_SHARE * starts.length)
            shell = np.minimum(shell, own.default_shell(self.equation, self.worth(goal)))
        return shell

    def _task(self, chunk: Chunk, shells: Array, pace: Pace, share: float) -> Task:
        rows, request = chunk.rows, self.request
        by_start = shells[rows], self.group[rows], request.output_of_start[rows]
        return Task(chunk, request.starts.take(rows), *by_start, pace, share * pace.stride)

    def _scatter(self, chunk: Chunk, pace: Pace, goal: Array) -> Scatter:
        # No probe sets the length here, so the shell is that of a start deep inside.
        typical = self.request.starts.take(np.zeros(1, np.intp))
        typical = typical._replace(length=np.array([self.request.inner_length]))
        shell = typical.shell(self.request.stepper, self.equation, self.worth(goal.max()))[0]
        pace = pace._replace(head_start=_SWEEP_AGE * self.method.lag)
        seeds = np.bincount(chunk.rows, chunk.counts, len(self.request.times))
        return Scatter(seeds.astype(np.int64), shell, pace)

    def jobs(self, orders: Sequence[Order], goal: Array) -> Iterator[Job]:
        """Cut walks into jobs, with a bias fit for `goal` walks. Each order has a task in each."""
        shells, share = self._shells(goal), self._share(goal)
        counts = [order.counts for order in orders]
        for seed, chunks in split(counts, self.chunk_size, self.seed):
            tasks: list[Task | Scatter | None] = []
            for order, chunk in zip(orders, chunks, strict=True):
                if len(chunk.rows) == 0:
                    tasks.append(None)
                elif order.sweeps:
                    tasks.append(self._scatter(chunk, order.pace, goal))
                else:
                    tasks.append(self._task(chunk, shells, order.pace, share))
            yield Job(seed, tasks)

    def walk(self, counts: Array, goal: Array) -> None:
        """Add `counts` walks to each start, with a bias fit for `goal` walks."""
        if not counts.any():
            return
        began, tallies, lag = time.monotonic(), self.tallies, self.method.lag
        goal = np.minimum(goal, goal[counts > 0].max())
        plan, total = self.plan(self.worth(goal.max())), self.walked + counts
        longer = Way(tallies.longer, Pace(bias.LONGER, lag=lag))
        shorter = Way(tallies.shorter, Pace(lag=bias.SHORTER_LAG * lag))
        has_bias = bool(plan.wall_step or self.request.gauge.order)
        cost = self.cost(counts.sum(), goal.max())
        if self.sweep_size:
            self.sweep_size.grow(total)
        orders = self._orders(Way(tallies.own, Pace(lag=lag)), total, 1)
        orders += self._orders(longer, total, self._longer_share) if has_bias else []
        orders += self._orders(shorter, total, bias.SHARE_OF_WALKS) if self.relayed else []
        self._add(plan, orders, goal)
        if self.gauge:
            tallies.offset_error = self._offset(self._share(goal)).error
        if plan.wall_step:
            tallies.wall_step = plan.wall_step.at_age(lag)
        if has_bias and self.guidance and self._sharpen():
            self._add(plan, self._orders(longer, total, self._longer_share), goal)
        if self.target.tolerant and len(orders) > 1:
            self._add(plan, self._to_clear_up(longer, shorter), goal)
        self.timer.record(cost, time.monotonic() - began)

    def _sharpen(self) -> bool:
        """Raise the share of the longer steps if they are too noisy; tell if to add them now."""
        errors, before = self.errors(), self._longer_share
        own = self.tallies.own.estimate()._replace(stderr=errors.noise)
        share = bias.share_to_see(
            own, self.tallies.longer.estimate(), self.error_bars.order, before
        )
        if share < _WORTH_RAISING * before:
            return False
        self._longer_share = share
        return not (self.target.tolerant and self.is_noisy(errors))

    def _to_clear_up(self, longer: Way, shorter: Way) -> list[Order]:
        """Return more walks for a difference that may be chance, if that keeps the run going."""
        errors = self.errors()
        if (self.excess(errors) <= 1).all() or self.is_noisy(errors):
            return []
        orders = []
        for way, doubt in ((longer, errors.bias), (shorter, errors.leftover)):
            if doubt.is_unclear(errors.noise):
                orders += self._orders(way, self.walked, bias.SHARE_IF_UNCLEAR)
        return orders

    def _orders(self, way: Way, total: Array, share: float) -> list[Order]:
        """Return the walks that bring a tally up to a share of a total for each start."""
        (into, pace), total = way, np.ceil(share * total).astype(np.int64)
        orders = [Order(into, np.maximum(total - into.moments.n, 0), pace)]
        if self.guidance and self.sweep_size:
            seeds = self.guidance.relay.past.share_out(pace.lag, share * self.sweep_size.done)
            seeds = np.maximum(seeds - (into.sweep.seeds if into.sweep else 0), 0)
            orders.append(Order(into, seeds, pace, sweeps=True))
        return orders

    def _offset(self, share: float) -> Offset:
        share = share if self.request.gauge.order else 0.0
        if share not in self._offsets or self._offsets[share][0] is not self.controls:
            offset = offset_of(self.request, share, self.guidance, self.controls, self.group)
            self._offsets[share] = self.controls, offset
        return self._offsets[share][1]

    def _add(self, plan: Plan, orders: Sequence[Order], goal: Array) -> None:
        relay = self.guidance.relay if self.guidance and self.relayed else None
        shared = self.scene, self.gauge, plan, self.controls, relay
        results = self.pool.map(tally, shared, self.jobs(orders, goal), self.progress.pulse)
        with closing(results):
            for job, all_sums in results:
                done = [pair for pair in zip(orders, job.tasks, strict=True) if pair[1]]
                for (order, task), sums in zip(done, all_sums, strict=True):
                    if isinstance(sums, Sweep):
                        order.into.sweep = sums.plus(order.into.sweep) if order.into.sweep else sums
                    else:
                        assert isinstance(task, Task)
                        self._merge(order.into, task, sums)
        for into, _, pace, sweeps in orders:
            if sweeps and into.sweep and self.guidance:
                into.correction = self.guidance.correct(into.sweep, pace.lag)

    def _merge(self, into: Tally, task: Task, sums: Sums) -> None:
        (plain, corrected), rows = sums, task.chunk.rows
        if self.gauge:
            corrected.shift(self._offset(task.share).value[:, rows])
        into.moments.merge(rows, corrected)
        if into is self.tallies.own:
            self.tallies.plain.merge(rows, plain)
            self.progress.advance(int(corrected.n.sum()))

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
        scouted, meant = (
            min(wall_steps.for_walks(worth).largest, self.method.cap)
            for worth in (self.scouted_for, self.worth(goal))
        )
        factor = (scouted / meant) ** _ROUNDS_POWER
        return Lifetime(*(rounds * factor for rounds in self.life))

    def cost(self, walks: float, goal: float) -> float:
        """Return the cost of a round of so many walks in all, with a bias fit for `goal` each."""
        life = self.lifetime(goal)
        if self.sweep_size:
            walks += self.sweep_size.to_go_with(walks / self.request.size)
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
