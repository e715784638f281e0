"""The one stepping loop."""

from collections.abc import Callable
from functools import partial

import numpy as np

from heatwalk._checks import Array, show
from heatwalk.engine.landing import Crossings
from heatwalk.engine.law import Supply, scale
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population, Walkers
from heatwalk.engine.starts import too_large
from heatwalk.engine.wall_step import MOST_STEPS
from heatwalk.problem import Problem


def block_size(problem: Problem, rows: int) -> int:
    """Return how many walkers, of so many rows each, move together.

    The block stays in cache, yet threads seldom wait for the interpreter's lock, and libigl gets
    the 10,000 points at which it starts threads of its own. It is smaller only where a step would
    be too slow to heed an interrupt.
    """
    slowness = max(1, problem.domain._cost / 100)
    return max(1000, int(480_000 / (rows + 1 - Walkers.FIXED_ROWS) / slowness))


def advance(
    motion: Motion,
    template: Walkers,
    origin: Array,
    pulse: Callable[[], None],
    trail: list[Walkers] | None = None,
) -> tuple[Walkers, Array, Crossings]:
    """Walk from the columns `origin` of `template` until every walk has stopped.

    Return the walkers in the order in which they stopped, their steps, and their crossings.
    `pulse` is called at each step and may raise to end the run. `trail` collects the walkers
    before each step.
    """
    size = block_size(motion.problem, len(template.state))
    # Once it has freed a block this large, glibc keeps a chunk's memory for the next chunk. That
    # spares page faults, which take a tenth of the time. The block itself is never touched.
    np.empty(4_000_000)
    population = Population(template, motion.moving(template), origin, size)
    crossings, problem, rule = Crossings(motion), motion.problem, motion.rule
    lands = rule._lands and bool(np.isfinite(template.deadline).any())
    supply = Supply(partial(rule._draw, motion.bits, template.dim), size)
    while (walkers := population.live).size:
        alpha = rule._alpha(walkers.ball, problem)
        jump, duration = scale(supply.take(walkers.size), alpha, problem.diffusivity)
        if trail is not None:
            trail.append(Walkers(walkers.state.copy(), walkers.dim))
        if lands:
            crossings.note(walkers, jump, duration)
        motion.move(walkers, jump, duration)
        motion.settle(walkers)
        population.keep(motion.moving(walkers))
        pulse()
        if population.round % 64 == 0 and population.live.size:
            _check_progress(motion, population)
    ends, steps = population.ends()
    _check_ends(motion, ends)
    return ends, steps, crossings


def _check_progress(motion: Motion, population: Population) -> None:
    domain, x = motion.problem.domain, population.live.x
    lo, hi = domain._lo_hi
    if (x.min(axis=1) < lo - 0.01 * (hi - lo)).any() or (
        x.max(axis=1) > hi + 0.01 * (hi - lo)
    ).any():
        raise ValueError(
            f"a walker left the domain's bounds, {show(lo)} to {show(hi)}, so its walk might "
            "never end; distance must be negative inside only, and bounds must hold the shape"
        )
    most = MOST_STEPS if motion.problem._extras() else 30_000 + 500 * domain.dim
    if (age := population.age()) > most / motion.rule._share**2:
        raise ValueError(
            f"a walk did not end in {age} steps; it is near {show(x[:, 0])}. Either the domain's "
            "distance is far too small, or wall_step is, or heat leaves too slowly for this t"
        )


def _check_ends(motion: Motion, walkers: Walkers) -> None:
    domain, worst = motion.problem.domain, walkers.ball.argmin()  # The first NaN, if there is one.
    if walkers.ball[worst] >= 0:
        return
    x = walkers.x[:, worst].copy()
    if np.isnan(walkers.ball[worst]):
        raise ValueError(f"the domain's distance gave NaN at {show(x)}")
    beyond = domain._bound(x[None])[0] if np.isfinite(x).all() else np.inf
    if beyond > 1e-5 * domain._diagonal + domain._roundoff:
        raise too_large(x, f"a step ended {beyond:.3g} beyond the wall")
