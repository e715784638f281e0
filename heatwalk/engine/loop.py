"""The one stepping loop."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from heatwalk.engine.landing import Passages
from heatwalk.engine.law import Supply, scale
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population, Walkers
from heatwalk.engine.vetting import too_large
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array
from heatwalk.support.messages import show

# A walk that takes more steps than this is given up, with an error. Between fixed walls the steps
# grow with the dimension, and are at most about a twentieth of the second limit.
MOST_STEPS = 2_000_000
_MOST_PLAIN_STEPS, _MOST_STEPS_PER_DIMENSION = 30_000, 500
_CHECK_INTERVAL = 64  # rounds
_ESCAPED = 0.01  # of the bounds

# These govern only speed.
_BLOCK_NUMBERS, _LEAST_BLOCK = 480_000, 1000  # The first fills about a core's second-level cache.
_ROWS_OF_A_MOVER = 12  # its arrays that are alive at once
_SLOW_SHAPE = 100  # steps in a box
_LARGE_ALLOCATION = 4_000_000  # floats: just under the most that glibc learns from


def block_size(equation: Equation, template: Walkers) -> int:
    """Return how many walkers move together.

    The block stays in cache, yet threads seldom wait for the interpreter's lock, and libigl gets
    the 10,000 points at which it starts threads of its own. It is smaller only where a step would
    be too slow to heed an interrupt.
    """
    slowness = max(1, equation.geometry.cost / _SLOW_SHAPE)
    rows = template.busy_rows + _ROWS_OF_A_MOVER * bool(equation.mover)
    return max(_LEAST_BLOCK, int(_BLOCK_NUMBERS / rows / slowness))


def advance(
    motion: Motion,
    template: Walkers,
    origin: Array,
    pulse: Callable[[], None],
    trail: list[Walkers] | None = None,
) -> tuple[Walkers, Array, Passages]:
    """Walk from the columns `origin` of `template` until every walk has stopped.

    Return the walkers in the order in which they stopped, their steps, and their passages.
    `pulse` is called at each step and may raise to end the run. `trail` collects the walkers
    before each step.
    """
    size = block_size(motion.equation, template)
    # Once it has freed a block this large, glibc keeps a chunk's memory for the next chunk. That
    # spares page faults, which take a tenth of the time. The block itself is never touched.
    np.empty(_LARGE_ALLOCATION)
    population = Population(template, motion.moving(template), origin, size)
    passages = Passages(motion)
    for _ in advance_rounds(motion, population, passages, trail):
        pulse()
    ends, steps = population.ends()
    _check_ends(motion, ends)
    return ends, steps, passages


def advance_rounds(
    motion: Motion,
    population: Population,
    passages: Passages,
    trail: list[Walkers] | None = None,
) -> Iterator[None]:
    """Move the population, and yield after each round."""
    stepper, diffusivity = motion.stepper, motion.equation.diffusivity
    lands = stepper.lands and bool(np.isfinite(population.template.deadline).any())
    supply = Supply(partial(stepper.draw, motion.bits))
    while (walkers := population.live).size:
        alpha = stepper.alpha(walkers.ball)
        if walkers.bouncing:  # A walker that has hit a wall first finishes its jump.
            alpha *= walkers.between_steps
        jump, duration = scale(supply.take(walkers.size), alpha, diffusivity)
        jump = motion.suit_to_media(walkers, jump, duration)
        if trail is not None:
            trail.append(walkers.copy())
        if lands:
            passages.note(walkers, jump, duration)
        motion.move(walkers, jump, duration)
        motion.settle(walkers)
        population.keep(motion.moving(walkers))
        if population.round % _CHECK_INTERVAL == 0 and population.live.size:
            _check_progress(motion, population)
        yield


def _check_progress(motion: Motion, population: Population) -> None:
    geometry, x = motion.equation.geometry, population.live.x
    (lo, hi), margin = geometry.span.bounds, _ESCAPED * (geometry.box[1] - geometry.box[0])
    if (x.min(axis=1) < lo - margin).any() or (x.max(axis=1) > hi + margin).any():
        raise ValueError(
            f"a walker left the domain's bounds, {show(lo)} to {show(hi)}, so its walk might "
            "never end; distance must be negative inside only, and bounds must hold the shape"
        )
    most = _MOST_PLAIN_STEPS + _MOST_STEPS_PER_DIMENSION * geometry.dim
    if motion.equation.extras or motion.drift:
        most = MOST_STEPS
    age = population.age()
    if age > most / motion.stepper.share**2:
        raise ValueError(
            f"a walk did not end in {age} steps; it is near {show(x[:, 0])}. Either the domain's "
            "distance is far too small, or wall_step is, or heat leaves too slowly for this t"
        )


def _check_ends(motion: Motion, walkers: Walkers) -> None:
    geometry = motion.equation.geometry
    worst = walkers.ball.argmin()  # The first NaN, if there is one.
    if walkers.ball[worst] >= 0:
        return
    x = walkers.x[:, worst].copy()
    if np.isnan(walkers.ball[worst]):
        raise ValueError(f"the domain's distance gave NaN at {show(x)}")
    beyond = geometry.bound(x[None])[0] if np.isfinite(x).all() else np.inf
    if beyond > geometry.tolerance and not motion.layout.drifting:  # A drift may jump.
        raise too_large(x, f"a step ended {beyond:.3g} beyond the wall")
