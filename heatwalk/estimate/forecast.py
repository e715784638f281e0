"""Foresee what walks will cost, and speak up if that is minutes.

Costs are counted in steps in a three-dimensional box. They decide the number of walks, so they
come from a model: a clock would make results differ between runs. The clock serves only to warn.
"""

import math

from heatwalk._checks import warn
from heatwalk.domains.fence import Fence
from heatwalk.engine.loop import Lifetime
from heatwalk.problem import Problem

SECOND = 4e7  # Steps in a box that take about a second on one core.
_ROUND = 8000  # What a round of the loop costs however few its walkers, on a simple shape.
_LONG = 90.0  # Seconds of work that deserve a warning.
_LEAST_TO_CALIBRATE = 0.2  # seconds; shorter runs are mostly set-up


def _passes(problem: Problem) -> float:
    """Return how many times the work of a bare step a round holds, where walls bounce."""
    look_ahead = problem._source is not None and problem._source.constant is None
    covers = [fence.cover for fence in problem._fences[:2] if isinstance(fence, Fence)]
    return 1 + 1.5 * look_ahead + sum(cover is not None for cover in covers)


def step_cost(problem: Problem) -> float:
    """Return the cost of one walker's share of a round."""
    domain = problem.domain
    geometry = (1 + domain._cost) / 2
    if not problem._fixed.all():
        geometry = 4 * _passes(problem) + domain._ray_cost
    return (domain.dim + 2) / 5 * geometry + 2 * bool(problem._source)


def tail_cost(problem: Problem, life: Lifetime, walks: float) -> float:
    """Return the cost of the rounds that the longest of so many walks lasts."""
    rounds = min(life.longest, life.mean + life.tail * math.log(max(walks, 1)))
    return rounds * _ROUND * (_passes(problem) + 1.5 * (not problem.domain._whole_patches))


class Timer:
    """Turns costs into seconds, by how long the work so far has taken."""

    def __init__(self, workers: int) -> None:
        self.rate, self.warned = 1 / (SECOND * workers), False

    def record(self, cost: float, seconds: float) -> None:
        """Learn from a piece of work."""
        if seconds > _LEAST_TO_CALIBRATE:
            self.rate = seconds / cost

    def foresee(self, cost: float, what: str, advice: str) -> None:
        """Warn, once, if work of this cost will take long."""
        seconds = cost * self.rate
        if seconds > _LONG and not self.warned:
            self.warned = True
            warn(f"this will take about {duration(seconds)}: {what}. To be quicker, {advice}")


def duration(seconds: float) -> str:
    """Return a long time in words."""
    for name, length in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{max(seconds / 60, 2):.0f} minutes"
