"""Walks that have one purpose: where they begin, and what they are summed up to."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from heatwalk.engine.guide import hand_over
from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Pace
from heatwalk.engine.starts import Starts
from heatwalk.gauges.contract import Baseline, Gauge, Order
from heatwalk.sketch.relay import Relay, Sweep
from heatwalk.stats.controls import Control, Polynomials, Sample
from heatwalk.stats.moments import Moments
from heatwalk.support.arrays import Array, pick, runs
from heatwalk.work.chunks import Chunk


class Task(NamedTuple):
    """A chunk, with the rows of the starts that it needs."""

    chunk: Chunk
    starts: Starts
    shell: Array
    group: Array  # which control serves each start
    output: Array  # and which output of the gauge it is for
    pace: Pace
    share: float  # of the problem's lengths, that the differences of a gauge may span


class Scatter(NamedTuple):
    """A chunk of a relay's sweep."""

    seeds: Array  # how many in each span of time
    shell: float
    pace: Pace


class Sums(NamedTuple):
    """What a task comes to."""

    plain: Moments  # of the walks' values
    corrected: Moments  # of their contributions, with weights and control variates


class Party(ABC):
    """`counts[i]` walks begin as column i of `template`."""

    template: Walkers
    counts: Array

    @abstractmethod
    def count(self, outcome: Outcome) -> None:
        """Take in a batch of the walks."""


class FromStarts(Party):
    """The walks of a task. `start` tells for which of its starts each column is."""

    start: Array

    def __init__(self, motion: Motion, task: Task, controls: dict[int, Control]) -> None:
        self.motion, self.task, self.controls = motion, task, controls
        self.plain = self.corrected = Moments(motion.columns, len(task.shell))

    def _one_column_for_each_walk(self) -> None:
        self.start = np.repeat(np.arange(len(self.task.shell)), self.task.chunk.counts)
        self.counts = np.ones(len(self.start), np.intp)

    def _cut_into_legs(self) -> None:
        lasts = self.task.pace.lag * (1 / 2 + self.motion.rng.random(self.template.size))
        hand_over(self.template, lasts)

    def sums(self) -> Sums:
        """Return the sums of all walks."""
        return Sums(self.plain, self.corrected)


class _FromPoints(FromStarts):
    """Walks from the starts themselves."""

    def __init__(self, motion: Motion, task: Task, controls: dict[int, Control]) -> None:
        super().__init__(motion, task, controls)
        self.template = motion.begin(task.starts, task.shell, task.pace)
        self.start, self.counts = np.arange(len(task.shell)), task.chunk.counts
        if math.isfinite(task.pace.lag):
            self._one_column_for_each_walk()
            self.template = self.template.take(self.start)
            self._cut_into_legs()
        if controls or motion.guide:
            self.corrected = Moments(motion.columns, len(task.shell))

    def count(self, outcome: Outcome) -> None:
        values, is_leg = outcome.values(), math.isfinite(self.task.pace.lag)
        start = self.start[outcome.origin] if is_leg else outcome.origin
        self.plain.add(start, values, outcome.steps)
        if self.motion.guide:
            values = values + outcome.controls()
        elif self.controls:
            sample, x = Sample.of(outcome, values), self.task.starts.x
            for group, part in runs(self.task.group[start]):
                if group in self.controls:
                    values[:, part] = self.controls[group].correct(sample.take(part), x)
        if self.corrected is not self.plain:
            self.corrected.add(start, values, outcome.steps)
            self.corrected.blind += outcome.blind


