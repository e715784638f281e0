"""One estimate in the making: rounds of walks that are all made by one method."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heatwalk.engine.scene import Plan
from heatwalk.engine.scout import Lifetime
from heatwalk.engine.wall_step import step_share
from heatwalk.estimate import forecast
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.offsets import Offset, offset_of
from heatwalk.estimate.request import Request
from heatwalk.estimate.sweeps import SweepSize
from heatwalk.estimate.target import Target
from heatwalk.stats import bias, controls
from heatwalk.stats.controls import Control
from heatwalk.stats.errors import ErrorBars, Errors, Tallies
from heatwalk.support.arrays import TINY, Array
from heatwalk.work.chunks import most_walks
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress

_USUAL_STEPS = 20.0  # of a walk between fixed walls, until some have been walked
# Rounds grow as 1/step in a thick part, and as 1/step² in a thin one. This governs only effort.
_ROUNDS_POWER = 1.5
# Speed only. Over a long step a guide foretells too little, so steps are held to a share of the
# size, or to some cells. Where n is given, quick walks matter more than quiet ones.
_LONGEST, _LONGEST_IF_GIVEN, _LONGEST_CELLS = 1 / 32, 1 / 8, 2.0
_NOISY = 1.4  # times the tolerance: the walks must at least be doubled.


# These govern bias, which is then measured. Steps and shells follow the error bar, so a guided
# walk takes those of many plain ones: 16 where n is given, so that it stays about as quick.
_WORTH_IF_GIVEN, _WORTH_BY_DEFAULT, _MOST_WORTH = 16, 300, 1e4
_SPREAD_OF_SCALE = 1 / 3  # Plain walks spread over about this share of the range of temperatures.
# Of the error that the tolerance allows, or else of the noise that plain walks would have. Such a
# bias counts in the error bar, and still leaves room for noise.
_TOLERABLE = 0.8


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


class Run:
    """The tallies of a request, with the steps that its walks take and what these cost.

    Attributes
    ----------
    tallies : Tallies
    life : Lifetime or None
        What the scouts found, where walks bounce, with the step for `scouted_for` plain walks.
    longer_share : float
        The walks with longer steps, over the run's own.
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
        self.scouted_for = 0.0
        self.longer_share = bias.SHARE_OF_WALKS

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

    def share(self, goal: Array) -> float:
        """Return the share of the problem's lengths that the differences of a gauge may span."""
        share = step_share(self.worth(goal.max()))
        return float(2 ** math.floor(math.log2(share)) * self.method.stride)

    def offset(self, share: float) -> Offset:
        """Return the part of a quantity that takes no walk, for differences of this share."""
        share = share if self.request.gauge.order else 0.0
        if share not in self._offsets or self._offsets[share][0] is not self.controls:
            offset = offset_of(self.request, share, self.guidance, self.controls, self.group)
            self._offsets[share] = self.controls, offset
        return self._offsets[share][1]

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
