"""`walk`, which keeps every walk."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.engine.horizon import horizon_of
from heatwalk.engine.rules import Rule
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import Starts, check_times, outside_mover, prepare
from heatwalk.engine.steppers import Stepper, stepper_for
from heatwalk.engine.vetting import check_points
from heatwalk.engine.wall_step import WallSteps, drift_step
from heatwalk.estimate.keeping import Job, Kept, keep
from heatwalk.estimate.walks import Walks
from heatwalk.geometry.shapes.domain import Domain
from heatwalk.geometry.shapes.moving import parts_of
from heatwalk.physics.drift import is_written_out, velocity_of
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.problem import Problem, equation_of
from heatwalk.physics.walls import Condition, Convection, Insulated
from heatwalk.support.arrays import Array, norm
from heatwalk.support.checks import count, finite, flag, floats, number, points
from heatwalk.support.machine import check_memory
from heatwalk.support.messages import brief, listing
from heatwalk.work.chunks import RngLike, most_walks, root_seed, split
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress

_BYTES_PER_WALK, _BYTES_PER_COORDINATE = 40, 8.0
_BYTES_PER_PATH = 160  # times d·(d + 8): the steps grow with d, and so do the rows of each
_SHELLS_OF_SLACK = 3
# This governs bias. `walk` measures none, so even a few walks get the steps of so many.
_LEAST_WALKS = 10_000


def walk(
    domain: Domain,
    x: ArrayLike,
    t: ArrayLike = np.inf,
    *,
    n: float,
    rule: Rule | None = None,
    diffusivity: ArrayLike = 1.0,
    drift: Any = None,
    walls: Mapping[str, str | float] | str | float | None = None,
    record: ArrayLike | None = None,
    rng: RngLike = None,
    workers: int | None = None,
    executor: Executor | None = None,
    paths: bool = False,
    progress: bool | None = None,
) -> Walks:
    """Walk until a wall absorbs or the time runs out, and keep every walk.

    In a drift and in a moving domain, t runs forward from the start of the walk.

    Parameters
    ----------
    domain : Domain
    x : array_like, shape (..., d)
        Where to start.
    t : float or array_like
        The time allowed. Each time gets walks of its own.
    n : int
        Walks for each point and time.
    diffusivity : float, or array_like of shape (d,) or (d, d)
        κ: each coordinate gains the variance 2κ per unit time. Standard Brownian motion has 0.5.
        A matrix makes the coordinates correlated, with the covariance 2κ per unit time.
    drift : array_like of shape (..., d), list of data, or callable, optional
        The particle's mean velocity, length per time; minus a problem's `velocity`. It is numbers
        or formulas, one for each axis; `f(t, x)`, of shape (n, d); or an array that broadcasts
        with `x`, for a constant drift from each start.
    walls : dict, optional
        By face, with ``"*"`` for the rest: ``"absorb"``, which is the default; ``"reflect"``; or a
        reactivity r, length per time, so that κ ∂p/∂n = −rp. One of these alone is for all faces.
    record : array_like, optional
        Finite times at which to note where each walk is, for `Walks.recorded`.
    paths : bool
        Whether to keep every step, for `Walks.path`.
    rule, rng, workers, executor, progress
        As for `solve`.

    Returns
    -------
    Walks
    """
    problem = Problem(domain, boundary=_conditions(domain, walls), diffusivity=diffusivity)
    n, times, dim = count(n, "n"), check_times(t), domain.dim
    given, own_drifts = _with_drifts(points(x, "x", dim), drift)
    equation = _forward(equation_of(problem), drift if own_drifts is None else None)
    equation = equation.around(finite(given, "x").reshape(-1, dim), times.ravel())
    wanted = _check_record(record)
    sorted_record, order = np.unique(wanted.ravel(), return_inverse=True)
    stepper = stepper_for(rule, equation, times)
    if not stepper.lands and (record is not None or own_drifts is not None):
        raise ValueError(f"rule={brief(rule)} takes no record and no drift; leave rule out")
    shape = (*times.shape, *given.shape[:-1], n)
    _check_memory(math.prod(shape), dim, 2 * wanted.size, flag(paths, "paths"))

    _, _, flat, depth = check_points(equation.geometry, given, "raise")
    scene, plan = _plan(equation, stepper, flat, times, n, has_own_drifts=own_drifts is not None)
    starts = prepare(scene, stepper, flat, depth, times.ravel(), shared=False)
    outside_mover(equation, starts, "raise")
    if own_drifts is not None:
        own_drifts = np.tile(own_drifts.reshape(-1, dim), (times.size, 1))
        starts = _within_layers(equation, starts, own_drifts)
    shell = starts.shell(stepper, equation, n)
    pieces = split([np.full(len(shell), n)], most_walks(equation, 1), root_seed(rng))
    jobs = (
        Job(seed, starts.take(rows), shell[rows], _rows(own_drifts, rows), counts)
        for seed, ((rows, counts),) in pieces
    )

    kept, trails, filled = Kept.blank(dim, len(sorted_record), math.prod(shape)), [], 0
    with closing(Progress(None if progress is None else flag(progress, "progress"))) as bar:
        bar.expect(len(kept.steps))
        shared = scene, plan, sorted_record, paths
        with closing(Pool(workers, executor).map(keep, shared, jobs, bar.pulse)) as results:
            for _, (some, trail) in results:
                for whole, part in zip(kept, some, strict=True):
                    whole[..., filled : filled + len(some.steps)] = part
                filled += len(some.steps)
                bar.advance(len(some.steps))
                trails.append(trail)
    hit_wall, elapsed = kept.face.reshape(shape) >= 0, kept.elapsed.reshape(shape)
    allowed = times.reshape(times.shape + (1,) * (len(shape) - times.ndim))
    recorded = kept.recorded[order].swapaxes(1, 2).reshape(*wanted.shape, *shape, dim)
    is_constant = own_drifts is None and equation.varying_velocity is None
    return Walks(
        kept.position.T.reshape(*shape, dim),
        time=np.subtract(allowed, elapsed, where=hit_wall, out=np.zeros(shape)),
        elapsed=elapsed,
        steps=kept.steps.reshape(shape),
        hit_wall=hit_wall,
        face=kept.face.reshape(shape),
        faces=tuple(domain.faces),
        diffusivity=problem.diffusivity,
        _trail=np.concatenate([np.empty((0, dim + 2)), *trails]) if paths else None,
        drift=_constant(equation) if is_constant and drift is not None else drift,
        slack=0 if stepper.projects else _SHELLS_OF_SLACK * float(shell.max(initial=0)),
        recorded=None if record is None else recorded,
        is_plain=is_constant and not (equation.mover or equation.bounces),
    )


def _rows(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def _constant(equation: Equation) -> Array:
    return np.zeros(equation.dim) if equation.velocity is None else -equation.velocity


def _conditions(domain: Domain, walls: object) -> dict[str, Condition]:
    """Return the conditions under which the walks of `solve` do what `walls` says."""
    _, mover = parts_of(domain)
    by_face = {"*": "absorb"} | (dict(walls) if isinstance(walls, Mapping) else {"*": walls})
    if walls is None:
        return {"*": 0}
    if unknown := [name for name in by_face if name not in ("*", *domain.faces)]:
        raise ValueError(
            f"walls names the unknown face {unknown[0]!r}; the faces are {listing(domain.faces)}"
        )
    conditions = {name: _condition(kind, f"walls[{name!r}]") for name, kind in by_face.items()}
    for face in mover.faces if mover else ():
        if conditions.get(face, conditions["*"]) != 0:
            raise ValueError(f"the face {face!r} moves, so walls must let it absorb")
    return conditions


def _condition(kind: object, name: str) -> Condition:
    if isinstance(kind, str):
        if kind not in ("absorb", "reflect"):
            raise ValueError(f"{name} must be 'absorb', 'reflect' or a reactivity, got {kind!r}")
        return 0 if kind == "absorb" else Insulated()
    if isinstance(kind, float) and kind == math.inf:
        return 0
    return Convection(number(kind, f"{name}, a reactivity,", sign="non-negative"), 0)


def _with_drifts(x: Array, drift: Any) -> tuple[Array, Array | None]:
    """Return the starts, and a drift for each if there are several."""
    if drift is None or callable(drift) or isinstance(drift, str) or is_written_out(drift):
        return x, None
    if (drifts := finite(floats(drift, "drift"), "drift")).ndim < 2:
        return x, None
    try:
        x, drifts = np.broadcast_arrays(x, points(drifts, "drift", x.shape[-1]))
    except ValueError:
        raise ValueError(
            f"drift must have the shape of x, {x.shape}, or broadcast with it; got {drifts.shape}"
        ) from None
    return x, drifts


def _forward(equation: Equation, drift: object) -> Equation:
    """Return the equation whose walks have a drift, and read it at their own age."""
    constant, varying = velocity_of(drift, "drift", equation.dim)
    return replace(
        equation,
        velocity=None if constant is None else -constant,
        varying_velocity=varying and varying.reversed(),
        runs_forward=True,
    )


def _check_record(record: object) -> Array:
    wanted = floats([] if record is None else record, "record")
    if not ((wanted >= 0) & (wanted < np.inf)).all():
        raise ValueError(
            f"record must hold finite times that are not negative, got {brief(record)}"
        )
    return wanted


def _check_memory(walks: int, dim: int, copies: int, paths: bool) -> None:
    each = _BYTES_PER_WALK + _BYTES_PER_COORDINATE * dim * (1 + copies)
    check_memory(
        walks * (each + paths * _BYTES_PER_PATH * dim * (dim + 8)),
        f"keeping {walks:,} walks",
        "lower n, walk in batches, or use solve, which keeps only sums",
    )


def _plan(
    equation: Equation, stepper: Stepper, x: Array, t: Array, n: int, *, has_own_drifts: bool
) -> tuple[Scene, Plan]:
    times, worth, scene = np.unique(t), max(n, _LEAST_WALKS), Scene(equation)
    drift = drift_step(equation, stepper.wall_step, worth)
    plan = Plan(stepper, drift_step=drift, has_own_drifts=has_own_drifts, absorbs=True)
    if len(times) == 0:
        return scene, plan
    if equation.bounces:
        search = Search(equation.wall, x, times, hard=True)
        steps = WallSteps(equation, search, times, stepper.wall_step, adapt=False)
        scene, plan = Scene(equation, steps.fences), replace(plan, wall_step=steps.for_walks(worth))
    return scene._replace(horizon=horizon_of(scene, plan, x, times)), plan


def _within_layers(equation: Equation, starts: Starts, drifts: Array) -> Starts:
    """Return the starts with lengths that heed the layers which their drifts make at a wall."""
    with np.errstate(divide="ignore"):
        layer = equation.least_diffusivity / norm(drifts)
    return starts._replace(length=np.minimum(starts.length, layer))