class _FromGauge(FromStarts):
    """Walks from where a gauge puts them, which it then weighs."""

    def __init__(
        self, motion: Motion, task: Task, controls: dict[int, Control], gauge: Gauge
    ) -> None:
        super().__init__(motion, task, controls)
        self._one_column_for_each_walk()
        start, pace, times = self.start, task.pace, motion.times
        t = self.t = task.starts.t[start]
        wanted = t[None] if times is None else np.tile(times[:, None], len(t))
        order = Order(task.output[start], wanted, task.share, pace.lag / 2)
        launch = gauge.launch(motion.equation, order, motion.rng)
        assert launch
        self.launch = launch
        self.template = motion.begin_inside(launch.x, t, task.shell[start], pace, launch.delay)
        self.template.retire(~launch.needed)
        if math.isfinite(pace.lag):
            self._cut_into_legs()
        self.corrected = Moments(motion.columns * gauge.width, len(task.shell))
        self.polynomials = Polynomials(motion.equation, controls, task.group[start], motion.columns)

    def _sketched(self, x: Array, delay: Array, walks: Array) -> Array:
        assert self.motion.guide
        field = self.motion.guide.field
        return field.at(self.t[walks] - delay, x, field.space.locate(x).element)[None]

    def count(self, outcome: Outcome) -> None:
        walks, values, launch = outcome.origin, outcome.values(), self.launch
        self.plain.add(self.start[walks], values, outcome.steps)
        baseline: Baseline | None = None
        if self.motion.guide:
            values, baseline = values + outcome.controls(), self._sketched
        elif self.controls:
            sample, baseline = Sample.of(outcome, values), self.polynomials.baseline
            at_start = baseline(pick(launch.x, walks), launch.delay[walks], walks)
            values = values - self.polynomials(sample.x, sample.s, walks) + at_start
        self.corrected.add(self.start[walks], launch.weigh(walks, values, baseline), outcome.steps)
        self.corrected.blind += outcome.blind


def party_of(
    motion: Motion, task: Task, gauge: Gauge | None, controls: dict[int, Control]
) -> FromStarts:
    """Return the party of a task. Plain points need no gauge."""
    if gauge:
        return _FromGauge(motion, task, controls, gauge)
    return _FromPoints(motion, task, controls)


class Sweepers(Party):
    """Walks from all over the body, which last for one lag."""

    def __init__(self, motion: Motion, task: Scatter, relay: Relay) -> None:
        assert motion.guide
        self.motion, self.field, self.relay = motion, motion.guide.field, relay
        self.lag = task.pace.lag
        self.drawn = relay.draw(self.field.space.grid, self.lag, task.seeds, motion.rng)
        is_inside = motion.equation.geometry.contains(self.drawn.x) & (self.drawn.t > 0)
        self.seeds = self.drawn.take(np.flatnonzero(is_inside))
        self.template = Walkers.blank(motion.layout, 0)
        if is_inside.any():
            self.template = motion.begin_inside(self.seeds.x, self.seeds.t, task.shell, task.pace)
            hand_over(self.template, self.lag)
        self.counts = np.ones(self.template.size, np.intp)
        self.found, self.twins, self.blind = *np.zeros((2, self.template.size)), 0

    def count(self, outcome: Outcome) -> None:
        self.found[outcome.origin] = outcome.values()[0] + outcome.controls()
        self.blind += outcome.blind
        if self.relay.balance:
            assert outcome.landings  # of all walks, as neither a wall nor roulette ends any
            ends, _, place = outcome.landings
            walks, x = outcome.origin[place], ends.x.T
            at_end = self.field.at(ends.handover, x, self.field.space.locate(x, ends.zone).element)
            self.twins[walks] = at_end + ends.twin

    def sums(self) -> Sweep:
        """Return the sums of all walks."""
        sums = self.relay.expect(self.drawn, self.lag, self.motion.rng)
        if self.template.size == 0:
            return sums
        seeds, space = self.seeds, self.field.space
        element, seen = space.locate(seeds.x)
        at_start = self.field.at(seeds.t, seeds.x, element)
        d, twin = self.found - at_start, self.twins - at_start
        walked = self.relay.gather(space, seeds, element, (d, twin), self.lag, self.motion.rng)
        return sums.plus(walked._replace(blind=self.blind + int(np.count_nonzero(~seen))))
