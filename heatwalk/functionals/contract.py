"""The contract between a quantity and the estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk.geometry.wall.quadrature import REPLICAS
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array
from heatwalk.support.frozen import without_caches

# Given (n, d) points, how long after its start each walk is there, and the walks' numbers in their
# launch, this returns (columns, n) guesses at u.
Baseline: TypeAlias = Callable[[Array, Array, Array], Array]
# Given (n,) times and (n, d) points, this returns (n,) guesses at u.
Guess: TypeAlias = Callable[[Array, Array], Array]


class Stencil(NamedTuple):
    """A functional as weighted sums of a function's values, for each component of each output."""

    point: Array  # (m, d)
    anchor: Array  # (m, d): a point beside each, which tells what piece of the shape is meant
    weight: Array  # (m,)
    row: Array  # (m,): component × outputs + output
    replica: Array  # (m,)


class Launch(ABC):
    """The starts of some walks, one for each.

    Attributes
    ----------
    x : ndarray, shape (n, d)
    delay : ndarray, shape (n,)
        How much of each walk's time has passed when it is at `x`.
    needed : ndarray of bool, shape (n,)
        False for a walk whose weight is zero.
    """

    x: Array
    delay: Array
    needed: Array

    @abstractmethod
    def weigh(self, walks: Array, values: Array, baseline: Baseline | None) -> Array:
        """Return (columns · width, n) contributions, from the (columns, n) values of some walks.

        Their mean, plus `Functional.known` and, if `Functional.adds_baseline`, the stencil's sum
        of the baseline, is the quantity.
        """


class Order(NamedTuple):
    """Which walks are to be launched."""

    output: Array  # (n,): sorted within each time
    t: Array  # (columns, n)
    share: float  # of the lengths of the problem, that a difference may span
    longest_delay: Array  # (n,)
    roughness: Callable[[Array], Array] | None = None  # how noisy walks from (m, d) points are


class Functional(ABC):
    """What the estimate asks of a quantity that has p outputs, each of `width` components.

    Attributes
    ----------
    points : ndarray, shape (p, d)
        For each output, a place where its walks start.
    length : ndarray, shape (p,), or None
        What their shells must be small against; None if that is their depth.
    gain : ndarray, shape (p,)
        By about how much one degree in a walk's value changes its contribution.
    exact : ndarray of bool, shape (p,)
        Where walks have no noise to add.
    error, unevenness : ndarray, shape (p,)
        The relative standard errors of the area, and of a sum over the points that stand for it.
    hidden : ndarray, shape (p,)
        The allowance for a spot in the data that lies between those points.
    fixed_faces : dict
        For each output that is the flow through fixed faces, their mask.
    order : float or None
        How a share three times as long changes the bias; see `stats.bias`. None without a bias.
    pooling : float
        By how many times the output all samples together may err, as each is centred on the rest.
    is_temperature : bool
        Whether the outputs are in degrees, so that their size says nothing of their spread.
    """

    width, adds_baseline, is_temperature = 1, True, True
    pooling = 0.0
    order: float | None = None
    length: Array | None = None

    def __init__(self, points: Array, depth: Array) -> None:
        self.points, self.depth = np.asfortranarray(points), depth
        self.gain, self.error = np.ones(len(points)), np.zeros(len(points))
        self.hidden, self.unevenness = np.zeros((2, len(points)))
        self.exact = np.zeros(len(points), bool)
        self.fixed_faces: dict[int, Array] = {}

    __getstate__ = without_caches

    @abstractmethod
    def stencil(self, equation: Equation, t: float, share: float) -> Stencil:
        """Return what the functional makes of a function, at a time."""

    @abstractmethod
    def launch(self, equation: Equation, order: Order, rng: np.random.Generator) -> Launch | None:
        """Return the starts of walks; None if they begin at `points` and are not weighed."""

    def known(self, equation: Equation, t: float) -> Array:
        """Return the part of each output that takes no walk, by replica: (p, replicas)."""
        return np.zeros((len(self.points), REPLICAS))

    def about(self, guess: Guess) -> "Functional":
        """Return the functional with the walls' laws linearised about a guess."""
        return self

    def can_share(self, equation: Equation, times: Array) -> bool:
        """Tell whether one launch may serve all these times."""
        return True


class Points(Functional):
    """The temperature at (p, d) points."""

    def stencil(self, equation: Equation, t: float, share: float) -> Stencil:
        each = np.arange(len(self.points))
        return Stencil(self.points, self.points, np.ones(len(each)), each, 0 * each)

    def launch(self, equation: Equation, order: Order, rng: np.random.Generator) -> None:
        return None
