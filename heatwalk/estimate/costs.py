"""Foresee what walks will cost, and speak up if that is minutes.

Costs are counted in steps in a three-dimensional box. They decide the number of walks, so they
come from a model: a clock would make results differ between runs. The clock serves only to warn.
"""

import math

import numpy as np

from heatwalk.engine.lifetime import Lifetime
from heatwalk.engine.scene import Scene
from heatwalk.stats import controls
from heatwalk.support.arrays import Array
from heatwalk.support.messages import warn

SECOND = 4e7  # Steps in a box that take about a second on one core.
_ROUND = 8000  # What a round of the loop costs however few its walkers, on a simple shape.
_LONG, _FAR_LONGER = 90.0, 3  # Seconds of work that deserve a warning; and a factor, another.
_LEAST_TO_CALIBRATE = 0.2  # seconds; shorter runs are mostly set-up
# These were timed on boxes, polygons and meshes, and are good to a factor of two.
_BOUNCING_STEP, _SCORING, _GUIDE, _CELL = 4, 6, 8, 4000
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60}


def _passes(scene: Scene) -> float:
    """Return how many times the work of a bare step a round holds."""
    equation, fences = scene.equation, (scene.fences.fixed, scene.fences.strong)
    looks_ahead = any(source.constant is None for _, source in equation.sources)
    outlines = sum(bool(fence and fence.outline) for fence in fences)
    return 1 + looks_ahead + outlines + 4 * bool(equation.zones)


def of_walk(scene: Scene, steps: Array | float, columns: int = 1, polynomials: int = 0) -> Array:
    """Return the cost of walks of so many steps, that serve so many times."""
    equation, geometry = scene.equation, scene.equation.geometry
    step = (1 + geometry.cost) / 2 + 2 * bool(equation.source)
    if equation.bounces:
        step = _BOUNCING_STEP * _passes(scene) + geometry.ray_cost
    step = (step + _GUIDE * bool(scene.control)) * (geometry.dim + 2) / (3 + 2)
    return np.asarray((steps + _SCORING) * step + columns * (1 + controls.cost(polynomials)))


def of_surrogate(cells: float) -> float:
    """Return the cost of building a surrogate."""
    return _CELL * cells


def of_tail(scene: Scene, life: Lifetime, walks: float) -> float:
    """Return the cost of the rounds that the longest of so many walks lasts."""
    rounds = min(life.longest, life.mean + life.tail * math.log(max(walks, 1)))
    is_combined = not scene.equation.geometry.whole_patches
    return rounds * _ROUND * (_passes(scene) + is_combined + bool(scene.control))


class Timer:
    """Turns costs into seconds, by how long the work so far has taken."""

    def __init__(self, workers: int) -> None:
        self.rate, self._bearable = 1 / (SECOND * workers), _LONG

    def record(self, cost: float, seconds: float) -> None:
        """Learn from a piece of work."""
        if seconds > _LEAST_TO_CALIBRATE:
            self.rate = seconds / cost

    def foresee(self, cost: float, what: str, advice: str) -> None:
        """Warn if work of this cost will take long; and again if it proves far longer than that."""
        seconds = cost * self.rate
        if seconds > self._bearable:
            self._bearable = _FAR_LONGER * seconds
            warn(f"this will take about {duration(seconds)}: {what}. To be quicker, {advice}")


def duration(seconds: float) -> str:
    """Return a long time in words."""
    for name, length in _SECONDS.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return "2 minutes"
