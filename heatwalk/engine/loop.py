"""The one stepping loop."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from heatwalk._checks import Array, show
from heatwalk.engine.landing import Crossings
from heatwalk.engine.law import Supply, scale
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population, Walkers
from heatwalk.engine.starts import too_large
from heatwalk.problem import Problem

MOST_STEPS = 2_000_000
SCOUTS, _SCOUT_ROUNDS = 256, 2048  # They take a third of a second at most, on a simple shape.
_STRAGGLERS = 0.1  # The share of the scouts whose further life is foretold, not waited for.
# Roulette keeps a walker until its weight is down to a tenth, on average: for ln 10 mean lives.
_LIVES_OF_WEIGHT = 2.3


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
    crossings = Crossings(motion)
    for _ in _rounds(motion, population, crossings, size, trail):
        pulse()
    ends, steps = population.ends()
    _check_ends(motion, ends)
    return ends, steps, crossings


def _rounds(
    motion: Motion,
    population: Population,
    crossings: Crossings,
    size: int,
    trail: list[Walkers] | None = None,
) -> Iterator[None]:
    """Move the population, and yield after each round."""
    problem, rule = motion.problem, motion.rule
    lands = rule._lands and bool(np.isfinite(population.template.deadline).any())
    supply = Supply(partial(rule._draw, motion.bits, population.dim), size)
    while (walkers := population.live).size:
        alpha = rule._alpha(walkers.ball, problem)
        if walkers.bouncing:  # A walker that has hit a wall first finishes its jump.
            alpha *= walkers.lag == 0
        jump, duration = scale(supply.take(walkers.size), alpha, problem.diffusivity)
        if trail is not None:
            trail.append(walkers.like(walkers.state.copy()))
        if lands:
            crossings.note(walkers, jump, duration)
        motion.move(walkers, jump, duration)
        motion.settle(walkers)
        population.keep(motion.moving(walkers))
        if population.round % 64 == 0 and population.live.size:
            _check_progress(motion, population)
        yield


class Lifetime(NamedTuple):
    """How many rounds walks last."""

    mean: float
    tail: float  # over which the number of long walks falls by a factor of e
    longest: float  # after which the last wanted time has passed; may be infinite


def scout(motion: Motion, template: Walkers, pulse: Callable[[], None]) -> Lifetime:
    """Foretell how long walks last, from the beginnings of a few."""
    origin = np.arange(SCOUTS) * template.size // SCOUTS
    population = Population(template, motion.moving(template), origin, SCOUTS)
    alive: list[int] = []
    weights: list[float] = []
    ages: list[float] = []
    for _ in _rounds(motion, population, Crossings(motion), SCOUTS):
        pulse()
        live = population.live
        if live.size <= _STRAGGLERS * SCOUTS or population.round > _SCOUT_ROUNDS:
            break
        alive.append(live.size)
        weights.append(np.abs(live.weight).sum() if live.weighted else live.size)
        ages.append(float(np.median(live.elapsed)) if population.round % 16 == 1 else ages[-1])
    if (half := len(alive) // 2) < 16:
        return Lifetime(1 + len(alive), len(alive), math.inf)
    # The trends of the later half are taken to go on. With no end in sight, one is taken as due.
    ending = math.log((alive[-half] + 1) / alive[-1]) / half
    fading = math.log(weights[-half] / weights[-1]) / half
    tail = 1 / max(ending, fading)
    left = min(1 / ending, _LIVES_OF_WEIGHT * tail)
    last = template.deadline.max() if motion.times is None else motion.times[-1]
    pace = max(ages[-1] - ages[-half], 1e-300) / half
    to_last = max(float(last - ages[-1]), 0) / pace if last < math.inf else math.inf
    mean = (sum(alive) + alive[-1] * min(left, to_last)) / SCOUTS
    return Lifetime(float(mean), tail, 2 * (len(alive) + to_last))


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
    if beyond > domain._tolerance:
        raise too_large(x, f"a step ended {beyond:.3g} beyond the wall")
