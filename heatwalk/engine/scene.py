"""What a worker must know to walk: the scene, which is large, and the plan of one round."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwalk.engine.control import Control
from heatwalk.engine.steppers import Stepper
from heatwalk.geometry.wall.fence import Fence
from heatwalk.geometry.wall.survey import Narrows
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array


class Fences(NamedTuple):
    """The places that long steps keep off, where other walls bounce."""

    fixed: Fence | None = None
    strong: Fence | None = None  # with a much higher h than the rest
    narrows: Narrows | None = None
    # (2, zones): the shares of the largest step that the steps in each zone may span, and that a
    # step from another zone may reach into it
    zone_shares: Array | None = None


class Horizon(NamedTuple):
    """How far from the walls of an unbounded shape a walk is gone, and what becomes of it."""

    center: Array
    radius: float
    put_back: float  # the distance from the walls to which it is put back, if it `returns`
    returns: bool = False
    draws_back: bool = False  # whether a drift brings it back at speed
    is_open: bool = True  # If not, the shape is a channel, in which no walk gets so far.


class Scene(NamedTuple):
    """All that stays the same during a run. It travels to a worker once."""

    equation: Equation
    fences: Fences = Fences()
    control: Control | None = None  # if walks are guided
    horizon: Horizon | None = None


class WallStep(NamedTuple):
    """The radius of the steps that may bounce: min(largest, √(first² + growth·age))."""

    largest: float
    first: float
    growth: float  # length² per time
    strong: float  # the radius by the walls with a much higher h than the rest
    narrow: float  # the radius over the width of a neck or a fin's root nearby
    outer: float = 0.0  # the least radius over the distance from an unbounded shape's frame

    def at_age(self, age: float) -> float:
        """Return the radius at an age."""
        return min(self.largest, math.sqrt(self.first**2 + self.growth * age))

    def times(self, factor: float) -> "WallStep":
        """Return steps that are longer by a factor."""
        longer = WallStep(*(length * factor for length in self))
        return longer._replace(growth=self.growth * factor**2)


class DriftStep(NamedTuple):
    """The limits on the steps in a drift that varies."""

    tolerance: float  # of the drift's change over a step, times its radius over κ
    longest: float  # radius


class Lag(NamedTuple):
    """How long truncated walks last: a `time`, plus the time for heat to cover some scales."""

    time: float = 0.0
    scales: float = 0.0  # of the control

    def at(self, scale: Array, diffusivity: Array) -> Array:
        """Return the lag where the control has these scales."""
        return np.asarray(self.time + np.square(self.scales * scale) / diffusivity)


class Pace(NamedTuple):
    """How some of the walkers of a population depart from its plan."""

    stride: float = 1.0  # their steps, over the plan's
    haste: float = 1.0  # the plan's lag, over theirs
    is_residual: bool = False  # They have no probe to resolve, so their steps start long.


@dataclass(frozen=True)
class Plan:
    """How one round is to be walked.

    `times` holds the sorted times where several share their walks. Otherwise it is None, and
    each start has its own.
    """

    stepper: Stepper
    times: Array | None = None
    wall_step: WallStep | None = None
    lag: Lag | None = None  # if guided walks are truncated
    # The radius of a guided step, at most, in the control's scales: by walls, and away from them.
    scales: tuple[float, float] = (math.inf, math.inf)
    drift_step: DriftStep | None = None
    has_own_drifts: bool = False  # whether each start brings a constant drift of its own
    absorbs: bool = False  # whether a wall takes whole walkers, by chance, and not their weight
