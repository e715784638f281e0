"""The one stepping loop."""

from collections.abc import Callable
from functools import partial

import numpy as np

from heatwalk._checks import Array, show
from heatwalk.engine.landing import Crossings
from heatwalk.engine.law import Supply
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Ends, Population, Walkers
from heatwalk.engine.starts import too_large
from heatwalk.engine.wall_step import MOST_STEPS

BULK = 360_000  # Normals that are drawn at once.


def block_size(rows: int) -> int:
    """Return how many walkers move together.

    The block stays in cache, yet each NumPy call is long enough that threads rarely wait for the
    interpreter's lock. A power of two would map all rows to the same cache sets.
    """
    return max(1000, min(60_000, 480_000 // rows))


def advance(
    motion: Motion,
    template: Walkers,
    origin: Array,
    pulse: Callable[[], None],
    trail: list[Walkers] | None = None,
) -> tuple[Ends, Crossings]:
    """Walk from the columns `origin` of `template` until every walk has stopped.

    `pulse` is called at each step and may raise to end the run. `trail` collects the walkers
    before each step.
    """
    # With a costly distance a smaller block is as fast, and heeds an interrupt sooner.
    size = block_size(len(template.state)) // (3 if motion.problem.domain._cost > 100 else 1)
    population = Population(template, origin, size)
    crossings, diffusivity = Crossings(motion), motion.problem.diffusivity
    lands = motion.rule._lands and bool(np.isfinite(template.deadline).any())
    supply = Supply(partial(motion.rule._draw, motion.bits, template.dim), BULK // template.dim)
    while (walkers := population.live).size:
        jump, stretch, duration = supply.take(walkers.size)
        radius = walkers.radius.astype(np.float32)
        stretch *= radius
        jump *= stretch
        duration *= radius
        duration *= radius if diffusivity == 1 else radius / np.float32(diffusivity)
        if trail is not None:
            trail.append(Walkers(walkers.state.copy(), walkers.dim))
        if lands:
            crossings.note(walkers, jump, duration)
        motion.move(walkers, jump, duration)
        motion.settle(walkers)
        # Written so that a NaN stops its walker, to be reported below.
        population.replace(np.flatnonzero(~(walkers.radius > walkers.shell)))
        pulse()
        if population.round % 64 == 0 and population.live.size:
            _check_progress(motion, population)
    ends = Ends(population.records, population.steps)
    _check_ends(motion, Walkers(ends.records, template.dim))
    return ends, crossings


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
    if (age := population.age()) > most / getattr(motion.rule, "beta", 1) ** 2:
        raise ValueError(
            f"a walk did not end in {age} steps; it is near {show(x[:, 0])}. Either the domain's "
            "distance is far too small, or wall_step is, or heat leaves too slowly for this t"
        )


def _check_ends(motion: Motion, walkers: Walkers) -> None:
    worst = walkers.radius.argmin()  # The first NaN, if there is one.
    depth, x = walkers.radius[worst], walkers.x[:, worst]
    if np.isnan(depth):
        raise ValueError(f"the domain's distance gave NaN at {show(x)}")
    if -depth > 1e-5 * motion.problem.domain._diagonal + motion.problem.domain._roundoff:
        raise too_large(x, f"a step ended {-depth:.3g} beyond the wall")
