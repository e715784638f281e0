"""Foretell how long walks last, from the beginnings of a few. This governs only effort."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatwalk.engine.landing import Passages
from heatwalk.engine.loop import advance_rounds
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population, Walkers
from heatwalk.support.arrays import TINY

TRIALS, _MOST_ROUNDS = 256, 2048  # They take a third of a second at most, on a simple shape.
_STRAGGLERS = 0.1  # The share of the trials whose further life is foretold, not waited for.
_LEAST_FOR_TREND = 16  # rounds
_AGE_INTERVAL = 16  # rounds between looks at the median age, which is costly
# Roulette keeps a walker until its weight is down to a tenth, on average: for ln 10 mean lives.
_LIVES_OF_WEIGHT = 2.3


class Lifetime(NamedTuple):
    """How many rounds walks last."""

    mean: float
    tail: float  # over which the number of long walks falls by a factor of e
    longest: float  # after which the last wanted time has passed; may be infinite


def foretell(motion: Motion, template: Walkers, pulse: Callable[[], None]) -> Lifetime:
    """Foretell how long walks last."""
    origin = np.arange(TRIALS) * template.size // TRIALS
    population = Population(template, motion.moving(template), origin, TRIALS)
    alive: list[int] = []
    weights: list[float] = []
    ages: list[float] = []
    for _ in advance_rounds(motion, population, Passages(motion)):
        pulse()
        live = population.live
        if live.size <= _STRAGGLERS * TRIALS or population.round > _MOST_ROUNDS:
            break
        alive.append(live.size)
        weights.append(np.abs(live.weight).sum() if live.weighted else live.size)
        is_due = population.round % _AGE_INTERVAL == 1
        ages.append(float(np.median(live.elapsed)) if is_due else ages[-1])
    half = len(alive) // 2
    if half < _LEAST_FOR_TREND:
        return Lifetime(1 + len(alive), len(alive), math.inf)
    # The trends of the later half are taken to go on. With no end in sight, one is taken as due.
    ending = math.log((alive[-half] + 1) / alive[-1]) / half
    fading = math.log(weights[-half] / weights[-1]) / half
    tail = 1 / max(ending, fading)
    left = min(1 / ending, _LIVES_OF_WEIGHT * tail)
    last = template.deadline.max() if motion.times is None else motion.times[-1]
    pace = max(ages[-1] - ages[-half], TINY) / half
    to_last = max(float(last - ages[-1]), 0) / pace if last < math.inf else math.inf
    mean = (sum(alive) + alive[-1] * min(left, to_last)) / TRIALS
    return Lifetime(float(mean), tail, 2 * (len(alive) + to_last))
