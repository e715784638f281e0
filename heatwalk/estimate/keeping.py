"""What a worker does for `walk`: run some walks, and keep each of them."""

from typing import NamedTuple

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.outcome import Outcome, walk_from
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.support.arrays import Array
from heatwalk.work.pool import Pulse


class Job(NamedTuple):
    """`counts[i]` walks from each of some starts."""

    seed: np.random.SeedSequence
    starts: Starts
    shell: Array
    drift: Array | None  # (starts, d)
    counts: Array


class Kept(NamedTuple):
    """What is kept of n walks, which run along the last axis."""

    position: Array  # (d, n)
    elapsed: Array
    steps: Array
    face: Array
    recorded: Array  # (times, d, n)

    @classmethod
    def blank(cls, dim: int, times: int, n: int) -> "Kept":
        """Return room for n walks."""
        steps, face = np.zeros((2, n), np.int64)
        return cls(np.empty((dim, n)), np.empty(n), steps, face, np.empty((times, dim, n)))


def keep(
    scene: Scene, plan: Plan, record: Array, paths: bool, job: Job, pulse: Pulse
) -> tuple[Kept, Array | None]:
    """Walk a job. With `paths`, also return the columns x, elapsed and radius before each step.

    Walks land at each of the sorted times `record`, and start afresh from there. So the places of
    one walk have the joint law of a path, which landings within the same step would not.
    """
    motion = Motion(scene, plan, np.random.SFC64(job.seed))
    limit, counts = np.repeat(job.starts.t, job.counts), job.counts
    kept = Kept.blank(scene.equation.dim, len(record), len(limit))
    ends = np.r_[record[record > 0], np.inf]
    first = job.starts._replace(t=np.minimum(job.starts.t, ends[0]))
    template = motion.begin(first, job.shell, drift=job.drift)
    if len(record) == len(ends):
        kept.recorded[0] = np.repeat(job.starts.x.T, counts, axis=1)
    going, steps = np.arange(len(limit)), []
    for stage, end in enumerate(ends, len(record) + 1 - len(ends)):
        trail: list[Walkers] = []
        landed, done = [], 0
        outcomes = walk_from(motion, template, counts, pulse, trail if paths else None)
        for outcome in outcomes if len(going) else ():
            walks = going[done : done + len(outcome.steps)]
            done += len(walks)
            _write(outcome, kept, walks if stage else slice(walks[0], walks[-1] + 1))
            if end < np.inf and outcome.landings:
                walkers, _, place = outcome.landings
                walkers.number[:] = own = walks[place]
                landed.append(
                    walkers.take(np.flatnonzero((kept.face[own] < 0) & (limit[own] > end)))
                )
        for walkers in trail:
            walkers.number[:] = going[walkers.walk]
        steps += trail
        if end < np.inf:
            kept.recorded[stage] = kept.position
            template = Walkers.join(landed) if landed else Walkers.blank(motion.layout, 0)
            going, counts = template.walk.copy(), np.ones(template.size, np.intp)
            if len(going):
                following = ends[np.searchsorted(ends, end) + 1]
                motion.resume(template, np.minimum(limit[going], following))
    return kept, _path_rows(plan, steps, kept) if paths else None


def _write(outcome: Outcome, kept: Kept, walks: Array | slice) -> None:
    x, elapsed = outcome.stops()
    face, t = outcome.faces(), outcome.ends.deadline
    kept.position[:, walks], kept.face[walks] = x[:, 0], face
    kept.elapsed[walks] = np.where(face >= 0, np.minimum(elapsed[0], t), t)
    kept.steps[walks] += outcome.steps


def _path_rows(plan: Plan, trail: list[Walkers], kept: Kept) -> Array:
    if not trail:
        return np.empty((0, len(kept.position) + 2))
    steps = Walkers.join(trail)
    if steps.bouncing:  # A step takes one more round for each wall that it hits.
        steps = steps.take(np.flatnonzero(steps.between_steps))
        kept.steps[:] = np.bincount(steps.walk, minlength=len(kept.steps))
    steps = steps.take(np.argsort(steps.walk, kind="stable"))
    return np.column_stack([*steps.x, steps.elapsed, plan.stepper.radius(steps.ball)])
