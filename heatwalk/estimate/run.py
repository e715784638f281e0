"""One estimate in the making: a constant plus a sum of terms, all under the same settings."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatwalk.engine.lifetime import Lifetime
from heatwalk.engine.scene import Lag, Pace, Plan, Scene
from heatwalk.engine.wall_step import drift_step
from heatwalk.estimate import costs
from heatwalk.estimate.batches import Batch, Job, Sums, tally
from heatwalk.estimate.controller import Wanted
from heatwalk.estimate.guidance import SHARE, Guidance
from heatwalk.estimate.offsets import Offset, offset_of
from heatwalk.estimate.request import Request
from heatwalk.estimate.settings import Settings
from heatwalk.stats import bias
from heatwalk.stats.allowances import Allowances, roundoff
from heatwalk.stats.budget import (
    LINEARISATION,
    OWN,
    RULE_OF_THREE,
    STEP,
    SURROGATE,
    Budget,
    Tally,
    draw_up,
)
from heatwalk.stats.controls import Control
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import TINY, Array
from heatwalk.work.chunks import Chunk, most_walks, split
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress

# These govern bias, which is then measured. In the surrogate's scales: the radius of a truncated
# walk's steps, and the root of κ times its lag; and the radius of a whole walk's, away from walls.
_STEP_SCALES, _LAG_SCALES, _WHOLE_SCALES = 0.75, 1.35, 3.0
_FIRST_SCALES = 0.02  # the radius of the first step, if that is to be short
_GUIDED_WORTH = 100  # A guided walk takes the shell, and if whole the steps, of so many plain ones.
_SHELL_PER_SHARE = 1.5  # A functional's length is for a share of 0.3, and it magnifies fivefold.
_DWARFS = 2.0  # With an allowance of this many standard errors, the spread counts as unknown.


class Workplace(NamedTuple):
    """What all runs of one call share."""

    pool: Pool
    seed: np.random.SeedSequence
    progress: Progress


@dataclass
class Term:
    """Something to average: walks from the probes, or residual samples."""

    pace: Pace
    own: Moments
    plain: Moments  # see `Sums`

    def once(self, by_start: Array) -> Array:
        """Return counts by start; but only one for residual samples, as each serves all starts."""
        return by_start[: 1 if self.pace.is_residual else None]


class Run:
    """The terms of a request.

    Attributes
    ----------
    sums : dict of list of Term
        The estimate itself, and those with longer steps or a shorter lag that measure its bias.
    terms : list of Term
        Those of all sums, in order.
    controls : dict of Control
        The heat polynomials that are in use, by the `group` of the starts that each serves.
    """

    def __init__(
        self, request: Request, settings: Settings, guidance: Guidance | None, place: Workplace
    ) -> None:
        self.settings, self.guidance, self.place = settings, guidance, place
        request = self.request = guidance.request if guidance else request
        self.adapts = settings.is_truncated and request.stepper.lag is None
        self.wall_steps = request.adapted_steps if self.adapts else request.wall_steps
        fences = self.wall_steps.fences if self.wall_steps else request.scene.fences
        field = guidance.surrogate.field if guidance else None
        self.scene = Scene(request.equation, fences, field, request.scene.horizon)
        self.functional = request.functional if request.quantity else None
        self.controls: dict[int, Control] = {}
        self.group, self.trained_on = np.zeros(request.size, np.intp), 0
        lands = request.stepper.lands and bool(np.isfinite(request.times).any())
        self.chunk_size = most_walks(request.equation, request.columns * lands)
        self.allowances = Allowances(
            request.equation,
            request.search,
            request.starts,
            request.time_of_each(),
            request.weighing,
        )
        paces = {OWN: Pace()}
        if self.wall_steps or request.functional.order or drift_step(request.equation, None, 1):
            paces[STEP] = Pace(stride=bias.LONGER)
        if settings.is_truncated:
            paces[SURROGATE] = Pace(haste=bias.HASTE)
        self.sums = {name: self._terms(pace) for name, pace in paces.items()}
        self.terms = [term for terms in self.sums.values() for term in terms]
        self._offsets: dict[float, tuple[object, Offset]] = {}
        self.share = SHARE * settings.stride  # see `Batch`
        self.aim, self.wall_step = 1, 0.0  # of the last round
        self.tried: Lifetime | None = None  # how long a few walks lasted
        self.remainder: Array | None = None  # in degrees, by time: what linearising leaves over

    def _terms(self, pace: Pace) -> list[Term]:
        columns, size = self.request.columns, self.request.size
        entries = columns * self.request.functional.width
        probes = Term(pace, Moments(entries, size), Moments(columns, size))
        residuals = Term(
            pace._replace(is_residual=True), Moments(entries, size), Moments(entries, size)
        )
        return [probes, residuals] if self.settings.is_truncated else [probes]

    def take_over_residuals(self, other: "Run") -> None:
        """Take another run's residual samples, if it differs only in how its probes start."""
        if self.settings == other.settings._replace(starts_short=True):
            for new, old in zip(self.terms, other.terms, strict=True):
                if new.pace.is_residual:  # Swapped, so that no sample counts in both runs.
                    new.own, old.own = old.own, new.own
                    new.plain, old.plain = old.plain, new.plain

    @property
    def probes(self) -> Term:
        """The estimate's own walks from the probes."""
        return self.sums[OWN][0]

    @property
    def samples(self) -> int:
        """How many all terms have had."""
        return sum(int(term.once(term.own.n).sum()) for term in self.terms)

    @property
    def steps(self) -> int:
        """How many all those samples have taken."""
        return sum(int(term.once(term.own.steps).sum()) for term in self.terms)

    def plan(self, aim: int) -> Plan:
        """Return how to walk, with a bias that is fit for `aim` walks from each probe."""
        request, stride = self.request, self.settings.stride
        worth = 1 if self.adapts else self._worth(aim)
        step = self.wall_steps.for_walks(worth).times(stride) if self.wall_steps else None
        if step and self.guidance and self.settings.starts_short:
            finest = float(self.guidance.surrogate.field.scales.min())
            step = step._replace(first=min(step.first, _FIRST_SCALES * finest))
        plan = Plan(request.stepper, request.times if request.shared else None, step)
        if drift := drift_step(request.equation, request.stepper.wall_step, worth):
            plan = replace(plan, drift_step=drift._replace(tolerance=drift.tolerance * stride))
        if self.adapts:
            lag = Lag(scales=_LAG_SCALES * math.sqrt(self.settings.lag))
            return replace(plan, lag=lag, scales=(_STEP_SCALES * stride,) * 2)
        given = Lag(request.stepper.lag or 0) if self.settings.is_truncated else None
        return replace(plan, lag=given, scales=(math.inf, _WHOLE_SCALES))

    def longest_lag(self) -> float:
        """Return how long truncated walks last where that is longest; infinite for whole ones."""
        if not (self.guidance and (lag := self.plan(self.aim).lag)):
            return math.inf
        space, field = self.guidance.surrogate.space, self.guidance.surrogate.field
        diffusivity = space.equation.media.diffusivity[space.zone]
        return float(lag.at(field.scale(space.center), diffusivity).max())

    def _worth(self, aim: int) -> int:
        return aim * _GUIDED_WORTH if self.guidance else aim

    def batch(self, chunk: Chunk, pace: Pace, aim: int) -> Batch:
        """Return the batch of some samples."""
        request, rows, share = self.request, chunk.rows, self.share
        starts, equation = request.starts.take(rows), request.equation
        if pace.is_residual:  # No probe sets the length, so it is that of a start deep inside.
            starts = starts._replace(length=np.array([request.inner_length]))
        shell = starts.shell(request.stepper, equation, self._worth(aim))
        if request.functional.order:  # A difference needs its own fine shell, whatever was given.
            own = starts._replace(length=share / _SHELL_PER_SHARE * starts.length)
            shell = np.minimum(shell, own.default_shell(equation, self._worth(aim)))
        by_start = shell, self.group[rows], request.output_of_start[rows]
        return Batch(chunk, pace, starts, *by_start, share * pace.stride)

    def jobs(self, paces: Sequence[Pace], counts: Sequence[Array], aim: int) -> Iterator[Job]:
        """Cut samples into jobs, each of which has a batch of every term."""
        for seed, chunks in split(counts, self.chunk_size, self.place.seed):
            pairs = zip(chunks, paces, strict=True)
            yield Job(
                seed, [self.batch(c, pace, aim) if len(c.rows) else None for c, pace in pairs]
            )

    def missing(self, wanted: Wanted) -> list[Array]:
        """Return the samples that each term lacks."""
        totals = [n for name in self.sums for n in wanted[name]]
        pairs = zip(self.terms, totals, strict=True)
        return [term.once(np.maximum(n - term.own.n, 0)) for term, n in pairs]

    def sample(self, counts: Sequence[Array], aim: int) -> None:
        """Give each term so many more samples; see `plan` for the `aim`."""
        plan, guidance, self.aim = self.plan(aim), self.guidance, aim
        if plan.wall_step:
            scale = guidance.surrogate.field.scales.max() if guidance else 1
            self.wall_step = min(plan.wall_step.largest, float(plan.scales[0] * scale))
        correction = guidance.correction if guidance and self.settings.is_truncated else None
        shared = self.scene, self.functional, plan, self.controls, correction
        jobs = self.jobs([term.pace for term in self.terms], counts, aim)
        results = self.place.pool.map(tally, shared, jobs, self.place.progress.pulse)
        with closing(results):
            for job, all_sums in results:
                done = [(t, each) for t, each in zip(self.terms, job.batches, strict=True) if each]
                for (term, batch), sums in zip(done, all_sums, strict=True):
                    self._merge(term, batch, sums)

    def _merge(self, term: Term, batch: Batch, sums: Sums) -> None:
        rows = np.arange(self.request.size) if term.pace.is_residual else batch.chunk.rows
        if self.functional and not term.pace.is_residual:
            sums.own.shift(self._offset(batch.share).value[:, rows])
        term.own.merge(rows, sums.own)
        term.plain.merge(rows, sums.plain)
        self.place.progress.advance(int(batch.chunk.counts.sum()))

    def _offset(self, share: float) -> Offset:
        """Return the part of a quantity that takes no walk, for differences of this share."""
        share = share if self.request.functional.order else 0.0
        if share not in self._offsets or self._offsets[share][0] is not self.controls:
            offset = offset_of(self.request, share, self.guidance, self.controls, self.group)
            self._offsets[share] = self.controls, offset
        return self._offsets[share][1]

    def cost(self, steps: Array | float) -> Array:
        """Return the rough cost of walks of so many steps."""
        terms = max((len(control.coefficients) for control in self.controls.values()), default=0)
        return costs.of_walk(self.scene, steps, self.request.columns, terms)

    def _tally(self, term: Term, largest: Array | float = 0.0) -> Tally:
        own = term.own
        cost, rare = self.cost(own.steps / own.n), RULE_OF_THREE * largest + 0 * own.mean
        return Tally(own.n.copy(), own.mean, own.variance(), rare, cost, term.pace.is_residual)

    def budget(self) -> Budget:
        """Return the estimate so far, with the parts of its error."""
        allowances, guidance = self.allowances, self.guidance
        sums = {name: [self._tally(term) for term in terms] for name, terms in self.sums.items()}
        known, largest = self._largest_samples()
        sums[OWN] = [self._tally(*each) for each in zip(self.sums[OWN], largest, strict=True)]
        orders = {
            STEP: allowances.step_orders(is_truncated=self.settings.is_truncated),
            SURROGATE: bias.Orders(bias.SECOND_ORDER, bias.CRACK_ORDER),
        }
        scale = guess = np.zeros(known.shape)
        if guidance:
            scale, guess = guidance.scale, self.request.as_tally(guidance.rough())
        budget = draw_up(sums, orders, known, allowances.exact, scale, guess)
        of_points = self._offset(self.share).error if self.functional else np.zeros(1)
        budget.parts["geometry"] = allowances.of_geometry(
            budget.mean, of_points, scale if guidance else None
        )
        if self.remainder is not None:
            self._allow_for_laws(budget, self.remainder)
        return budget

    def _allow_for_laws(self, budget: Budget, remainder: Array) -> None:
        assert self.guidance
        surrogate, request = self.guidance.surrogate, self.request
        share = remainder / (surrogate.ranges(request.times) + TINY)
        entries = request.outputs * request.functional.width
        size = budget.scale * request.as_tally(np.repeat(share, entries))
        # Within a lag, the walks do not follow the heat that they radiate to other faces.
        size = size + surrogate.radiated_in_lag * np.abs(budget.sums[OWN][-1].mean)
        budget.parts[LINEARISATION] = size = np.where(budget.exact, 0, size)
        budget.biases[LINEARISATION] = budget.biases[STEP]._replace(
            size=size, doubt=0 * size, cut=2.0
        )

    def _largest_samples(self) -> tuple[Array, list[Array]]:
        """Return where the spread is known, and how large a sample of each own term may be."""
        allowances, (probes, *residuals) = self.allowances, self.sums[OWN]
        own, plain, surrogate = probes.own, probes.plain, self.guidance and self.guidance.surrogate
        controlled = np.isin(self.group, list(self.controls)) | bool(surrogate)
        hidden = allowances.hidden(
            plain, self.wall_step, controlled, surrogate.system.read if surrogate else {}
        )
        gain = self.request.functional.gain[self.request.output_of_start]
        if self.request.functional.order:  # Differences shrink with the stride.
            gain = gain / self.settings.stride
        if surrogate or self.functional:
            # What they leave has long tails, of which only some are seen.
            pooling = 0 if surrogate or self.controls else self.request.functional.pooling
            largest = own.furthest() + roundoff(own) + pooling * np.abs(own.mean)
            # Few walks get far from a face, and there a fit may be wild.
            largest = np.maximum(largest, gain * allowances.misfit(self.group, self.controls))
        else:
            largest = allowances.after_fit(plain, own, self.group, self.controls)
        known = allowances.known(plain) | bool(surrogate)
        if not known.all():
            largest = np.where(known, largest, allowances.if_unknown(plain, own, hidden))
        unseen, seen = [hidden * gain], [largest]
        for term in residuals:
            assert surrogate
            per_degree = np.sqrt(term.plain.variance())
            unseen.append(per_degree * hidden)
            seen.append(np.maximum(term.own.furthest(), per_degree * surrogate.unseen_link))
        pairs = list(zip(self.sums[OWN], seen, unseen, strict=True))
        noise = np.hypot.reduce([self._tally(term, each).noise() for term, each, _ in pairs])
        allowance = RULE_OF_THREE * np.hypot.reduce([each / term.own.n for term, _, each in pairs])
        known = (known & ~(allowance > _DWARFS * noise)) | allowances.exact
        return known, [np.maximum(one, other) for _, one, other in pairs]
