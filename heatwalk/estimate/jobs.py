"""What a worker is asked to do, and does.

A round of a population costs much however few its walkers. So all the walks of a job run together,
in *parties*: an estimate's own and those for comparison, and of a relay both legs and sweeps.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Plan, Scene
from heatwalk.estimate.parties import FromStarts, Party, Scatter, Sums, Sweepers, Task, party_of
from heatwalk.gauges.contract import Gauge
from heatwalk.sketch.relay import Relay, Sweep
from heatwalk.stats.controls import Control, Sample
from heatwalk.work.pool import Pulse


class Job(NamedTuple):
    """Some chunks of walks that share a stream of random numbers. None is for an empty chunk."""

    seed: np.random.SeedSequence
    tasks: list[Task | Scatter | None]


def tally(
    scene: Scene,
    gauge: Gauge | None,
    plan: Plan,
    controls: dict[int, Control],
    relay: Relay | None,
    job: Job,
    pulse: Pulse,
) -> list[Sums | Sweep]:
    """Walk a job, and return only the sums of its tasks. Plain points need no gauge."""
    motion = Motion(scene, plan, np.random.SFC64(job.seed))
    parties: list[FromStarts | Sweepers] = []
    for task in filter(None, job.tasks):
        if isinstance(task, Scatter):
            assert relay
            parties.append(Sweepers(motion, task, relay))
        else:
            parties.append(party_of(motion, task, gauge, controls))
    for party, outcome in _walk_together(motion, parties, pulse):
        party.count(outcome)
    return [party.sums() for party in parties]


def _walk_together(
    motion: Motion, parties: Sequence[Party], pulse: Pulse
) -> Iterator[tuple[Party, Outcome]]:
    """Yield batches of walks with their party, whose own columns their `origin` refers to."""
    template = Walkers.join([party.template for party in parties])
    if template.size == 0:  # All the seeds of a small sweep may be outside the shape.
        return
    counts = np.concatenate([party.counts for party in parties])
    first = np.cumsum([0] + [party.template.size for party in parties]).tolist()
    for outcome in walk_from(motion, template, counts, pulse, any_order=True, cuts=first):
        number = np.searchsorted(first, outcome.origin[0], "right") - 1
        if first[number]:
            outcome.origin = outcome.origin - first[number]
        yield parties[number], outcome


def collect(scene: Scene, gauge: Gauge | None, plan: Plan, job: Job, pulse: Pulse) -> list[Sample]:
    """Walk a job of one task and return every walk, to fit controls on."""
    (task,), motion = job.tasks, Motion(scene, plan, np.random.SFC64(job.seed))
    assert isinstance(task, Task)
    party = party_of(motion, task, gauge, {})
    rows = task.chunk.rows[party.start]
    outcomes = walk_from(motion, party.template, party.counts, pulse)
    samples = (Sample.of(outcome, outcome.values()) for outcome in outcomes)
    return [sample._replace(origin=rows[sample.origin]) for sample in samples]
