"""Cut the walks that a run wants into jobs, and add what these find to its tallies."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from heatwalk.engine.scene import Pace, Plan
from heatwalk.engine.steppers import finest
from heatwalk.estimate.jobs import Job, tally
from heatwalk.estimate.parties import Scatter, Sums, Task
from heatwalk.estimate.run import Run
from heatwalk.sketch.relay import Sweep
from heatwalk.stats.errors import Tally
from heatwalk.support.arrays import Array
from heatwalk.work.chunks import Chunk, split

# These govern bias.
_SHELL_PER_SHARE = 1.5  # A gauge's length is for a share of 0.3, and its weights magnify fivefold.
_FINER_SHELL = 8  # A guide may do far better than was aimed at, and this costs only a few steps.
SWEEP_AGE = 0.25  # A sweep has no probe to resolve, so it steps as if this share of a lag older.


class Errand(NamedTuple):
    """Walks that are wanted for a tally: so many from each start, or of a sweep in each span."""

    into: Tally
    counts: Array
    pace: Pace
    sweeps: bool = False


def shells_for(run: Run, goal: Array) -> Array:
    """Return the widths of the starts' shells, fit for `goal` walks."""
    starts = run.request.starts
    shell = starts.shell(run.request.stepper, run.equation, run.worth(goal))
    if run.guidance and run.request.stepper.width is None:
        shell = np.maximum(shell / _FINER_SHELL, finest(run.equation))
    if run.request.gauge.order:  # A difference needs its own fine shell, whatever was given.
        own = starts._replace(length=run.share(goal) / _SHELL_PER_SHARE * starts.length)
        shell = np.minimum(shell, own.default_shell(run.equation, run.worth(goal)))
    return shell


def task_of(run: Run, chunk: Chunk, shells: Array, pace: Pace, share: float) -> Task:
    """Return the task of a chunk, given the shells of all starts."""
    rows, request = chunk.rows, run.request
    by_start = shells[rows], run.group[rows], request.output_of_start[rows]
    return Task(chunk, request.starts.take(rows), *by_start, pace, share * pace.stride)


def _scatter(run: Run, chunk: Chunk, pace: Pace, goal: Array) -> Scatter:
    # No probe sets the length here, so the shell is that of a start deep inside.
    typical = run.request.starts.take(np.zeros(1, np.intp))
    typical = typical._replace(length=np.array([run.request.inner_length]))
    shell = typical.shell(run.request.stepper, run.equation, run.worth(goal.max()))[0]
    pace = pace._replace(head_start=SWEEP_AGE * run.method.lag)
    seeds = np.bincount(chunk.rows, chunk.counts, len(run.request.times))
    return Scatter(seeds.astype(np.int64), shell, pace)


def jobs(run: Run, errands: Sequence[Errand], goal: Array) -> Iterator[Job]:
    """Cut walks into jobs, with a bias fit for `goal` walks. Each errand has a task in each."""
    shells, share = shells_for(run, goal), run.share(goal)
    counts = [errand.counts for errand in errands]
    for seed, chunks in split(counts, run.chunk_size, run.seed):
        tasks: list[Task | Scatter | None] = []
        for errand, chunk in zip(errands, chunks, strict=True):
            if len(chunk.rows) == 0:
                tasks.append(None)
            elif errand.sweeps:
                tasks.append(_scatter(run, chunk, errand.pace, goal))
            else:
                tasks.append(task_of(run, chunk, shells, errand.pace, share))
        yield Job(seed, tasks)


def carry_out(run: Run, plan: Plan, errands: Sequence[Errand], goal: Array) -> None:
    """Walk, with a bias fit for `goal` walks, and add to the tallies."""
    relay = run.guidance.relay if run.guidance and run.relayed else None
    shared = run.scene, run.gauge, plan, run.controls, relay
    results = run.pool.map(tally, shared, jobs(run, errands, goal), run.progress.pulse)
    with closing(results):
        for job, all_sums in results:
            done = [pair for pair in zip(errands, job.tasks, strict=True) if pair[1]]
            for (errand, task), sums in zip(done, all_sums, strict=True):
                if isinstance(sums, Sweep):
                    before = errand.into.sweep
                    errand.into.sweep = before.plus(sums) if before else sums
                else:
                    assert isinstance(task, Task)
                    _merge(run, errand.into, task, sums)
    for into, _, pace, sweeps in errands:
        if sweeps and into.sweep and run.guidance:
            into.correction = run.guidance.correct(into.sweep, pace.lag)


def _merge(run: Run, into: Tally, task: Task, sums: Sums) -> None:
    (plain, corrected), rows = sums, task.chunk.rows
    if run.gauge:
        corrected.shift(run.offset(task.share).value[:, rows])
    into.moments.merge(rows, corrected)
    if into is run.tallies.own:
        run.tallies.plain.merge(rows, plain)
        run.progress.advance(int(corrected.n.sum()))
