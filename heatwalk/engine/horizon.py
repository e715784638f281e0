"""Walks in unbounded shapes: the distance at which they are gone, and whether they come back.

Heat balls grow with the distance from the walls, so a walk gets a million sizes away in some 100
steps. In space it has then escaped, but for a chance of one in a million. In the plane it always
returns, after more steps than can be waited for; so it is put back.
"""

import numpy as np

from heatwalk.engine.landing import Passages
from heatwalk.engine.law import longest_radius
from heatwalk.engine.loop import advance_rounds
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population
from heatwalk.engine.scene import Horizon, Pace, Plan, Scene
from heatwalk.geometry.sampling import witness
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array, dot, norm, pick, scattered

# These govern bias, far below any error bar. In sizes: the horizon, and where walks are put back.
_FAR, _PUT_BACK = 1e6, 1e3
_WEAKEST_DRIFT = 1e4  # sizes: the widest layer of a drift that the horizon heeds
# Trial walks start where walks are put back, and run until they are this factor further or nearer.
# In space 99% then go further, in the plane half, and along a line 1%.
_TRIALS, _FACTOR, _MOST_ROUNDS, _ESCAPING = 128, 100, 2000, 0.85
_OPEN = 1 / 30  # A trial starts at least this share of its distance from the wall.
_BALLISTIC = 1e-3  # A drift draws walks back, if they take less of the time of diffusion than this.


def horizon_of(scene: Scene, plan: Plan, probes: Array, times: Array) -> Horizon | None:
    """Return the horizon for (p, d) probes and some times; None if no walk can go without end."""
    equation, geometry = scene.equation, scene.equation.geometry
    if geometry.span.is_bounded:
        return None
    center = sum(geometry.box) / 2
    size = max(geometry.diagonal, norm(probes - center).max(initial=0))
    size = max(size, min(equation.transport_length, _WEAKEST_DRIFT * size) * equation.has_velocity)
    if 2 * _FAR * size > longest_radius(equation.diffusivity):
        raise ValueError(
            f"size²/diffusivity is {size**2 / equation.diffusivity:g}; an unbounded shape needs "
            "units that put it below 1e20"
        )
    horizon = Horizon(np.asarray(center), _FAR * size, _PUT_BACK * size)
    if np.isfinite(times).all() or equation.decay:
        return horizon
    return _tried(scene, plan, horizon)


def _tried(scene: Scene, plan: Plan, horizon: Horizon) -> Horizon:
    """Return the horizon, with what becomes of walks far away."""
    equation, distance = scene.equation, horizon.put_back
    if not (equation.geometry.patch_count or equation.mover):
        return horizon._replace(
            returns=equation.dim <= 2 and not equation.has_velocity and bool(equation.source)
        )
    nearer = horizon._replace(radius=_FACTOR * distance)
    motion = Motion(scene._replace(horizon=nearer), plan, np.random.SFC64(0))
    x = np.asfortranarray(horizon.center + distance * scattered(_TRIALS, equation.dim))
    x = pick(x, np.flatnonzero(equation.depth_at(np.zeros(len(x)), x) > _OPEN * distance))
    if len(x) == 0:
        _refuse_sealed_channel(equation, distance)
        return horizon._replace(is_open=False)
    shell = equation.geometry.tolerance
    template = motion.begin_inside(x, np.full(len(x), np.inf), shell, Pace())
    origin = np.arange(_TRIALS) % len(x)
    population = Population(template, motion.moving(template), origin, _TRIALS)
    for _ in advance_rounds(motion, population, Passages(motion)):
        if (live := population.live).size:
            live.retire(motion.room(live) < _OPEN * distance / _FACTOR)
        if population.round == _MOST_ROUNDS:
            if live.size > _TRIALS / 2:
                raise _endless("far from the walls, the drift keeps the steps short")
            live.retire(np.ones(live.size, bool))
    ends, _ = population.ends()
    escapes = ends.has_escaped.mean() > _ESCAPING
    is_ballistic = np.median(ends.elapsed) * equation.diffusivity < _BALLISTIC * distance**2
    is_ballistic &= equation.has_velocity
    return horizon._replace(returns=not escapes, draws_back=bool(is_ballistic))


def _refuse_sealed_channel(equation: Equation, distance: float) -> None:
    geometry, takes_heat = equation.geometry, equation.boundary.fixed | equation.boundary.is_cooled
    if equation.mover or geometry.is_endless(takes_heat):
        return
    # A drift may bring the walks back, if the channel runs along an axis.
    is_high, axis = np.nonzero(np.isinf(geometry.span.bounds))
    outward = np.eye(equation.dim)[axis] * (2 * is_high[:, None] - 1)
    x = np.asfortranarray(witness(geometry) + distance * outward)
    velocity = np.zeros(equation.dim) if equation.velocity is None else equation.velocity
    if field := equation.varying_velocity:
        velocity = field.lenient(np.zeros(len(x)), x).T
    if not (geometry.contains(x) & (dot(outward, velocity) > 0)).all():
        raise _endless("the shape is an endless channel, and neither walls nor a drift end them")


def _endless(why: str) -> ValueError:
    return ValueError(
        f"t=np.inf would take walks that have no end, as {why}; ask for a finite t, or cut the "
        "shape off"
    )
