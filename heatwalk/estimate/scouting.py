"""Find out how long the walks of a run will last. This governs only effort."""

import math

import numpy as np

from heatwalk.engine.motion import Motion
from heatwalk.engine.scene import Pace
from heatwalk.engine.scout import SCOUTS, Lifetime, scout
from heatwalk.estimate.errands import SWEEP_AGE, shells_for, task_of
from heatwalk.estimate.parties import party_of
from heatwalk.estimate.run import Run
from heatwalk.work.chunks import Chunk

_FEW_STEPS = 1000  # Shorter walks are not worth scouting.
_YOUTH = 400  # About the steps that a leg takes before they are as long as those of a sweep.


def send_scouts(run: Run, goal: int) -> None:
    """Set the run's `life`, with the wall step for `goal` walks."""
    request, lag, fences = run.request, run.method.lag, run.scene.fences
    run.scouted_for = run.worth(goal)
    plan = run.plan(run.scouted_for)
    even = not (fences.narrows or fences.strong or run.equation.zones)
    if run.guidance and run.target.tolerant and plan.wall_step and even:
        # Here the first round is small whatever the walks cost, so a guess will do.
        steps = run.guidance.most_steps(plan.wall_step.at_age(lag), lag)
        if steps < _FEW_STEPS:
            run.life = Lifetime(steps, steps, math.inf)
            return
    rows = np.unique(np.arange(SCOUTS) * request.size // SCOUTS)
    chunk = Chunk(rows, np.full(len(rows), SCOUTS // len(rows)))
    pace = Pace(head_start=SWEEP_AGE * lag, lag=lag) if run.relayed else Pace()
    goals = np.full(request.size, goal)
    task = task_of(run, chunk, shells_for(run, goals), pace, run.share(goals))
    motion = Motion(run.scene, plan, np.random.SFC64(run.seed.spawn(1)[0]))
    template = party_of(motion, task, run.gauge, {}).template
    run.life = scout(motion, template, run.progress.pulse, brief=run.relayed)
    if run.relayed:
        run.life = run.life._replace(longest=run.life.longest + _YOUTH)
