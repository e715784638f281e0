"""`walk`, which keeps every walk."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, count, flag, points
from heatwalk.domains.base import Domain
from heatwalk.engine.motion import Plan
from heatwalk.engine.population import Walkers
from heatwalk.engine.rules import Rule, check_rule
from heatwalk.engine.starts import check_points, check_times, prepare
from heatwalk.estimate.chunks import RngLike, check_memory, most_walks, root_seed, split
from heatwalk.estimate.jobs import Job
from heatwalk.estimate.pool import Pool, Pulse
from heatwalk.estimate.progress import Progress
from heatwalk.problem import Problem


class Path(NamedTuple):
    """One whole walk: `position` (steps + 1, d), `elapsed` (steps + 1,), `radius` (steps,).

    `radius[i]` is that of the ball around `position[i]`; for a heat ball, its widest.
    """

    position: Array
    elapsed: Array
    radius: Array


@dataclass(frozen=True, eq=False, repr=False)
class Walks:
    """Where and when walks stopped. The arrays have the shape `t.shape + x.shape[:-1] + (n,)`.

    Attributes
    ----------
    position : ndarray
        With one more axis, of length d. On the wall where `hit_wall` is true.
    time : ndarray
        What was left of `t`.
    elapsed : ndarray
        The time that the walk took: the exit time where `hit_wall` is true, else `t`.
    steps : ndarray of int
    hit_wall : ndarray of bool
    face : ndarray of int
        An index into `faces`, or -1 where no wall was hit.
    faces : tuple of str
    diffusivity : float
    """

    position: Array
    time: Array
    elapsed: Array
    steps: Array
    hit_wall: Array
    face: Array
    faces: tuple[str, ...]
    diffusivity: float
    # The columns x, elapsed and radius before each step, walk after walk.
    _trail: Array | None = field(default=None)
    # How far from the wall a walk that hit it may stand.
    _slack: float = math.inf

    def __len__(self) -> int:
        return self.steps.size

    def __repr__(self) -> str:
        if len(self) == 0:
            return f"<Walks of shape {self.steps.shape}>"
        return (
            f"<Walks of shape {self.steps.shape}: {self.hit_wall.mean():.1%} hit the wall, mean "
            f"elapsed time {self.elapsed.mean():.4g}, mean steps {self.steps.mean():.4g}>"
        )

    def path(self, index: int | tuple[int, ...] = 0) -> Path:
        """Return one whole walk, as `position`, `elapsed` and `radius`; it needs `paths=True`."""
        if self._trail is None:
            raise ValueError("paths were not recorded; call walk(..., paths=True)")
        flat = range(len(self))[
            np.ravel_multi_index(index, self.steps.shape) if isinstance(index, tuple) else index
        ]
        first = self.steps.ravel()[:flat].sum()
        rows = self._trail[first : first + self.steps.flat[flat]]
        end = self.position.reshape(len(self), -1)[flat]
        return Path(
            np.vstack([rows[:, :-2], end]), np.r_[rows[:, -2], self.elapsed.flat[flat]], rows[:, -1]
        )


def walk(
    domain: Domain,
    x: ArrayLike,
    t: ArrayLike = np.inf,
    *,
    n: float,
    rule: Rule | None = None,
    diffusivity: float = 1.0,
    rng: RngLike = None,
    workers: int | None = None,
    paths: bool = False,
    progress: bool | None = None,
) -> Walks:
    """Walk until the wall is hit or the time runs out, and keep every walk.

    Parameters
    ----------
    domain : Domain
    x : array_like, shape (..., d)
        Where to start.
    t : float or array_like
        The time allowed. Each time gets walks of its own.
    n : int
        Walks for each point and time.
    diffusivity : float
        κ: each coordinate gains the variance 2κ per unit time. Standard Brownian motion has 0.5.
    paths : bool
        Whether to record every step, for `Walks.path`.
    rule, rng, workers, progress
        As for `solve`.

    Returns
    -------
    Walks
    """
    problem = Problem(domain, boundary=0, diffusivity=diffusivity)
    n, rule, times, dim = count(n, "n"), check_rule(rule), check_times(t), domain.dim
    rule._check(problem, times)
    shape = (*times.shape, *points(x, "x", dim).shape[:-1], n)
    total = math.prod(shape)
    check_memory(
        total * (8.0 * dim + 40 + flag(paths, "paths") * 160 * dim * (dim + 8)),
        f"keeping {total:,} walks",
        "lower n, walk in batches, or use solve, which keeps only sums",
    )
    given, _, depth = check_points(domain, x, "raise")
    starts = prepare(problem, rule, given.reshape(-1, dim), depth, times.ravel(), shared=False)
    shell = starts.shell(rule, problem, n)
    chunks = split(np.full(len(shell), n), most_walks(problem, 1), root_seed(rng))
    jobs = (Job(c, starts.take(c.rows), shell[c.rows], c.rows) for c in chunks)

    position, (time, elapsed) = np.empty((dim, total)), np.empty((2, total))
    steps, face = np.empty((2, total), np.int64)
    trails, filled = [np.empty((0, dim + 2))], 0
    with closing(Progress(None if progress is None else flag(progress, "progress"))) as bar:
        bar.expect(total)
        results = Pool(workers, None).map(_keep, (problem, Plan(rule), paths), jobs, bar.pulse)
        with closing(results):
            for _, (batches, trail) in results:
                for batch in batches:
                    part = slice(filled, filled := filled + len(batch[1]))
                    position[:, part], time[part], elapsed[part], steps[part], face[part] = batch
                    bar.advance(len(batch[1]))
                trails += trail
    return Walks(
        position.T.reshape(*shape, dim),
        time=time.reshape(shape),
        elapsed=elapsed.reshape(shape),
        steps=steps.reshape(shape),
        hit_wall=face.reshape(shape) >= 0,
        face=face.reshape(shape),
        faces=tuple(domain.faces),
        diffusivity=problem.diffusivity,
        _trail=np.concatenate(trails) if paths else None,
        _slack=0 if rule._projects else 3 * float(shell.max(initial=0)),
    )


def _keep(
    problem: Problem, plan: Plan, paths: bool, job: Job, pulse: Pulse
) -> tuple[list[tuple[Array, ...]], list[Array]]:
    trail: list[Walkers] = []
    batches: list[tuple[Array, ...]] = []
    for outcome in job.outcomes(problem, plan, pulse, trail if paths else None):
        x, elapsed = outcome.stops()
        face, t = np.full(len(outcome.steps), -1), outcome.ends.deadline
        face[outcome.wall] = outcome.hits.face
        elapsed = np.where(face >= 0, np.minimum(elapsed[0], t), t)
        left = np.subtract(t, elapsed, where=face >= 0, out=np.zeros(len(t)))
        batches.append((x[:, 0], left, elapsed, outcome.steps, face))
    if not trail:
        return batches, []
    steps = Walkers(np.concatenate([each.state for each in trail], axis=1), problem.domain.dim)
    steps = steps.take(np.argsort(steps.walk, kind="stable"))
    radius = plan.rule._radius(steps.ball, problem)
    return batches, [np.column_stack([*steps.x, steps.elapsed, radius])]
